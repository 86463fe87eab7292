import { randomUUID } from "node:crypto";
import { connect, QueueList } from "callwire";
import { expect, onTestFinished, test } from "vitest";
import { entriesVariable } from "../../src/freeswitch/queue/entries.js";
import { nextEvent, tone, useLab } from "../support/lab.js";
import { TcpProxy } from "../support/proxy.js";

const lab = useLab();

async function newCalls(count: number) {
  const uuids = Array.from({ length: count }, () => randomUUID());
  await Promise.all(
    uuids.map((uuid) => lab.api("originate", `{origination_uuid=${uuid}}null/x &park()`)),
  );
  return uuids;
}

/** Puts calls in a queue as the first release would have left them, which is also quick. */
async function seed(queue: string, calls: string[], ...stale: string[]) {
  await Promise.all(
    calls.map((uuid, index) =>
      lab.api("uuid_setvar", `${uuid} callwire_queue 1:${queue}:t${index}:${index + 1}:1000:`),
    ),
  );
  const entries = [...calls.map((uuid, index) => `${uuid}:t${index}`), ...stale];
  await lab.api("global_setvar", `${entriesVariable(queue)}=1,${entries}`);
}

const listed = async (queue: string) =>
  (await lab.send(new QueueList({ queue }))).calls.map((call) => call.uuid);

/** A Commander whose requests are kept in `sent`. */
async function watched() {
  const url = new URL(lab.url);
  const proxy = await TcpProxy.to(Number(url.port));
  url.port = String(proxy.port);
  const commander = await connect(url.href as `esl://${string}`);
  onTestFinished(() => commander.close().then(() => proxy.close()));
  const client = {
    commander,
    proxy,
    sent: "",
    /** Counts API requests, since the number of bytes that wake the switch depends on timing. */
    async cost(work: () => Promise<unknown>) {
      const start = client.sent.length;
      await work();
      const requests = client.sent.slice(start).match(/^(bg)?api (?!echo).*/gm);
      return { requests: requests.length, bytes: requests.join("\n\n").length };
    },
  };
  proxy.rewrite = (chunk) => {
    client.sent += chunk;
    return chunk;
  };
  return client;
}

/** Expects that the queue's variable is gone, and every page that these clients wrote. */
async function expectNothingLeft(queue: string, ...clients: { sent: string }[]) {
  const pattern = new RegExp(`${entriesVariable(queue)}\\w*`, "g");
  const names = new Set(clients.flatMap(({ sent }) => sent.match(pattern)));
  expect(names.size).toBeGreaterThan(1);
  for (const name of names) expect(await lab.api("global_getvar", name)).toBe("");
}

test("joining, a refusal, leaving and being taken do not cost more as a queue grows", async () => {
  const client = await watched();
  const call = (uuid: string) => client.commander.call(uuid);
  const costsAt = async (length: number) => {
    const [queue, waiting] = [randomUUID(), await newCalls(length - 9)];
    const [agent, late, learner, ...eight] = await newCalls(11);
    const join = async (uuid: string) =>
      expect(await call(uuid).enqueue(queue)).toEqual({ position: waiting.push(uuid) });
    await seed(queue, waiting);
    await join(learner);
    return [
      await client.cost(async () => {
        for (const uuid of eight) await join(uuid);
      }),
      await client.cost(() =>
        expect(call(late).enqueue({ queue, maxSize: length })).rejects.toThrow(/full/),
      ),
      await client.cost(() => call(waiting.shift()).leaveQueue()),
      await client.cost(async () =>
        expect(await call(agent).dequeue(queue)).toMatchObject({ other: waiting.shift() }),
      ),
    ];
  };
  // At 41 calls the first page is full, so a change at the front costs all that it ever will.
  const [short, long] = [await costsAt(41), await costsAt(105)];
  // A late event has its call asked about again, in three requests. A survey would add 192.
  for (const [index, { requests, bytes }] of long.entries()) {
    expect(requests).toBeLessThanOrEqual(short[index].requests + 12);
    expect(bytes).toBeLessThanOrEqual(short[index].bytes * 1.25 + 1000);
  }
  const [alone] = await newCalls(1);
  const first = await client.cost(() => call(alone).enqueue(randomUUID()));
  expect(long[0].requests / 8).toBeLessThanOrEqual(first.requests * 1.5);
});

