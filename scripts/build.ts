import { execFileSync } from "node:child_process";
import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { build } from "esbuild";

const require = createRequire(import.meta.url);
const folderOf = (name: string): string => dirname(require.resolve(`${name}/package.json`));
const { dependencies }: { dependencies: object } = JSON.parse(readFileSync("package.json", "utf8"));

rmSync("dist", { recursive: true, force: true });

// Bundled, because loading each module and all of zod from disk takes longer than the rest of a one-off CLI command.
// The entry points share chunks, so that there is one copy of each protocol.
await build({
  entryPoints: {
    index: "src/index.ts",
    testing: "src/testing.ts",
    daemon: "src/daemon/index.ts",
    cli: "src/cli/main.ts",
  },
  outdir: "dist",
  bundle: true,
  splitting: true,
  format: "esm",
  platform: "node",
  target: "node20",
  external: Object.keys(dependencies).filter((name) => name !== "zod"),
  logLevel: "warning",
});
writeFileSync("dist/zod.LICENSE", readFileSync(join(folderOf("zod"), "LICENSE")));

execFileSync(process.execPath, [join(folderOf("typescript"), "bin/tsc"), "-p", "tsconfig.build.json"], {
  stdio: "inherit",
});
