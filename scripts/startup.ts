import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { root } from "./bundle.js";

// Times a one-off CLI command, given as the arguments, against `node -e 0`. It goes to CALLWIRE_SWITCH or a simulator.
const RUNS = 41;
const bin = join(root, "bin/callwire.js");

const simulator = process.env.CALLWIRE_SWITCH
  ? undefined
  : spawn(process.execPath, [bin, "simulate", "--port", "0", "--json"], { stdio: ["ignore", "pipe", "inherit"] });
try {
  if (simulator) process.env.CALLWIRE_SWITCH = JSON.parse(String(await once(simulator.stdout, "data"))).url;
  const time = (args: string[]): number => {
    const started = performance.now();
    execFileSync(process.execPath, args);
    return performance.now() - started;
  };
  // In turns, so that both meet the same load.
  const runs = Array.from({ length: RUNS }, () => [time(["-e", "0"]), time([bin, ...process.argv.slice(2)])]);
  const median = (column: number): number => runs.map((run) => run[column] ?? 0).sort((a, b) => a - b)[RUNS >> 1] ?? 0;
  const [node, cli] = [median(0), median(1)];
  console.log(`node -e 0: ${node.toFixed(0)} ms; callwire: ${cli.toFixed(0)} ms; ratio ${(cli / node).toFixed(2)}`);
} finally {
  simulator?.kill();
}
