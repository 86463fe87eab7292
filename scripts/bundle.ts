import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { fileURLToPath } from "node:url";
import { build, type Plugin, transform } from "esbuild";

/** The checkout. */
export const root = fileURLToPath(new URL("..", import.meta.url));

const ENTRY_POINTS = {
  index: "src/index.ts",
  testing: "src/testing.ts",
  daemon: "src/daemon/index.ts",
  cli: "src/cli/main.ts",
};

/** Loading these file by file takes longer than the rest of a one-off CLI command. */
const BUNDLED = ["zod", "commander"];

/** commander is CommonJS, so it needs a `require`. It loads child_process for a feature that the CLI does not use. */
const commanderInEsm: Plugin = {
  name: "commander-in-esm",
  setup(bundler) {
    bundler.onResolve({ filter: /^(node:|load-builtin$)/ }, ({ path, kind }) =>
      kind === "require-call" ? { path, namespace: "required" } : undefined,
    );
    bundler.onLoad({ filter: /^load-builtin$/, namespace: "required" }, () => ({
      contents: 'import { createRequire } from "node:module"; export const load = createRequire(import.meta.url);',
    }));
    bundler.onLoad({ filter: /^node:/, namespace: "required" }, ({ path }) => {
      const loaded = `require("load-builtin").load(${JSON.stringify(path)})`;
      const value = path === "node:child_process" ? `new Proxy({}, { get: (_, key) => ${loaded}[key] })` : loaded;
      return { contents: `module.exports = ${value};` };
    });
  },
};

/** Errors and logs name our classes. Keeping the names in the bundled packages too would slow every start. */
const keepOwnNames: Plugin = {
  name: "keep-own-names",
  setup(bundler) {
    bundler.onLoad({ filter: /\.ts$/ }, async ({ path }) => {
      const options = { loader: "ts", sourcefile: path, target: "node20", keepNames: true } as const;
      return { contents: (await transform(readFileSync(path, "utf8"), options)).code };
    });
  },
};

/** Writes the JavaScript in dist. Files are replaced one by one, each at a stroke, so dist is never missing. */
export async function bundle(): Promise<void> {
  const { dependencies }: { dependencies: object } = JSON.parse(readFileSync(join(root, "package.json"), "utf8"));
  const dist = join(root, "dist");
  const { outputFiles } = await build({
    absWorkingDir: root,
    entryPoints: ENTRY_POINTS,
    outdir: dist,
    write: false,
    bundle: true,
    // The entry points share chunks, so that there is one copy of each protocol.
    splitting: true,
    format: "esm",
    platform: "node",
    target: "node20",
    minify: true,
    // Node prints the whole line above an uncaught error.
    lineLimit: 160,
    external: Object.keys(dependencies).filter((name) => !BUNDLED.includes(name)),
    plugins: [commanderInEsm, keepOwnNames],
    logLevel: "warning",
  });

  const files = new Map(outputFiles.map(({ path, text }) => [basename(path), text]));
  for (const name of BUNDLED) {
    files.set(`${name}.LICENSE`, readFileSync(join(root, "node_modules", name, "LICENSE"), "utf8"));
  }
  mkdirSync(dist, { recursive: true });
  // Chunks go first, so that no entry point names one that is not there yet.
  const isEntry = (name: string): number => Number(basename(name, ".js") in ENTRY_POINTS);
  for (const [name, text] of [...files].sort(([a], [b]) => isEntry(a) - isEntry(b))) replace(join(dist, name), text);
  for (const name of readdirSync(dist)) {
    if (name.endsWith(".js") && !files.has(name)) rmSync(join(dist, name), { force: true });
  }
}

function replace(path: string, text: string): void {
  if (existsSync(path) && readFileSync(path, "utf8") === text) return;
  writeFileSync(`${path}.${process.pid}`, text);
  renameSync(`${path}.${process.pid}`, path);
}
