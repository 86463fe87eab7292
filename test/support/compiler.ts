import { createRequire } from "node:module";
import { dirname, join } from "node:path";

const manifest = createRequire(import.meta.url).resolve("typescript/package.json");

/**
 * The arguments with which Node runs TypeScript's compiler. Further checkers would repeat much of
 * the first one's work, on cores that other tests are using.
 */
export const TSC = [join(dirname(manifest), "bin/tsc"), "--checkers", "1"];
