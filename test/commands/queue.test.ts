import { setTimeout as delay } from "node:timers/promises";
import { connect, QueueList } from "callwire";
import { expect, onTestFinished, test } from "vitest";
import { entriesVariable } from "../../src/freeswitch/queue/entries.js";
import { nextEvent, tone, useLab } from "../support/lab.js";

const lab = useLab();

let queues = 0;
const newQueue = () => `queue-${process.pid}-${queues++}`;
const answered = async () => lab.commander.call((await lab.call()).uuid);
const several = (count: number) => Promise.all(Array.from({ length: count }, answered));
const listed = async (queue: string) =>
  (await lab.send(new QueueList({ queue }))).calls.map((call) => call.uuid);
const stored = (queue: string) => lab.api("global_getvar", entriesVariable(queue));
const eventsOf = (call, prefix: string) =>
  lab.events.filter((event) => event.uuid === call.uuid && event.type.startsWith(prefix));
const story = (call) => eventsOf(call, "queue.").map((event) => event.reason ?? event.position);
const audio = tone(20_000);

async function another() {
  const commander = await connect(lab.url);
  onTestFinished(() => commander.close());
  return commander;
}

async function hangUp(call) {
  const ended = lab.next("call.hangup", { uuid: call.uuid });
  await call.hangup();
  await ended;
}

/** It takes commands, and no hold audio is left underneath them. */
async function expectQuiet(call) {
  expect(await call.play(tone(40))).toEqual({ status: "completed" });
  expect(eventsOf(call, "playback.started")).toHaveLength(eventsOf(call, "playback.ended").length);
}

test("calls are served in the order sent, and an empty queue leaves nothing", async () => {
  const [queue, [a, b, first, second, third]] = [newQueue(), await several(5)];
  const joined = await Promise.all([
    a.enqueue({ queue, audio }),
    b.enqueue(queue),
    a.enqueue(queue),
  ]);
  expect(joined).toEqual([{ position: 1 }, { position: 2 }, { position: 1 }]);
  expect(await lab.send(new QueueList({ queue }))).toEqual({
    calls: [a, b].map(({ uuid }, index) => ({
      uuid,
      position: index + 1,
      waitedMs: expect.any(Number),
    })),
  });
  expect(await listed(queue.toUpperCase())).toEqual([]);
  const taken = await Promise.all([first, second, third].map((agent) => agent.dequeue(queue)));
  expect(taken.map(({ other }) => other)).toEqual([a.uuid, b.uuid, null]);
  expect(taken[0].waitedMs).toBeGreaterThan(0);
  expect(eventsOf(first, "call.bridged")).toMatchObject([{ other: a.uuid }]);
  expect([story(a), story(b)]).toEqual([
    [1, "bridged"],
    [2, "bridged"],
  ]);
  expect(await stored(queue)).toBe("");
  await expectQuiet(a);
  await hangUp(a);
  expect(story(a)).toEqual([1, "bridged"]);
});

test("a full queue refuses a call untouched; one that hung up takes no room", async () => {
  const [queue, other, [a, b]] = [newQueue(), newQueue(), await several(2)];
  await a.enqueue(queue);
  await b.enqueue({ queue: other, audio });
  await expect(b.enqueue({ queue, maxSize: 1 })).rejects.toMatchObject({ code: "overloaded" });
  expect(await listed(other)).toEqual([b.uuid]);
  await hangUp(a);
  expect(lab.typesOf(a.uuid).slice(-2)).toEqual(["queue.left", "call.hangup"]);
  expect(await b.enqueue({ queue, maxSize: 1 })).toEqual({ position: 1 });
  expect([story(a), story(b), await stored(other)]).toEqual([[1, "hangup"], [1, "left", 1], ""]);
  await expectQuiet(b);
});

test("hold audio loops, gives way to an announcement, and ends on leaving", async () => {
  const [queue, a, hold] = [newQueue(), await answered(), tone(600)];
  await a.enqueue({ queue, audio: hold });
  expect(await a.play(tone(40))).toEqual({ status: "completed" });
  await lab.next("playback.started", { uuid: a.uuid, audio: hold });
  await a.leaveQueue();
  await expectQuiet(a);
  expect([story(a), await stored(queue)]).toEqual([[1, "left"], ""]);
  await expect(a.leaveQueue()).rejects.toThrow(/not in a queue/);
});

test("stop ends the hold audio, and the call keeps its place", async () => {
  const [queue, a] = [newQueue(), await answered()];
  await a.enqueue({ queue, audio });
  await a.stop();
  await expectQuiet(a);
  expect(await listed(queue)).toEqual([a.uuid]);
});

test("hold audio that is missing keeps the call out", async () => {
  const [queue, a] = [newQueue(), await answered()];
  await expect(a.enqueue({ queue, audio: "/no/such.wav" })).rejects.toMatchObject({
    code: "media_error",
  });
  expect([story(a), await stored(queue)]).toEqual([[], ""]);
});

test("an unanswered call waits, and is answered for its agent", async () => {
  const [queue, agent, { uuid }] = [newQueue(), await answered(), await lab.ringIn()];
  await lab.commander.call(uuid).enqueue({ queue, audio });
  expect(await agent.dequeue(queue)).toMatchObject({ other: uuid });
  expect(lab.typesOf(uuid)).toContain("call.answered");
});