test("a position counts no call that has left, however it left and whoever saw it", async () => {
  const [queue, client] = [randomUUID(), await watched()];
  const [calls, [partner, ...late]] = [await newCalls(14), await newCalls(8)];
  const other = (index: number) => lab.commander.call(calls[index]);
  const join = async (uuid: string, options = {}) =>
    (await client.commander.call(uuid).enqueue({ queue, ...options })).position;
  for (const uuid of calls) await join(uuid, { audio: tone(20_000) });
  // This leaves the call's entry in the list, as a dialplan would.
  const intoRoom = (uuid: string) =>
    Promise.all([
      lab.next("conference.joined", { uuid }),
      lab.api("uuid_transfer", `${uuid} conference:${queue} inline`),
    ]);
  const ways = [
    () => other(1).hangup(),
    () => other(2).leaveQueue(),
    () => lab.commander.call(partner).bridge(calls[3]),
    () => other(4).enqueue(randomUUID()),
    () => intoRoom(calls[5]),
    async () => {
      client.proxy.block();
      await nextEvent(client.commander, "switch.down");
      await intoRoom(calls[6]);
      client.proxy.admitting = true;
      await nextEvent(client.commander, "switch.up");
    },
  ];
  for (const [index, leave] of ways.entries()) {
    await leave();
    expect(await join(late[index], { maxSize: 14 })).toBe(14);
  }
  await expect(join(late[6], { maxSize: 14 })).rejects.toMatchObject({ code: "overloaded" });
  expect(await join(calls[7])).toBe(2);
  expect(await listed(queue)).toHaveLength(14);
});

test("two Commanders at once fill and empty a paged queue, and leave no page", async () => {
  const [queue, clients] = [randomUUID(), [await watched(), await watched()]];
  const [callers, agents] = [await newCalls(14), await newCalls(14)];
  const via = (uuid: string, index: number) => clients[index % 2].commander.call(uuid);
  const joined = await Promise.allSettled(
    callers.map((uuid, index) => via(uuid, index).enqueue({ queue, maxSize: 13 })),
  );
  const waiting = await listed(queue);
  expect(waiting).toHaveLength(13);
  expect(joined.map((each) => (each.status === "fulfilled" ? each.value.position : 0))).toEqual(
    callers.map((uuid) => waiting.indexOf(uuid) + 1),
  );
  const taken = await Promise.all(agents.map((uuid, index) => via(uuid, index).dequeue(queue)));
  expect(taken.map(({ other }) => other).sort()).toEqual([...waiting, null].sort());
  await expectNothingLeft(queue, ...clients);
});

test("a long queue in the first release's form carries on", async () => {
  const [queue, client] = [randomUUID(), await watched()];
  const [agent, late, ...calls] = await newCalls(14);
  await seed(queue, calls, `${randomUUID()}:gone`);
  expect(await client.commander.call(late).enqueue(queue)).toEqual({ position: 13 });
  expect(await lab.commander.call(agent).dequeue(queue)).toMatchObject({ other: calls[0] });
  expect(await listed(queue)).toEqual([...calls.slice(1), late]);
});

test("a page that has expired counts as empty", async () => {
  const [queue, [uuid]] = [randomUUID(), await newCalls(1)];
  await lab.api("global_setvar", `${entriesVariable(queue)}=2,0123456789ab`);
  expect(await lab.commander.call(uuid).enqueue(queue)).toEqual({ position: 1 });
  expect(await listed(queue)).toEqual([uuid]);
});
