import { spawnSync } from "node:child_process";
import { expect, test } from "vitest";
import { root } from "../support/cli.js";
import { TSC } from "../support/compiler.js";

test("results are inferred, and mistakes do not compile", () => {
  const { status, stdout } = spawnSync(process.execPath, [...TSC, "-p", "test/types"], {
    cwd: root,
    encoding: "utf8",
  });
  expect({ status, stdout }).toEqual({ status: 0, stdout: "" });
}, 120_000);
