import { spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { inject, onTestFinished } from "vitest";

export const root = fileURLToPath(new URL("../..", import.meta.url));
export const bin = join(root, "bin/callwire.js");

interface Options {
  env?: { [name: string]: string };
  cwd?: string;
}

/** Starts Node with none of the developer's CALLWIRE_ variables. It is ended with the test. */
export function startNode(args: string[], { env, cwd = root }: Options = {}) {
  if (inject("buildFault")) throw new Error(`dist did not build: ${inject("buildFault")}`);
  // CALLWIRE_OVERLOAD is the suite's own. Reading certificates would triple Node's start-up time.
  const inherited = Object.entries(process.env).filter(
    ([name]) => !/^(CALLWIRE_(?!OVERLOAD$)|NODE_EXTRA_CA_CERTS$)/.test(name),
  );
  // Port 1 has no switch, so a test that forgets --switch cannot reach the developer's own.
  const base = { ...Object.fromEntries(inherited), CALLWIRE_SWITCH: "esl://127.0.0.1:1" };
  const child = spawn(process.execPath, args, {
    cwd,
    env: { ...base, ...env },
    stdio: ["ignore", "pipe", "pipe"],
  });
  const output = { stdout: "", stderr: "" };
  onTestFinished(({ task }) => {
    const wasRunning = child.kill("SIGKILL");
    if (!wasRunning || task.result?.state !== "fail") return;
    // A test that timed out says nothing else of why the process did not do what it waited for.
    const ends = [output.stdout, output.stderr].map((text) => text.slice(-2000));
    console.error(`The output of process ${child.pid} ends:\n${ends.join("\n")}`);
  });
  for (const name of ["stdout", "stderr"] as const) {
    child[name].setEncoding("utf8").on("data", (text) => {
      output[name] += text;
    });
  }
  const done = once(child, "close").then(([code]) => ({ code: code as number | null, ...output }));
  /** Waits until standard output matches. */
  const printed = async (pattern: RegExp) => {
    while (!pattern.test(output.stdout)) {
      const ended = await Promise.race([once(child.stdout, "data").then(() => false), done]);
      if (ended && !pattern.test(output.stdout))
        throw new Error(`It ended first: ${output.stderr}`);
    }
    return pattern.exec(output.stdout) as RegExpExecArray;
  };
  return { child, output, done, printed };
}

/** Starts `examples/NAME.ts`, on the built package. */
export const startExample = (name: string, args: string[], options?: Options) =>
  startNode([join(root, `test/.examples/${name}.js`), ...args], options);

/** Starts the real binary. */
export const startCli = (args: string[], options?: Options) => startNode([bin, ...args], options);

/** Runs the real binary to its end. */
export const cli = (args: string[], options?: Options) => startCli(args, options).done;
