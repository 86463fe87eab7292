import { createHash, randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { hasNats, startNats } from "../../support/nats.js";
import { callwire } from "../built.js";
import { inFlight, inTurns, median, type Row } from "../row.js";
import { Stage } from "../stage.js";

const SWITCHES = 4;
const TENANTS = 8;
/** Every tenant has the same number of these on every switch. */
const CALLS = 10 * SWITCHES * TENANTS;
/** Both clusters get calls at this rate, or the one that is slower would batch more. */
const PER_SECOND = 80;
/** Each daemon has this many calls first, so that each has compiled as much of its code. */
const WARM_UP_CALLS = 960;

const numberOf = (tenant: number) => `+1555000${tenant}`;
const count = (text: string, part: string) => text.split(part).length - 1;

/** A cluster with NATS and simulators of its own, and one client for each tenant. */
async function clusterOf(stage: Stage, size: number) {
  const nats = await startNats();
  stage.defer(() => nats.close());
  const switches = await Promise.all(
    Array.from({ length: SWITCHES }, () => {
      const own = new Stage();
      stage.defer(() => own.clear());
      return own.open();
    }),
  );
  const tokens = Array.from({ length: TENANTS }, () => randomUUID());
  const tenants = Object.fromEntries(
    tokens.map((token, index) => {
      const hash = createHash("sha256").update(token).digest("hex");
      return [`tenant${index}`, { tokens: [`sha256:${hash}`], numbers: [numberOf(index)] }];
    }),
  );
  const settings = {
    nats: { servers: nats.url, rebalanceMs: 100 },
    switches: switches.map(({ url }) => url.href),
  };
  const daemons = await Promise.all(
    Array.from({ length: size }, () => stage.daemon({}, settings, tenants)),
  );
  const isEven = () =>
    daemons.every(({ log }) => {
      const held = count(log(), '"holding a switch"') - count(log(), '"no longer holding a');
      return held === SWITCHES / size;
    });
  while (!isEven()) await sleep(100);

  let [head, callers] = [0, 0];
  const awaited = new Map<string, (uuid: string) => void>();
  const next = (key: string) => new Promise<string>((resolve) => awaited.set(key, resolve));
  const clients = await Promise.all(
    tokens.map(async (token, index) => {
      const client = await callwire.connect(daemons[index % size].url, { token });
      stage.defer(() => client.close());
      client.onEvent((event) => {
        head = Math.max(head, event.seq);
        const key = event.type === "call.parked" ? event.from : `${event.type} ${event.uuid}`;
        awaited.get(key)?.(event.uuid);
        awaited.delete(key);
      });
      return client;
    }),
  );
  const answerAndEnd = async (index: number) => {
    const tenant = index % TENANTS;
    const { control, sipPort } = switches[Math.floor(index / TENANTS) % SWITCHES];
    const from = String(1_000_000 + callers++);
    const parked = next(from);
    const to = `sofia/lab/${numberOf(tenant)}@127.0.0.1:${sipPort}`;
    await control.ask(`bgapi originate {origination_caller_id_number=${from}}${to} &park()`);
    const uuid = await parked;
    await clients[tenant].call(uuid).answer();
    await Promise.all([next(`call.hangup ${uuid}`), control.ask(`api uuid_kill ${uuid}`)]);
  };
  const used = () => Promise.all(daemons.map(async ({ usage }) => (await usage()).cpuMs));
  return {
    name: size === 1 ? "one daemon" : `the busiest of ${size} daemons`,
    warmUp: () => inFlight(32, size * WARM_UP_CALLS, answerAndEnd),
    async measure() {
      const [before, first] = [await used(), head];
      const paced = (_: unknown, index: number) =>
        sleep((index * 1000) / PER_SECOND).then(() => answerAndEnd(index));
      await Promise.all(Array.from({ length: CALLS }, paced));
      const spent = (await used()).map((cpuMs, index) => cpuMs - before[index]);
      if (!isEven()) throw new Error("The switches did not stay spread evenly.");
      return (Math.max(...spent) * 1000) / (head - first);
    },
  };
}

export const spread: Row = {
  name: "spread",
  title: "A daemon's processor time for each event of its cluster, on simulators, µs",
  setUpMs: 240_000,
  async run(stage, rounds) {
    if (!hasNats) {
      console.log("  Not run: it needs nats-server.");
      return { series: new Map(), verdicts: [] };
    }
    const clusters = [await clusterOf(stage, 1), await clusterOf(stage, 4)];
    for (const { warmUp } of clusters) await warmUp();
    const series = await inTurns(clusters, rounds, ({ measure }) => measure());
    const [one, four] = clusters.map(({ name }) => median(series.get(name)));
    return {
      series,
      verdicts: [{ measure: "four daemons over one", value: four / one, target: ["at most", 0.5] }],
    };
  },
};
