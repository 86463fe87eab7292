import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { TcpProxy } from "../../support/proxy.js";
import { sipp } from "../../support/sipp.js";
import { PEERS } from "../contenders.js";
import { cpuMsOf, cpuMsOfEndedChildren, switchPid } from "../processor-time.js";
import { median, type Row, type Series, type Verdict } from "../row.js";
import { Stage } from "../stage.js";

const RATE = Number(process.env.CALLWIRE_BENCH_RATE ?? 100);
const CALLS = Number(process.env.CALLWIRE_BENCH_CALLS ?? 10 * RATE);
const HOLD_MS = 3000;
const NUMBER = "15550199";
const BURSTS = ["cold", "warm"];
const ALL = ["bare socket", ...PEERS.map(({ name }) => name), "library", "daemon"];
const ENTRANTS = process.env.CALLWIRE_BENCH_ANSWERERS?.split(",") ?? ALL;
const ANSWERER = fileURLToPath(new URL("../answerer.ts", import.meta.url));
/** An event that has not come this long after the last call is lost. */
const DRAIN_MS = 15_000;
const COUNTED_CALLS = 40;

/** Starts the processes that answer. The daemon's client is a tenant, on a WebSocket. */
async function start(stage: Stage, name: string, url: URL) {
  const daemon =
    name === "daemon" && (await stage.daemon({ numbers: [NUMBER] }, { switches: [url.href] }));
  if (daemon) await daemon.commander.close();
  const args = daemon ? ["client", daemon.url, daemon.token] : [name, url.href];
  const { child } = await stage.start(["--import", "tsx", ANSWERER, ...args], {
    stdio: ["ignore", "pipe", "inherit", "ipc"],
  });
  const wholeCalls = async (): Promise<number> => {
    child.send("count");
    return (await once(child, "message"))[0].wholeCalls;
  };
  return { pids: { client: child.pid, ...(daemon && { daemon: daemon.pid }) }, wholeCalls };
}

/** Gives `work` a stage of its own, so that only one entrant is connected at a time. */
async function alone<T>({ url }: Stage, work: (stage: Stage) => Promise<T>) {
  const stage = await new Stage().open(url.href);
  return work(stage).finally(() => stage.clear());
}

async function call(stage: Stage, calls: number, rate: number, holdMs: number) {
  const options = { port: stage.sipPort, to: NUMBER, calls, rate, holdMs, timeoutMs: 60_000 };
  const outcome = await sipp(options);
  while (!(await stage.control.ask("api status")).includes("\n0 session(s) -")) await sleep(50);
  return outcome;
}

/** Measures the first burst after start-up, and a second. */
async function measure(stage: Stage, name: string, note: (what: string, value: number) => void) {
  const { pids, wholeCalls } = await start(stage, name, stage.url);
  const watched = Object.entries({ switch: await switchPid(stage), ...pids });
  const usage = () => [...watched.map(([, pid]) => cpuMsOf(pid)), cpuMsOfEndedChildren()];
  const followsCalls = name === "library" || name === "daemon";
  for (const [index, burst] of BURSTS.entries()) {
    const before = usage();
    const { succeeded, answerMs } = await call(stage, CALLS, RATE, HOLD_MS);
    const unheard = async () => (followsCalls ? (index + 1) * CALLS - (await wholeCalls()) : 0);
    const ended = performance.now();
    while ((await unheard()) > 0 && performance.now() - ended < DRAIN_MS) await sleep(20);
    note(`${burst}, median ms`, median(answerMs));
    note(`${burst}, 99th percentile`, answerMs.toSorted((a, b) => a - b)[(0.99 * succeeded) | 0]);
    for (const [place, ms] of usage().entries())
      note(`${burst}, ${watched[place]?.[0] ?? "sipp"} CPU ms`, (ms - before[place]) / CALLS);
    note("calls failed or not heard", CALLS - succeeded + (await unheard()));
  }
}

/** Counts what passes between the switch and the entrant for a call, through a proxy. */
async function count(stage: Stage, name: string, note: (what: string, value: number) => void) {
  const proxy = await TcpProxy.to(Number(stage.url.port));
  stage.defer(() => proxy.close());
  const url = new URL(stage.url);
  url.port = String(proxy.port);
  let [sent, received] = ["", ""];
  proxy.rewrite = (chunk) => {
    sent += chunk.toString("latin1");
    return chunk;
  };
  proxy.rewriterDown = () => (chunk) => {
    received += chunk.toString("latin1");
    return chunk;
  };
  await start(stage, name, url);
  [sent, received] = ["", ""];
  await call(stage, COUNTED_CALLS, RATE, 200);
  await sleep(100);
  const perCall = (pattern: RegExp) => (received.match(pattern)?.length ?? 0) / COUNTED_CALLS;
  note("requests", perCall(/Content-Type: (api\/response|command\/reply)/g));
  note("events", perCall(/Content-Type: text\/event-/g));
  note("bytes sent", sent.length / COUNTED_CALLS);
  note("bytes received", received.length / COUNTED_CALLS);
}

function verdictsOf(series: Series): Verdict[] {
  const of = (name: string, what: string) => median(series.get(`${name}: ${what}`));
  const faults = ["library", "daemon"].flatMap(
    (name) => series.get(`${name}: calls failed or not heard`) ?? [],
  );
  const timings = BURSTS.flatMap((burst): Verdict[] => {
    const what = `${burst}, median ms`;
    const peers = PEERS.map(({ name }) => of(name, what)).filter((ms) => !Number.isNaN(ms));
    return [
      {
        measure: `${burst}, daemon less 5 ms, over the bare socket`,
        value: (of("daemon", what) - 5) / of("bare socket", what),
        target: ["at most", 1.5],
      },
      {
        measure: `${burst}, library over the best peer`,
        value: of("library", what) / (peers.length > 0 ? Math.min(...peers) : Number.NaN),
        target: ["at most", 1],
      },
    ];
  });
  return [
    ...timings.filter(({ value }) => !Number.isNaN(value)),
    { measure: "calls failed or not heard", value: Math.max(0, ...faults), target: ["at most", 0] },
  ];
}

export const answer: Row = {
  name: "answer",
  title: `from INVITE to 200, for ${CALLS} calls from sipp at ${RATE} a second; figures per call`,
  needsSipp: true,
  setUpMs: 1_500_000,
  async run(stage, rounds) {
    const figures = new Map(ENTRANTS.map((name): [string, Series] => [name, new Map()]));
    const noteFor = (name: string) => (what: string, value: number) => {
      const [series, key] = [figures.get(name), `${name}: ${what}`];
      series.set(key, [...(series.get(key) ?? []), value]);
    };
    // The switch's own first burst is slow, and must not be counted against whoever goes first.
    await alone(stage, async (own) => {
      await start(own, "bare socket", own.url);
      await call(own, 3 * RATE, RATE, HOLD_MS);
    });
    for (let round = 0; round < rounds; round++) {
      for (let place = 0; place < ENTRANTS.length; place++) {
        const name = ENTRANTS[(round + place) % ENTRANTS.length];
        await alone(stage, (own) => measure(own, name, noteFor(name)));
      }
    }
    for (const name of ENTRANTS) await alone(stage, (own) => count(own, name, noteFor(name)));
    const series: Series = new Map([...figures.values()].flatMap((each) => [...each]));
    return { series, verdicts: verdictsOf(series) };
  },
};
