import { join } from "node:path";
import { build } from "esbuild";
import type { TestProject } from "vitest/node";
import { bundle, root } from "../../scripts/bundle.js";

/**
 * Compiles the examples to programs that import the built package. Under tsx, each of their
 * processes would load the whole of the source.
 */
const compileExamples = () =>
  build({
    entryPoints: [join(root, "examples/*.ts")],
    outdir: join(root, "test/.examples"),
    target: "node20",
    logLevel: "silent",
  });

/**
 * Builds dist and the examples before each run. A build that fails is the fault of the tests that
 * run them, and of no others.
 */
export default async function setup(project: TestProject) {
  async function buildAll() {
    const fault = await Promise.all([bundle(), compileExamples()]).then(() => "", String);
    project.provide("buildFault", fault);
  }
  project.onTestsRerun(buildAll);
  await buildAll();
}
