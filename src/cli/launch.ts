import { readFileSync } from "node:fs";
import { join } from "node:path";
import { Script } from "node:vm";

// Most of a one-off command's time goes on loading and compiling modules. So the build also makes
// the CLI as one CommonJS file, and keeps V8's compiled code for it. That copy has protocols of its
// own, so whatever can load a user's module runs from the package's modules instead, which are
// the ones that the user's module imports.

/**
 * The arguments that need those modules. A value that merely looks like one of them gets the
 * slower start, and works the same.
 */
const NEEDS_MODULES = /^(serve|simulate|doctor|--plugin(=.*)?)$/s;
/** These take milliseconds to load, and most commands never use them. */
const LOADED_ON_USE = /^node:(crypto|dgram|dns\/promises|https?|os|worker_threads)$/;

/**
 * Names the file of compiled code after the hash that the source starts with, because V8 itself
 * checks only that the source has the same length.
 */
export function codeFileOf(source: string): string {
  return `one-off-${source.slice(2, source.indexOf("*/"))}.v8`;
}

/** Runs the one-file CLI in `dist`. */
export function runOneOff(dist: string, load: NodeJS.Require): Script {
  const filename = join(dist, "one-off.cjs");
  // Given an encoding, Node 20 reads 8 KB at a time.
  const source = readFileSync(filename).toString();
  let cachedData: Buffer | undefined;
  try {
    cachedData = readFileSync(join(dist, codeFileOf(source)));
  } catch {
    // Without it, or with one from another version of V8, the CLI only starts more slowly.
  }
  const script = new Script(`(function (require, __filename) {${source}\n})`, {
    filename,
    cachedData,
  });
  const loadOnUse = (id: string): unknown =>
    LOADED_ON_USE.test(id) ? new Proxy({}, { get: (_, key) => load(id)[key] }) : load(id);
  script.runInThisContext()(loadOnUse, filename);
  return script;
}

/** Starts the CLI that was built into `dist`. */
export function launch(dist: string, load: NodeJS.Require, loadModules: () => unknown): void {
  const needsModules = process.argv.slice(2).some((word) => NEEDS_MODULES.test(word));
  // Node applies source maps only to what it has loaded as a module.
  if (needsModules || process.sourceMapsEnabled) loadModules();
  else runOneOff(dist, load);
}
