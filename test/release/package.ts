// A built callwire, reached only through its package.json, as a user's project reaches it.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { pathToFileURL } from "node:url";

export const ENTRY_POINTS = ["callwire", "callwire/testing", "callwire/daemon"] as const;
export const SILENT = { isLevelEnabled: () => false, debug() {}, info() {}, warn() {}, error() {} };
const PATIENCE_MS = 15_000;

export type Package = Awaited<ReturnType<typeof openPackage>>;

/** Opens the package in `root`. Its `close` undoes whatever was given to `defer`, last first. */
export async function openPackage(root: string) {
  const manifest = JSON.parse(readFileSync(join(root, "package.json"), "utf8"));
  // tsx and vitest would resolve these names to this checkout's source, whatever `root` is.
  const urlOf = (name: string) =>
    pathToFileURL(join(root, manifest.exports[name.replace("callwire", ".")].default)).href;
  const [library, testing, daemon] = await Promise.all(
    ENTRY_POINTS.map((name) => import(urlOf(name))),
  );
  const bin = join(root, manifest.bin.callwire);
  const deferred: (() => unknown)[] = [];
  const defer = (undo: () => unknown) => void deferred.push(undo);

  function start(args: string[], env: { [name: string]: string } = {}) {
    const inherited = Object.entries(process.env).filter(
      ([name]) => !/^(CALLWIRE_(?!OVERLOAD$)|NODE_EXTRA_CA_CERTS$)/.test(name),
    );
    const child = spawn(process.execPath, [bin, ...args], {
      env: { ...Object.fromEntries(inherited), ...env },
      stdio: ["ignore", "pipe", "pipe"],
    });
    const output = { stdout: "", stderr: "" };
    for (const name of ["stdout", "stderr"] as const) {
      child[name].setEncoding("utf8").on("data", (text) => {
        output[name] += text;
      });
    }
    const done = once(child, "close").then(([code]) => ({ code, ...output }));
    const stop = (signal: NodeJS.Signals = "SIGTERM") => {
      child.kill(signal);
      return done;
    };
    defer(() => stop("SIGKILL"));
    const printed = (pattern: RegExp) =>
      until(`callwire ${args[0]} to print ${pattern}`, () => {
        if (child.exitCode !== null) throw new Error(`callwire ${args[0]} ended: ${output.stderr}`);
        return pattern.exec(output.stdout);
      });
    return { done, stop, printed };
  }

  return {
    library,
    testing,
    daemon,
    urlOf,
    defer,
    start,
    folder() {
      const folder = mkdtempSync(join(tmpdir(), "callwire-release-"));
      defer(() => rmSync(folder, { recursive: true, force: true }));
      return folder;
    },
    /** A simulator whose phones pick up at once, except that numbers which end in 486 are busy. */
    async simulator(options: object = {}) {
      const simulator = await testing.Simulator.start(options);
      defer(() => simulator.close());
      simulator.onDial((phone) =>
        setImmediate(() => (phone.to.endsWith("486") ? phone.busy() : phone.answer())),
      );
      return simulator;
    },
    async close() {
      for (let undo = deferred.pop(); undo; undo = deferred.pop()) await undo();
    },
  };
}

/** Runs `work` on the package in `root`, and clears up after it. */
export async function withPackage<T>(
  root: string,
  work: (callwire: Package) => T | Promise<T>,
): Promise<T> {
  const callwire = await openPackage(root);
  try {
    return await work(callwire);
  } finally {
    await callwire.close();
  }
}

/** Asks until `check` gives something, and names what it waited for if that never comes. */
export async function until<T>(what: string, check: () => T | Promise<T>): Promise<NonNullable<T>> {
  for (
    const deadline = performance.now() + PATIENCE_MS;
    performance.now() < deadline;
    await delay(10)
  ) {
    const found = await check();
    if (found) return found;
  }
  throw new Error(`Gave up waiting for ${what}.`);
}