test("a bridge or a room takes a call out, once, and it can come back", async () => {
  const [queue, [a, b, c]] = [newQueue(), await several(3)];
  for (const call of [a, b, c]) await call.enqueue({ queue, audio });
  const left = [a, b, c].map(({ uuid }) => lab.next("queue.left", { uuid }));
  await a.bridge(b.uuid);
  await c.conferenceJoin(queue);
  expect([await listed(queue), await stored(queue)]).toEqual([[], ""]);
  await Promise.all(left);
  for (const call of [c, a]) await call.enqueue(queue);
  expect(await listed(queue)).toEqual([c.uuid, a.uuid]);
  for (const call of [a, b, c]) await expectQuiet(call);
  for (const call of [a, b, c]) await hangUp(call);
  expect([a, b, c].map(story)).toEqual([
    [1, "bridged", 2, "hangup"],
    [2, "bridged"],
    [3, "left", 1, "hangup"],
  ]);
});

test("order, size, hold audio and the wait limit outlive the process that set them", async () => {
  const [queue, [a, b, c, agent], hold] = [newQueue(), await several(4), tone(600)];
  const before = await another();
  await before.call(a.uuid).enqueue({ queue, audio: hold });
  await before.call(b.uuid).enqueue({ queue, audio, maxWaitMs: 1500 });
  await before.close();

  const after = await another();
  const timedOut = nextEvent(after, "queue.left", { uuid: b.uuid });
  await expect(after.call(c.uuid).enqueue({ queue, maxSize: 2 })).rejects.toMatchObject({
    code: "overloaded",
  });
  expect(await timedOut).toMatchObject({
    queue,
    reason: "timeout",
    waitedMs: expect.toSatisfy((ms) => ms >= 1499),
  });
  await expectQuiet(b);
  await nextEvent(after, "playback.started", { uuid: a.uuid, audio: hold });
  expect(await listed(queue)).toEqual([a.uuid]);
  expect(await after.call(agent.uuid).dequeue(queue)).toMatchObject({ other: a.uuid });
});

test("two Commanders at once neither overfill a queue nor share a caller", async () => {
  const [queue, callers, agents] = [newQueue(), await several(6), await several(6)];
  const commanders = [await another(), await another()];
  const via = (call, index: number) => commanders[index % 2].call(call.uuid);
  const joined = await Promise.all(
    callers.map((call, index) =>
      via(call, index)
        .enqueue({ queue, audio, maxSize: 5 })
        .then(
          ({ position }) => position,
          ({ code }) => code,
        ),
    ),
  );
  expect(joined.sort()).toEqual([1, 2, 3, 4, 5, "overloaded"]);
  const waiting = await listed(queue);
  const taken = await Promise.all(agents.map((agent, index) => via(agent, index).dequeue(queue)));
  expect(taken.map(({ other }) => other).sort()).toEqual([...waiting, null].sort());
  expect(await stored(queue)).toBe("");
});

// The offsets spread a hangup over the command's steps.
const OFFSETS_MS = [0, 1, 2, 3, 5, 10, 20, 30, 45, 70, 120];
const killAfter = (ms: number, { uuid }) => {
  const ended = lab.next("call.hangup", { uuid });
  return delay(ms).then(() => Promise.all([lab.api("uuid_kill", uuid), ended]));
};

test.each(OFFSETS_MS)(
  "a caller keeps its place unless bridged, when the agent hangs up at %d ms",
  async (ms) => {
    const [queue, [caller, agent, next]] = [newQueue(), await several(3)];
    await caller.enqueue({ queue, audio });
    const [outcome] = await Promise.all([
      agent.dequeue(queue).catch((error) => error),
      killAfter(ms, agent),
    ]);
    if (outcome.other === caller.uuid) return expect(await listed(queue)).toEqual([]);
    expect(outcome).toMatchObject({ code: "no_such_call" });
    expect(await caller.play(tone(40))).toEqual({ status: "completed" });
    expect(
      eventsOf(caller, "playback.started").length - eventsOf(caller, "playback.ended").length,
    ).toBe(1);
    expect(await next.dequeue(queue)).toMatchObject({ other: caller.uuid });
  },
);

test.each(OFFSETS_MS)(
  "an agent gets one caller or the next, when the first hangs up at %d ms",
  async (ms) => {
    const [queue, [first, second, agent]] = [newQueue(), await several(3)];
    for (const call of [first, second]) await call.enqueue({ queue, audio });
    const [{ other }] = await Promise.all([agent.dequeue(queue), killAfter(ms, first)]);
    expect([first.uuid, second.uuid]).toContain(other);
    expect(await listed(queue)).toEqual(other === first.uuid ? [second.uuid] : []);
    expect(story(first)).toEqual([1, other === first.uuid ? "bridged" : expect.any(String)]);
  },
);

test.each(OFFSETS_MS)(
  "a call that hangs up at %d ms while it joins and leaves is not left behind",
  async (ms) => {
    const [queue, a] = [newQueue(), await answered()];
    const steps = Promise.allSettled([
      a.enqueue({ queue, audio, maxWaitMs: 5000 }),
      a.leaveQueue(),
    ]);
    await killAfter(ms, a);
    for (const step of await steps)
      if (step.status === "rejected") expect(step.reason.code).toBe("no_such_call");
    expect([[], [1, "left"], [1, "hangup"]]).toContainEqual(story(a));
    expect([await listed(queue), await stored(queue)]).toEqual([[], ""]);
  },
);

test("hold audio does not come back after a room", async () => {
  const [queue, [call]] = [newQueue(), await several(1)];
  await call.enqueue({ queue, audio });
  await call.conferenceJoin(queue);
  await call.conferenceLeave(queue);
  await expectQuiet(call);
});
