import { expect, test } from "vitest";
import {
  OverloadDetector,
  type OverloadLimits,
} from "../../../src/commander/socket/overload-detector.js";
import { eventOf } from "../../../src/esl/event.js";
import { EventLag } from "../../../src/freeswitch/event-lag.js";
import { deferred } from "../../../src/promises.js";

/** Taking a call costs this many milliseconds, so 100 a second can be carried. */
const TAKE_MS = 10;
const REFUSE_MS = 1;

/** The times at which calls arrive, at `rate` a second. */
const steady = (rate: number, fromMs: number, toMs: number) =>
  Array.from({ length: (rate * (toMs - fromMs)) / 1000 }, (_, at) => fromMs + (at * 1000) / rate);

/** Plays calls through a process that handles one at a time, and stands still in each pause. */
function play(arrivals: number[], pauses: [number, number][] = [], limits: OverloadLimits = {}) {
  let now = 0;
  const detector = new OverloadDetector(limits, () => now);
  const calls = arrivals
    .toSorted((a, b) => a - b)
    .map((at) => {
      now = Math.max(now, at);
      for (const [from, to] of pauses) if (now >= from && now < to) now = to;
      const lag = now - at;
      detector.note(lag);
      const taken = detector.admit();
      now += taken ? TAKE_MS : REFUSE_MS;
      return { at, lag, taken };
    });
  return { calls, refused: calls.filter(({ taken }) => !taken), detector };
}

test.each([
  ["a load just below what can be carried", steady(95, 0, 60_000), []],
  ["a load at the limit that stays 400 ms late", steady(100, 0, 30_000), [[1000, 1400]]],
  ["1,000 calls at once", Array(1000).fill(1000), []],
  ["a burst beside a steady load", [...steady(50, 0, 30_000), ...Array(300).fill(5000)], []],
  ["half a second at three times the capacity", steady(300, 0, 500), []],
  ["a pause of 300 ms", steady(80, 0, 30_000), [[5000, 5300]]],
  ["a pause of 10 s", steady(80, 0, 90_000), [[5000, 15_000]]],
  [
    "a pause while a burst is being worked off",
    [...steady(50, 0, 40_000), ...Array(100).fill(5000)],
    [[5500, 10_000]],
  ],
])("no call is refused for %s", (_, arrivals, pauses) => {
  expect(play(arrivals, pauses).refused).toEqual([]);
});

test.each([120, 300, 600])("at %i calls a second, most of what can be carried is taken", (rate) => {
  const { calls } = play(steady(rate, 0, 30_000));
  const settled = calls.filter(({ at }) => at >= 10_000);
  const capacity = (1000 - rate * REFUSE_MS) / (TAKE_MS - REFUSE_MS);
  expect(settled.filter(({ taken }) => taken).length / 20).toBeGreaterThan(0.8 * capacity);
  expect(Math.max(...settled.map(({ lag }) => lag))).toBeLessThan(200);
});

test("calls are all taken again soon after a flood, and a later burst is not refused", () => {
  const flood = steady(300, 0, 10_000);
  const after = [...steady(50, 10_000, 20_000), ...Array(200).fill(20_000)];
  const { refused, detector } = play([...flood, ...after]);
  expect(refused.length).toBeGreaterThan(1000);
  expect(refused.at(-1).at).toBeLessThan(11_000);
  expect(detector.overloaded).toBe(false);
});

test("burst, forMs and lagMs each move the first refusal", () => {
  const firstAt = (limits: OverloadLimits) =>
    play(steady(200, 0, 20_000), [], limits).refused[0].at;
  // The lag passes 200 ms when the call of 205 ms is read, at 410 ms.
  expect(firstAt({})).toBe(915);
  expect(firstAt({ burst: 10 })).toBe(505);
  expect(firstAt({ burst: 10_000 })).toBe(3415);
  expect(firstAt({ burst: 10_000, forMs: 1000 })).toBe(1415);
  expect(firstAt({ lagMs: 1000 })).toBe(2515);
});

test("a process that only ever runs between long pauses is overloaded, and stays so", () => {
  const pauses = steady(1 / 3, 0, 300_000).map((at): [number, number] => [at + 100, at + 3000]);
  const { calls } = play(steady(50, 0, 30_000), pauses);
  const first = calls.findIndex(({ taken }) => !taken);
  expect(first).toBeGreaterThan(0);
  expect(calls.slice(first).filter(({ taken }) => taken)).toEqual([]);
});

test("with no events after an overload, a dial is taken", () => {
  let now = 0;
  const detector = new OverloadDetector({ burst: 1 }, () => now);
  const verdicts = [600, 700, 800].map((lag) => {
    now += 400;
    detector.note(lag, 0);
    return detector.admit();
  });
  expect(verdicts).toEqual([true, true, false]);
  now += 2000;
  expect(detector.admit()).toBe(true);
});

function lagOf(skewMs: number) {
  const world = { now: 0, skewMs, jobs: [] };
  const lags = new EventLag(
    () => world.jobs[world.jobs.push(deferred()) - 1].promise,
    () => world.now,
  );
  /** Reads, `afterMs` from now, an event that has waited for `waitedMs`. */
  const read = (afterMs: number, waitedMs: number) => {
    world.now += afterMs;
    const firedAt = 1.7e12 + world.skewMs + world.now - waitedMs;
    return lags.of(eventOf({ "Event-Date-Timestamp": String(firedAt * 1000) }));
  };
  const endJob = async () => {
    world.jobs.at(-1).resolve();
    await new Promise(setImmediate);
  };
  return { world, lags, read, endJob };
}

test.each([0, 3600_000, -3600_000])("the lag is the same with clocks %i ms apart", (skewMs) => {
  const { read } = lagOf(skewMs);
  expect([read(0, 20), read(10, 0), read(10, 20), read(900, 700)]).toEqual([0, 0, 20, 700]);
});

test.each([undefined, "", "soon", "Infinity", "-1"])("an event timed %j has no lag", (time) => {
  expect(lagOf(0).lags.of(eventOf({ "Event-Date-Timestamp": time }))).toBeUndefined();
});

test("a check finds that the switch's clock was set back", async () => {
  const { world, lags, read, endJob } = lagOf(0);
  read(0, 0);
  world.skewMs = -60_000;
  expect(read(10, 0)).toBe(60_000);
  lags.check();
  read(5, 0);
  await endJob();
  expect(read(10, 0)).toBe(5);
});

test("a check leaves a real lag as it is, and only one runs at a time", async () => {
  const { world, lags, read, endJob } = lagOf(0);
  read(0, 0);
  read(2000, 1000);
  lags.check();
  read(1000, 1000);
  lags.check();
  await endJob();
  expect(read(10, 1000)).toBe(1000);
  expect(world.jobs).toHaveLength(1);
});
