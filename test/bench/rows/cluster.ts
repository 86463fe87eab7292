import { createHash, randomUUID } from "node:crypto";
import { closeSync, openSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { hasNats, type NatsServer, startNats } from "../../support/nats.js";
import { bin, callwire } from "../built.js";
import { inTurns, median, type Row, timed } from "../row.js";
import { expectValue, type Stage } from "../stage.js";

const WARM_UP = 500;
const SAMPLES = 500;

/** A daemon of the cluster, as `Stage.daemon` runs a lone one, and a client of it. */
async function member(stage: Stage, nats: NatsServer, name: string) {
  const token = randomUUID();
  const tenants = { bench: { tokens: [`sha256:${createHash("sha256").update(token).digest("hex")}`], operator: true } };
  const [config, logFile] = [join(nats.folder, `${name}.json`), join(nats.folder, `${name}.log`)];
  writeFileSync(config, JSON.stringify({ listen: "127.0.0.1:0", switches: [stage.url.href], nats: nats.url, tenants }));
  const log = openSync(logFile, "w");
  const { line } = await stage
    .start([bin, "serve", "--config", config], { stdio: ["ignore", "pipe", log] })
    .finally(() => closeSync(log));
  const commander = await callwire.connect(/ws:\S+/.exec(line)[0], { token });
  stage.defer(() => commander.close());
  return { name, commander, hasHeld: () => readFileSync(logFile, "utf8").includes('"holding a switch"') };
}

export const cluster: Row = {
  name: "cluster",
  title: "GetVariable, one at a time, through each of two daemons on NATS, ms",
  async run(stage, rounds) {
    if (!hasNats) {
      console.log("  Not run: it needs nats-server.");
      return { series: new Map(), verdicts: [] };
    }
    const uuid = await stage.call();
    const nats = await startNats();
    stage.defer(() => nats.close());
    // The first to start finds the lease free.
    const holder = await member(stage, nats, "the holder");
    const other = await member(stage, nats, "another daemon");
    const series = await inTurns([holder, other], rounds, async ({ commander }) => {
      const read = async () => expectValue((await commander.send(new callwire.GetVariable({ uuid, name: "v" }))).value);
      const samples = [];
      while (samples.length < WARM_UP + SAMPLES) samples.push(await timed(read));
      return median(samples.slice(WARM_UP));
    });
    if (!holder.hasHeld() || other.hasHeld()) throw new Error("The switch did not stay with the first daemon.");
    const value = median(series.get(other.name)) - median(series.get(holder.name));
    return { series, verdicts: [{ measure: "added by forwarding, ms", value, target: ["at most", 2] }] };
  },
};
