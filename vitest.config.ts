import { fileURLToPath } from "node:url";
import { defineConfig } from "vitest/config";
import { LongestFirst } from "./test/support/longest-first.js";

const source = (path: string): string => fileURLToPath(new URL(path, import.meta.url));

export default defineConfig({
  resolve: {
    alias: [
      { find: /^callwire$/, replacement: source("src/index.ts") },
      { find: /^callwire\/testing$/, replacement: source("src/testing.ts") },
      { find: /^callwire\/daemon$/, replacement: source("src/daemon/index.ts") },
    ],
  },
  test: {
    include: ["test/**/*.test.ts"],
    globalSetup: "test/support/build-dist.ts",
    setupFiles: "test/support/between-files.ts",
    // Loading the source afresh for each file would take a third of the suite's processor time.
    isolate: false,
    // These limits only end a test that has failed, so they leave room for a busy machine.
    testTimeout: 60_000,
    hookTimeout: 60_000,
    expect: { poll: { timeout: 15_000, interval: 20 } },
    // Most tests wait for calls in real time, and leave the processor idle meanwhile.
    maxWorkers: 8,
    sequence: { sequencer: LongestFirst },
    env: {
      // The compiler and nats-server are Go programs, which this spares most of their collections.
      GOGC: "400",
      // A busy test machine is not to make a daemon refuse calls.
      CALLWIRE_OVERLOAD: "off",
    },
    // A real switch is shared, and every client of it sees every call.
    fileParallelism: !process.env.CALLWIRE_TEST_SWITCH,
  },
});
