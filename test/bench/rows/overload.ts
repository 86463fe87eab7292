import { setTimeout as sleep } from "node:timers/promises";
import { ignore } from "../../../src/errors.js";
import { sipp } from "../../support/sipp.js";
import { median, type Row, type Series, timed } from "../row.js";
import type { Stage } from "../stage.js";
import { timedCaller } from "../timed-caller.js";

const RATE = Number(process.env.CALLWIRE_BENCH_RATE ?? 200);
const FLOOD_MS = 15_000;
/** Figures are given for the first and the last spell of a flood. */
const SPELL_MS = 5000;
const HOLD_MS = 3000;
const NUMBER = "15550199";
const IN_PROGRESS = 10;
const SAMPLE_MS = 100;
/** A new call that is answered within this time has been taken as usual. */
const PROMPT_MS = 250;
const RECOVERY_LIMIT_MS = 15_000;

/** A command that fails, or takes longer than this, counts as having taken this long. */
const GIVE_UP_MS = 10_000;

const giveUp = () => sleep(GIVE_UP_MS, undefined, { ref: false });

async function flood(stage: Stage, refuse: boolean, floodMs: number) {
  const tenant = { operator: true, numbers: [NUMBER] };
  const daemon = await stage.daemon(tenant, { overload: { refuse } });
  const { commander } = daemon;
  let answered = 0;
  commander.onCall(async (call) => {
    // A command that fails has been waiting for longer than any caller would.
    await call
      .answer()
      .then(() => answered++)
      .then(() => call.gather({ firstDigitMs: 60_000 }))
      .catch(() => call.hangup().catch(ignore));
  });
  const uuids = [];
  while (uuids.length < IN_PROGRESS) uuids.push(await stage.call());
  const caller = await timedCaller(stage.sipPort, NUMBER);
  stage.defer(() => caller.close());

  // Samples are sent by the clock, so that a slow one does not thin out those of a slow spell.
  const commands: { sentAt: number; ms: Promise<number> }[] = [];
  const sampler = setInterval(() => {
    const call = commander.call(uuids[commands.length % IN_PROGRESS]);
    const ms = timed(() => Promise.race([call.execute({ app: "eval" }).catch(giveUp), giveUp()]));
    commands.push({ sentAt: performance.now(), ms });
    caller.call();
  }, SAMPLE_MS);
  stage.defer(() => clearInterval(sampler));
  await sleep(1500);

  const began = performance.now();
  const ended = began + floodMs;
  const calls = (RATE * floodMs) / 1000;
  const timeoutMs = floodMs + RECOVERY_LIMIT_MS;
  const options = { port: stage.sipPort, to: NUMBER, calls, rate: RATE, holdMs: HOLD_MS };
  // A call whose BYE or response the switch has lost can keep sipp waiting until it is killed.
  const flooding = sipp({ ...options, timeoutMs }).catch(() => undefined);
  const recovery = () => {
    const after = caller.attempts().filter(({ sentAt }) => sentAt >= ended);
    const prompt = after.map(({ status, ms }) => status === 200 && ms < PROMPT_MS);
    return after.find((_, at) => prompt[at] && prompt[at + 1] && prompt[at + 2])?.sentAt - ended;
  };
  while (Number.isNaN(recovery()) && performance.now() < began + timeoutMs) await sleep(SAMPLE_MS);
  clearInterval(sampler);
  await flooding;

  const within = <T extends { sentAt: number }>(all: T[], from: number, to: number) =>
    all.filter(({ sentAt }) => sentAt >= from && sentAt < to);
  const latencies = (from: number, to: number) =>
    Promise.all(within(commands, from, to).map(({ ms }) => ms));
  const timesOf = (wanted: number, from: number, to: number) =>
    within(caller.attempts(), from, to).flatMap(({ status, ms }) => (status === wanted ? ms : []));
  const spell = async (from: number) => ({
    command: await latencies(from, from + SPELL_MS),
    "INVITE to 200": timesOf(200, from, from + SPELL_MS),
    "INVITE to 503": timesOf(503, from, from + SPELL_MS),
  });
  const refusals = caller.attempts().filter(({ status }) => status === 503);
  const figures = {
    before: await latencies(0, began),
    first: await spell(began),
    last: await spell(ended - SPELL_MS),
    firstRefusalMs: Math.min(...refusals.map(({ sentAt, ms }) => sentAt + ms)) - began,
    recoveryMs: Number.isNaN(recovery()) ? Number.POSITIVE_INFINITY : recovery(),
    answered,
  };
  await daemon.stop();
  await stage.control.ask("api hupall");
  return figures;
}

export const overload: Row = {
  name: "overload",
  title:
    `${RATE} calls a second from sipp, beside ${IN_PROGRESS} calls in progress: for ` +
    `${FLOOD_MS / 1000} s at a daemon that refuses new calls (on), and for ${SPELL_MS / 1000} s ` +
    "at one that does not (off). Times are in ms",
  needsSipp: true,
  setUpMs: 2 * RECOVERY_LIMIT_MS,
  async run(stage) {
    const on = await flood(stage, true, FLOOD_MS);
    // A longer flood that nothing refuses can leave the switch useless for minutes.
    const off = await flood(stage, false, SPELL_MS);
    const series: Series = new Map([["command before the flood", on.before]]);
    const spells = { "on, first 5 s": on.first, "on, last 5 s": on.last, off: off.first };
    for (const [name, spell] of Object.entries(spells))
      for (const [measure, values] of Object.entries(spell))
        if (values.length > 0) series.set(`${name}: ${measure}`, values);
    series.set("on: first 503 after", [on.firstRefusalMs]);
    series.set("on: calls answered", [on.answered]);
    series.set("on: back to normal after", [on.recoveryMs]);
    series.set("off: back to normal after", [off.recoveryMs]);
    const last = (measure: string) => median(on.last[measure]);
    return {
      series,
      verdicts: [
        { measure: "last 5 s: 503", value: last("INVITE to 503"), target: ["at most", 250] },
        { measure: "last 5 s: command", value: last("command"), target: ["at most", 200] },
        { measure: "back to normal after", value: on.recoveryMs, target: ["at most", 3000] },
      ],
    };
  },
};
