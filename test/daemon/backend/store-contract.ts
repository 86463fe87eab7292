import fc from "fast-check";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { Feed } from "../../../src/daemon/core/feed.js";
import type { Store } from "../../../src/daemon/core/store.js";

/**
 * A new, empty store. `reopen` gives another on the same data, once the last is closed; one in
 * memory has none.
 */
export type OpenStore = (options: {
  retentionMs?: number;
  maxEvents?: number;
  callLogMs?: number;
}) => Promise<{ store: Store; reopen?: () => Promise<Store> }>;

export const digit = (uuid: string, key: unknown = "1") =>
  ({
    id: crypto.randomUUID(),
    type: "dtmf.received",
    time: new Date().toISOString(),
    uuid,
    digit: key,
  }) as never;

/** An ended call of acme's that began at this time. */
export const loggedCall = (startedMs: number, fields = {}) => ({
  uuid: crypto.randomUUID(),
  owner: "acme",
  state: "ended" as const,
  direction: "inbound" as const,
  from: "+12125550100",
  to: "+15550111",
  callerName: "",
  startedAt: new Date(startedMs).toISOString(),
  endedAt: new Date(startedMs + 70_000).toISOString(),
  cause: "NORMAL_CLEARING",
  ...fields,
});

export const seqs = (entries) => entries.map((entry) => entry.event.seq);
export const upTo = (last: number) => Array.from({ length: last }, (_, index) => index + 1);
export const eventually = <T>(check: () => T) =>
  vi.waitFor(check, { timeout: 15_000, interval: 10 });

/** Appends one event for each owner, all at once. */
export const fill = (store: Store, owners: (string | null)[]) =>
  Promise.all(owners.map((owner) => store.journal.append(digit(`call-of-${owner}`), { owner })));

/** A started feed of one owner's entries, and the place that it gives them `from`. */
export async function feedOf(store: Store, owner: string, after?: number) {
  const got = [];
  const reader = {
    deliver: ({ event }) => got.push(event.seq),
    drained: async () => {},
    lost: (error) => got.push(error ?? "lost"),
  };
  const feed = new Feed(store.journal, reader, owner);
  onTestFinished(() => feed.stop());
  const { seq } = await feed.start({ after });
  return { feed, got, from: after ?? seq };
}

async function consume(store: Store, options = {}) {
  const got = [];
  const acks = new Map();
  const handle = (entry, acknowledge) => {
    got.push(entry.event.seq);
    acks.set(entry.event.seq, acknowledge);
  };
  const consumer = await store.consume({ name: "hooks/acme", window: 100, handle, ...options });
  return { consumer, got, ack: (seq: number) => acks.get(seq)() };
}

