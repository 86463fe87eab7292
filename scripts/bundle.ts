// Writes the JavaScript in dist. There is one copy of the code, as CommonJS, which every Node 20 and
// Jest can load. The ES modules only export it again, so both forms share classes and protocols.
import { spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { build, type InputOptions, type OutputChunk, type Plugin } from "rolldown";
import { codeFileOf } from "../src/cli/launch.js";

/** The root folder of the checkout. */
export const root = fileURLToPath(new URL("..", import.meta.url));
const dist = join(root, "dist");

/** The source of each of the package's entry points, without its extension. */
export const ENTRY_POINTS = {
  index: "src/index",
  testing: "src/testing",
  daemon: "src/daemon/index",
};

/** Loading these file by file takes longer than the rest of a one-off CLI command. */
const BUNDLED = ["zod", "commander"];

/**
 * These cannot be required. Jest does not allow `import()` by default, so only the CLI and the
 * conversion of audio may use them.
 */
const ESM_ONLY = [
  "import-meta-resolve",
  "mpg123-decoder",
  "@echogarden/fvad-wasm",
  "@echogarden/speex-resampler-wasm",
];

/** src/cli/launch.ts never runs the one-file CLI for a subcommand or an option that needs these. */
const NOT_IN_ONE_OFF = [
  "./serve.js",
  "./simulate.js",
  "./doctor/doctor.js",
  "../catalog/plugins.js",
];

const { dependencies }: { dependencies: object } = JSON.parse(
  readFileSync(join(root, "package.json"), "utf8"),
);
const installed = Object.keys(dependencies).filter((name) => !BUNDLED.includes(name));

/** Leaves the installed packages out, and has each `import()` of one become a `require`. */
const requireInstalled: Plugin = {
  name: "require-installed",
  resolveId: {
    filter: { id: new RegExp(`^(node:|(${installed.join("|")})(/|$))`) },
    handler(id, importer, { kind }) {
      if (kind === "dynamic-import" && !ESM_ONLY.includes(id)) return `\0required:${id}`;
      // The `commander` package loads this for a feature that the CLI does not use.
      if (id === "node:child_process" && importer?.includes("node_modules"))
        return `\0unused:${id}`;
      return { id, external: true };
    },
  },
  load: {
    filter: { id: /^\0(required|unused):/ },
    handler(id) {
      const required = `require(${JSON.stringify(id.slice(id.indexOf(":") + 1))})`;
      return id.startsWith("\0unused")
        ? `module.exports = new Proxy({}, { get: (_, key) => ${required}[key] });`
        : `module.exports = ${required};`;
    },
  },
};

async function compile(options: InputOptions, codeSplitting: boolean): Promise<OutputChunk[]> {
  const { output } = await build({
    cwd: root,
    platform: "node",
    tsconfig: false,
    transform: { target: "node20" },
    // Following links would put the folders of this machine in the output.
    resolve: { symlinks: false, extensionAlias: { ".js": [".ts", ".js"] } },
    plugins: [requireInstalled],
    checks: { pluginTimings: false },
    ...options,
    write: false,
    output: {
      dir: dist,
      format: "cjs",
      strict: true,
      codeSplitting,
      entryFileNames: "[name].cjs",
      chunkFileNames: "[name]-[hash].cjs",
      // Errors and logs show the names of classes.
      keepNames: true,
      externalLiveBindings: false,
      // Comments would slow every start, and the maps have them.
      comments: { legal: true, annotation: false, jsdoc: false },
      sourcemap: true,
    },
  });
  return output.filter((file) => file.type === "chunk");
}

/** Builds dist. Each file is replaced atomically, so a process that starts meanwhile finds them all. */
export async function bundle(): Promise<void> {
  const sources = Object.entries({
    ...ENTRY_POINTS,
    cli: "src/cli/main",
    "audio-worker": "src/audio/live/worker",
  });
  const input = Object.fromEntries(sources.map(([name, path]) => [name, `${path}.ts`]));
  const builds = await Promise.all([
    // The entry points share chunks, so that there is one copy of each protocol.
    compile({ input }, true),
    compile({ input: { "one-off": "src/cli/main.ts" }, external: NOT_IN_ONE_OFF }, false),
    compile({ input: { launch: "src/cli/launch.ts" } }, false),
  ]);

  // Chunks go first, so that no entry point names one that is not there yet.
  const chunks = builds.flat().sort((a, b) => Number(a.isEntry) - Number(b.isEntry));
  const files = new Map<string, string>();
  for (const { fileName, name, code, map, exports, isEntry } of chunks) {
    if (map) files.set(`${fileName}.map`, map.toString());
    files.set(fileName, code);
    if (isEntry && name in ENTRY_POINTS)
      files.set(`${name}.js`, `export {\n  ${exports.join(",\n  ")},\n} from "./${fileName}";\n`);
  }
  const oneOff = files.get("one-off.cjs") ?? "";
  const hash = createHash("sha256").update(oneOff).digest("hex").slice(0, 16);
  // The stamp shares the first line with the code, so that the map's lines stay right.
  const stamped = `/*${hash}*/${oneOff}`;
  files.set("one-off.cjs", stamped);
  for (const name of BUNDLED) {
    files.set(`${name}.LICENSE`, readFileSync(join(root, "node_modules", name, "LICENSE"), "utf8"));
  }

  mkdirSync(dist, { recursive: true });
  for (const [name, text] of files) replace(join(dist, name), text);
  for (const name of readdirSync(dist)) {
    const stale = name.endsWith(".v8")
      ? name !== codeFileOf(stamped)
      : /\.(c?js|map)$/.test(name) && !files.has(name);
    if (stale) rmSync(join(dist, name), { force: true });
  }
  compileOneOff(join(dist, codeFileOf(stamped)));
}

/**
 * V8 compiles a function when it is first called, so the code is saved after a command has run,
 * against a stand-in for a switch. It saves the script's name too, which is therefore relative.
 */
function compileOneOff(codeFile: string): void {
  const run = String.raw`
    const [, codeFile] = process.argv;
    const standIn = net.createServer((socket) => {
      socket.write("Content-Type: auth/request\n\n");
      socket.on("data", () => socket.write("Content-Type: command/reply\nReply-Text: +OK\n\n"));
      socket.on("error", () => {});
    });
    standIn.listen(0, "127.0.0.1", () => {
      const url = "esl://127.0.0.1:" + standIn.unref().address().port;
      process.argv = ["node", "callwire", "api", "status", "--switch", url];
      process.execArgv = [];
      const script = require("./dist/launch.cjs").runOneOff("dist", require);
      process.on("exit", () => fs.writeFileSync(codeFile, script.createCachedData()));
    });`;
  if (existsSync(codeFile)) return;
  // If this fails, as where a build may open no socket, the CLI only starts more slowly.
  spawnSync(process.execPath, ["-e", run, codeFile], { cwd: root, env: {}, timeout: 30_000 });
}

function replace(path: string, text: string): void {
  if (existsSync(path) && readFileSync(path, "utf8") === text) return;
  writeFileSync(`${path}.${process.pid}`, text);
  renameSync(`${path}.${process.pid}`, path);
}
