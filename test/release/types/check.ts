// Compiles, against today's entry points, the release's own example programs and a program that
// compares each released export with today's.

import { execFileSync, spawnSync } from "node:child_process";
import { cpSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join, relative } from "node:path";
import { fileURLToPath } from "node:url";
import { TSC } from "../../support/compiler.js";
import { ENTRY_POINTS } from "../package.js";
import { TODAY } from "../records.js";
import { ANONYMOUS } from "../stores/write.js";

const ARCHIVE = "types.tar.gz";
/** The exported types that a program makes values of. It receives values of the others. */
const INPUTS = new RegExp(
  "Options$|^(CallFilter|Flow|Middleware|Logger|Clock|Operator|Tenant|Principal|Verdict|" +
    "SimulatorUser|DestinationType|RenderContext)$",
);
/** These need arguments, so the comparison only imports them, and the examples use them. */
const GENERIC = ["ResultOf", "Implementation", "Protocol"];

function inScratch<T>(work: (folder: string) => T): T {
  const folder = mkdtempSync(join(tmpdir(), "callwire-release-"));
  try {
    return work(folder);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

/** The types that a declaration file exports by name, through any `export *`. */
function typeNamesIn(file: string): string[] {
  const text = readFileSync(file, "utf8");
  const own = [...text.matchAll(/^export (type )?\{(.*?)\}/gms)].flatMap(([, allTypes, list]) =>
    list
      .split(",")
      .filter((item) => allTypes || /^\s*type /.test(item))
      .flatMap((item) => item.match(/\w+(?=\s*$)/) ?? []),
  );
  const passed = [...text.matchAll(/^export \* from "(.*)\.js"/gm)].map(([, path]) =>
    join(dirname(file), `${path}.d.ts`),
  );
  return [...own, ...passed.flatMap(typeNamesIn)];
}

/**
 * Saves the declarations that the entry points of the package in `root` reach, and its examples.
 */
export function recordTypes(root: string, into: string): void {
  const { exports } = JSON.parse(readFileSync(join(root, "package.json"), "utf8"));
  const entries = ENTRY_POINTS.map((name) => [name, exports[name.replace("callwire", ".")].types]);
  const listing = [
    "--ignoreConfig",
    "--listFilesOnly",
    "--module",
    "nodenext",
    ...entries.map(([, file]) => file),
  ];
  const files = execFileSync(process.execPath, [...TSC, ...listing], {
    cwd: root,
    encoding: "utf8",
  })
    .trim()
    .split("\n");
  inScratch((folder) => {
    for (const file of files
      .map((file) => relative(root, file))
      .filter((file) => file.startsWith("dist"))) {
      cpSync(join(root, file), join(folder, file));
    }
    cpSync(join(root, "examples"), join(folder, "examples"), {
      recursive: true,
      filter: (path) => !/telnyx/.test(relative(root, path)),
    });
    writeFileSync(join(folder, "entries.json"), JSON.stringify(Object.fromEntries(entries)));
    execFileSync("tar", [
      ...ANONYMOUS,
      "-czf",
      join(into, ARCHIVE),
      "-C",
      folder,
      "dist",
      "examples",
      "entries.json",
    ]);
  });
}

/** A line that compiles only if `breaks` is `never`. If not, the compiler's message lists them. */
const expectNone = (label: string, breaks: string) =>
  `none(undefined as unknown as [\`${label}\${${breaks}}\`]);`;

function comparison(
  folder: string,
  values: readonly string[],
  samples: { [label: string]: string },
): string {
  const lines = [
    'import type { Gives, Takes } from "./compare.js";',
    "declare function none(breaks: [never]): void;",
  ];
  const entries: { [name: string]: string } = JSON.parse(
    readFileSync(join(folder, "entries.json"), "utf8"),
  );
  for (const [index, [entry, file]] of Object.entries(entries).entries()) {
    const [old, now] = [`Old${index}`, `Now${index}`];
    lines.push(
      `import type * as ${old} from "${file.replace(/\.d\.ts$/, ".js")}";`,
      `import type * as ${now} from "${entry}";`,
    );
    for (const name of values
      .filter((value) => value.startsWith(`${entry} `))
      .map((value) => value.split(" ")[1])) {
      lines.push(
        expectNone(`type ${entry} ${name}`, `Gives<typeof ${old}.${name}, typeof ${now}.${name}>`),
      );
    }
    for (const name of typeNamesIn(join(folder, file))) {
      const compared = `${INPUTS.test(name) ? "Takes" : "Gives"}<${old}.${name}, ${now}.${name}>`;
      lines.push(
        GENERIC.includes(name)
          ? `import type { ${name} } from "${entry}";`
          : expectNone(`type ${entry} ${name}`, compared),
      );
    }
  }
  return [
    ...lines,
    ...Object.entries(samples).map(([label, breaks]) => expectNone(`sample ${label}`, breaks)),
  ].join("\n");
}

/**
 * One line for each break of the release in `from`, whose run-time exports are `values`. `samples`
 * are further comparisons, by label, which share the run of the compiler.
 */
export function typeBreaks(
  from: string,
  values: readonly string[],
  samples: { [label: string]: string },
): string[] {
  return inScratch((folder) => {
    execFileSync("tar", ["--no-same-owner", "-xzf", join(from, ARCHIVE), "-C", folder]);
    symlinkSync(join(TODAY, "node_modules"), join(folder, "node_modules"));
    cpSync(fileURLToPath(new URL("compare.ts", import.meta.url)), join(folder, "compare.ts"));
    writeFileSync(join(folder, "package.json"), '{ "type": "module" }');
    writeFileSync(join(folder, "comparison.ts"), comparison(folder, values, samples));
    const config = {
      extends: join(TODAY, "tsconfig.json"),
      compilerOptions: {
        noEmit: true,
        noErrorTruncation: true,
        rootDir: "/",
        typeRoots: ["node_modules/@types"],
      },
      include: ["comparison.ts", "examples"],
    };
    writeFileSync(join(folder, "tsconfig.json"), JSON.stringify(config));
    const { stdout, stderr, status } = spawnSync(process.execPath, [...TSC, "--pretty", "false"], {
      cwd: folder,
      encoding: "utf8",
    });
    const errors = stdout.split("\n").filter((line) => /error TS\d+/.test(line));
    if (status !== 0 && errors.length === 0)
      throw new Error(`The compiler failed: ${stdout}${stderr}`);
    return (
      errors
        // A mistake that has become legal is an addition.
        .filter((line) => !line.includes("TS2578"))
        .flatMap((line) => line.match(/(?<=")(type|sample) [^"]+/g) ?? [`type ${line}`])
    );
  });
}