/** What every Store must do. With `durable: false`, the tests that reopen one are left out. */
export function storeContract(name: string, openStore: OpenStore, { durable = true } = {}) {
  async function open(options = {}) {
    const opened = await openStore(options);
    let current = opened.store;
    onTestFinished(() => current.close());
    const reopen = async () => {
      await current.close();
      current = await opened.reopen();
      return current;
    };
    return { store: current, reopen };
  }

  describe(`${name}: call log`, () => {
    async function everyPage({ callLog }: Store, query) {
      const calls = [];
      for (let page = { data: [], next: undefined }; page.next !== null; calls.push(...page.data))
        page = await callLog.page({ ...query, after: page.next });
      return calls;
    }

    test("pages give each matching call once, the latest to start first", async () => {
      const { store } = await open();
      const start = Date.now() - 3600_000;
      // The first two end alike, and are different numbers.
      const numbers = ["+12125550100", "+13125550100", "2001"];
      const calls = upTo(90).map((n) =>
        loggedCall(start + ((n * 7) % 20), {
          owner: ["acme", "zenith", null, "acme"][n % 4],
          from: numbers[n % 3],
          to: numbers[n % 5] ?? "Desk",
        }),
      );
      await Promise.all([...calls, ...calls.slice(0, 5)].map((call) => store.callLog.add(call)));
      const started = (call) => Date.parse(call.startedAt);
      const ordered = calls.toReversed().sort((a, b) => started(b) - started(a));
      const maybe = (values) => fc.option(values, { nil: undefined });
      const time = maybe(fc.integer({ min: start - 1, max: start + 21 }));
      const queries = fc.record({
        owner: maybe(fc.constantFrom("acme", "zenith", "nobody")),
        number: maybe(fc.constantFrom(...numbers, "Desk", "+15559999")),
        since: time,
        until: time,
        limit: fc.integer({ min: 3, max: 100 }),
      });
      const property = fc.asyncProperty(queries, async (query) => {
        const { owner, number, since = 0, until = Infinity } = query;
        const expected = ordered
          .filter((call) => owner === undefined || call.owner === owner)
          .filter((call) => number === undefined || [call.from, call.to].includes(number))
          .filter((call) => started(call) >= since && started(call) < until);
        expect(await everyPage(store, query)).toEqual(expected);
      });
      await fc.assert(property, { seed: 12, numRuns: 60 });
    });

    test("a number is found in any spelling, behind many calls of one that ends alike", async () => {
      const { store } = await open();
      const wanted = loggedCall(Date.now() - 60_000, { from: "12125550100" });
      const others = upTo(2100).map((n) => loggedCall(Date.now() - n, { from: "+13125550100" }));
      await Promise.all([wanted, ...others].map((call) => store.callLog.add(call)));
      for (const number of ["+12125550100", "(212) 555-0100"])
        expect(await everyPage(store, { number, limit: 10 })).toEqual([wanted]);
    });

    test("a call past retention is gone", async () => {
      const { store } = await open({ callLogMs: 600_000 });
      const calls = [loggedCall(Date.now() - 700_000), loggedCall(Date.now())];
      await Promise.all(calls.map((call) => store.callLog.add(call)));
      expect(await store.callLog.page({ limit: 5 })).toEqual({ data: [calls[1]], next: null });
    });

    test.skipIf(!durable)("calls and cursors outlast a restart", async () => {
      const { store, reopen } = await open();
      const calls = upTo(3).map((n) => loggedCall(Date.now() - n * 1000));
      await Promise.all(calls.map((call) => store.callLog.add(call)));
      const { next } = await store.callLog.page({ limit: 1 });
      const { data } = await (await reopen()).callLog.page({ after: next, limit: 5 });
      expect(data).toEqual(calls.slice(1));
    });
  });

  describe(`${name}: journal`, () => {
    test("numbers events in the order appended, and keeps their tags", async () => {
      const { store } = await open();
      expect(await store.journal.span()).toEqual({ floor: 0, head: 0 });
      const events = upTo(1200).map((n) => digit("a", String(n)));
      const tag = { owner: "acme", foreign: true, notes: { state: "x" } } as const;
      await Promise.all(events.map((event) => store.journal.append(event, tag)));
      const expected = events.map((event: object, index) => ({
        ...tag,
        event: { ...event, seq: index + 1 },
      }));
      expect(await store.journal.read(0, 2000)).toEqual(expected);
      expect(await store.journal.span()).toEqual({ floor: 0, head: 1200 });
      expect([store.queued, store.fault]).toEqual([0, undefined]);
    });

    test("reads pages, of everyone or of one owner, and a call's latest", async () => {
      const { store } = await open();
      await fill(store, ["a", "b", null, "a", "a.b", "a"]);
      expect(seqs(await store.journal.read(1, 3))).toEqual([2, 3, 4]);
      expect(seqs(await store.journal.read(0, 2, "a"))).toEqual([1, 4]);
      expect(seqs(await store.journal.read(4, 9, "a"))).toEqual([6]);
      expect(await store.journal.read(6, 9)).toEqual([]);
      expect(await store.journal.read(0, 9, "nobody")).toEqual([]);
      expect(seqs(await store.journal.ofCall("call-of-a", 2))).toEqual([4, 6]);
      expect(await store.journal.ofCall("unknown", 2)).toEqual([]);
    });

    test("tells followers in order, of readable entries, though one follower throws", async () => {
      const { store } = await open();
      const reads = [];
      store.journal.follow(() => {
        throw new Error("a bug");
      });
      const stop = store.journal.follow(({ event }) =>
        reads.push(store.journal.read(event.seq - 1, 1)),
      );
      await fill(store, ["a", "b", "a"]);
      await eventually(() => expect(reads).toHaveLength(3));
      stop();
      await fill(store, ["a"]);
      expect((await Promise.all(reads)).flatMap(seqs)).toEqual([1, 2, 3]);
    });

    test("tells an owner's followers of its entries alone", async () => {
      const { store } = await open();
      await fill(store, ["a"]);
      const told = { a: [], b: [], all: [] };
      const stopFirst = store.journal.follow(() => {}, "a");
      store.journal.follow(({ event }) => told.a.push(event.seq), "a");
      store.journal.follow(({ event }) => told.b.push(event.seq), "b");
      store.journal.follow(({ event }) => told.all.push(event.seq));
      expect(store.journal.position("a")).toBe(1);
      stopFirst();
      stopFirst();
      await fill(store, ["b", null, "a", "c", "a"]);
      await eventually(() => expect(told).toEqual({ a: [4, 6], b: [2], all: [2, 3, 4, 5, 6] }));
    });

    test("reads all of an owner's entries from every place", async () => {
      const { store } = await open();
      // NATS counts a call's events in one way when they are neighbours, and in another when not.
      const runs = fc.sample(fc.tuple(fc.nat(29), fc.integer({ min: 1, max: 4 })), {
        seed: 15,
        numRuns: 40,
      });
      const calls = runs.flatMap(([call, length]) => Array(length).fill(call));
      const ownerOf = (call) => (call % 3 === 0 ? "a" : "b");
      await Promise.all(
        calls.map((call) => store.journal.append(digit(`c${call}`), { owner: ownerOf(call) })),
      );
      for (const owner of ["a", "b"]) {
        const own = upTo(calls.length).filter((seq) => ownerOf(calls[seq - 1]) === owner);
        const reads = upTo(calls.length).map((after) => store.journal.read(after, 999, owner));
        expect((await Promise.all(reads)).map(seqs)).toEqual(
          upTo(calls.length).map((after) => own.filter((seq) => seq > after)),
        );
      }
    });

    test("feeds a tenant from any place, in order and once, while events keep coming", async () => {
      const { store } = await open();
      const owners = upTo(900).map((seq) => (seq % 3 === 0 || seq > 850 ? "b" : "a"));
      await fill(store, owners.slice(0, 500));
      const feeds = [];
      for (let at = 500; at < owners.length; at += 100) {
        const filled = fill(store, owners.slice(at, at + 100));
        for (const after of [at - 500, undefined]) feeds.push(feedOf(store, "a", after));
        await filled;
      }
      for (const { got, from } of await Promise.all(feeds)) {
        const own = upTo(owners.length).filter((seq) => seq > from && owners[seq - 1] === "a");
        await eventually(() => expect(got).toEqual(own));
      }
    });

    test("feeds a tenant that becomes an operator, and a tenant again", async () => {
      const { store } = await open();
      const { feed, got } = await feedOf(store, "a");
      await feed.caughtUp;
      await fill(store, ["b", "a"]);
      await eventually(() => expect(got).toEqual([2]));
      const filled = fill(store, ["a", "b", "a"]);
      feed.changeOwner(undefined);
      await filled;
      await eventually(() => expect(got).toEqual([2, 3, 4, 5]));
      feed.changeOwner("a");
      await fill(store, ["b", "a"]);
      await eventually(() => expect(got).toEqual([2, 3, 4, 5, 7]));
    });

    test("refuses an event that JSON cannot hold, and no other", async () => {
      const { store } = await open();
      const appends = ["1", 2n, "3"].map((key) =>
        store.journal.append(digit("a", key), { owner: null }),
      );
      const results = await Promise.allSettled(appends);
      expect(results.map(({ status }) => status)).toEqual(["fulfilled", "rejected", "fulfilled"]);
      expect(seqs(await store.journal.read(0, 9))).toEqual([1, 2]);
    });

    test("keeps the newest maxEvents, and says when a cursor has expired", async () => {
      const { store } = await open({ maxEvents: 5 });
      await fill(store, Array(1205).fill("a"));
      await eventually(async () =>
        expect(await store.journal.span()).toEqual({ floor: 1200, head: 1205 }),
      );
      expect(await store.journal.read(1199, 9)).toBe("expired");
      expect(await store.journal.read(1199, 9, "a")).toBe("expired");
      expect(seqs(await store.journal.read(1200, 1))).toEqual([1201]);
    });
  });

  describe(`${name}: buckets`, () => {
    test("writes to a key take effect in order, and buckets are apart", async () => {
      const { store } = await open();
      const [one, two] = [store.bucket("one"), store.bucket("two")];
      await Promise.all([
        one.put("k", 1),
        one.delete("k"),
        one.put("k", { n: 3 }),
        one.put("x", 0),
        one.delete("x"),
      ]);
      expect([await one.get("k"), await one.get("x"), await two.get("k")]).toEqual([
        { n: 3 },
        undefined,
        undefined,
      ]);
    });

    test("of concurrent creates, one wins, and a deleted key is free again", async () => {
      const bucket = (await open()).store.bucket("keys");
      const won = await Promise.all(upTo(20).map((n) => bucket.create("k", n)));
      expect(won.filter(Boolean)).toHaveLength(1);
      expect(await bucket.get("k")).toBe(won.indexOf(true) + 1);
      await bucket.delete("k");
      expect(await bucket.create("k", 0)).toBe(true);
    });

    test("lists by prefix, in pages", async () => {
      const bucket = (await open()).store.bucket("keys");
      await Promise.all(
        ["b/2", "a/1", "b/1", "b/😀", "b0", "b/", "B/1"].map((key) => bucket.put(key, key)),
      );
      const keys = async (range) => (await bucket.list(range)).map(([key]) => key);
      expect(await keys({ prefix: "b/", limit: 9 })).toEqual(["b/", "b/1", "b/2", "b/😀"]);
      expect(await keys({ prefix: "b/", after: "b/1", limit: 1 })).toEqual(["b/2"]);
      expect(await keys({ prefix: "b/", after: "a", limit: 1 })).toEqual(["b/"]);
      expect(await keys({ prefix: "%", limit: 9 })).toEqual([]);
      expect(await bucket.list({ after: "", limit: 1 })).toEqual([["B/1", "B/1"]]);
    });

    test("any key and any JSON come back intact", async () => {
      const bucket = (await open()).store.bucket("keys");
      const anyKey = fc.oneof(
        fc.string({ unit: "binary", minLength: 1 }),
        fc.constantFrom("a\0b", "'\"\\", "a.*.>"),
      );
      const roundTrip = fc.asyncProperty(
        anyKey,
        fc.json({ stringUnit: "binary" }),
        async (key, json) => {
          await bucket.put(key, JSON.parse(json));
          expect(await bucket.get(key)).toEqual(JSON.parse(json));
          expect(await bucket.list({ prefix: key, limit: 1 })).toEqual([[key, JSON.parse(json)]]);
        },
      );
      await fc.assert(roundTrip, { seed: 4, numRuns: 60 });
    });

    test("an entry goes after its time to live, and frees its key", async () => {
      const bucket = (await open()).store.bucket("brief", { ttlMs: 200 });
      await bucket.put("k", 1);
      await eventually(async () => expect(await bucket.get("k")).toBeUndefined());
      expect(await bucket.list({ limit: 9 })).toEqual([]);
      expect(await bucket.create("k", 2)).toBe(true);
    });
  });

  describe(`${name}: consumers`, () => {
    test("a new one starts at the head, with its owner's entries, within its window", async () => {
      const { store } = await open();
      await fill(store, ["a"]);
      const { consumer, got, ack } = await consume(store, { owner: "a", window: 2 });
      await fill(store, ["a", "b", "a", "a", "b", "a"]);
      await eventually(() => expect(got).toEqual([2, 4]));
      expect(await consumer.backlog()).toBe(4);
      ack(4);
      ack(4);
      await eventually(() => expect(got).toEqual([2, 4, 5]));
      await eventually(async () => expect(await consumer.backlog()).toBe(3));
    });

    test("the next of its name gets the unacknowledged, and what came meanwhile", async () => {
      const { store } = await open();
      const first = await consume(store);
      await fill(store, ["a", "b", null]);
      await eventually(() => expect(first.got).toEqual([1, 2, 3]));
      first.ack(2);
      await first.consumer.close();
      await fill(store, ["a"]);
      const second = await consume(store);
      await eventually(() => expect(second.got).toEqual([1, 3, 4]));
      expect(first.got).toEqual([1, 2, 3]);
    });

    test("one that retention has overtaken goes on with what is left", async () => {
      const { store } = await open({ maxEvents: 2 });
      await (await consume(store)).consumer.close();
      await fill(store, ["a", "a", "a", "a"]);
      await eventually(async () => expect((await store.journal.span()).floor).toBe(2));
      const { got } = await consume(store);
      await eventually(() => expect(got).toEqual([3, 4]));
    });
  });

  if (!durable) return;

  describe(`${name}: reopened`, () => {
    test("has its id, events, buckets, consumers, and the writes pending at close", async () => {
      const { store, reopen } = await open();
      const first = await consume(store);
      await fill(store, ["a", "a"]);
      await eventually(() => expect(first.got).toEqual([1, 2]));
      first.ack(1);
      const pending = Promise.all([fill(store, ["a"]), store.bucket("b").put("k", 1)]);
      const again = await reopen();
      await pending;
      await expect(store.bucket("b").put("k", 2)).rejects.toMatchObject({ code: "unavailable" });
      expect(again.journal.id).toBe(store.journal.id);
      expect((await open()).store.journal.id).not.toBe(store.journal.id);
      expect(seqs(await again.journal.read(0, 9))).toEqual([1, 2, 3]);
      expect(await again.bucket("b").get("k")).toBe(1);
      const second = await consume(again);
      await eventually(() => expect(second.got).toEqual([2, 3]));
    });

    test("never repeats a seq, though retention emptied the journal", async () => {
      const { store, reopen } = await open({ retentionMs: 200 });
      await fill(store, ["a", "a"]);
      await eventually(async () =>
        expect(await store.journal.span()).toEqual({ floor: 2, head: 2 }),
      );
      const again = await reopen();
      expect(await again.journal.span()).toEqual({ floor: 2, head: 2 });
      await fill(again, ["a"]);
      expect((await again.journal.span()).head).toBe(3);
    });
  });
}
