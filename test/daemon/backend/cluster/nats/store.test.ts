import { rmSync } from "node:fs";
import { Kvm } from "@nats-io/kv";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { openNatsStore } from "../../../../../src/daemon/backend/cluster/nats/store.js";
import { openKv } from "../../../../../src/daemon/backend/cluster/nats/streams.js";
import { hasNats, startNats } from "../../../../support/nats.js";
import { digit, eventually, fill, loggedCall, seqs, upTo } from "../../store-contract.js";
import { member } from "./member.js";

const UNAVAILABLE = { code: "unavailable" };

async function daemon(config) {
  const parts = await member(config);
  const store = await openNatsStore(parts);
  onTestFinished(() => store.close());
  const heard = [];
  store.journal.follow((entry) => heard.push(entry));
  async function consume(options = {}) {
    const got = [];
    const acks = new Map();
    const handle = ({ event }, acknowledge) => {
      got.push(event.seq);
      acks.set(event.seq, acknowledge);
    };
    const consumer = await store.consume({ name: "acme/hook", window: 10_000, handle, ...options });
    return { got, acks, consumer };
  }
  return { ...parts, store, heard, consume };
}

async function pair() {
  const server = await startNats();
  const [a, b] = await Promise.all([daemon(server.url), daemon(server.url)]);
  return { server, a, b };
}

describe.skipIf(!hasNats)("two stores on one NATS", () => {
  test("share one journal, which stores an event once, and their buckets", async () => {
    const { server, a, b } = await pair();
    const event = digit("call");
    await Promise.all([a, b].map(({ store }) => store.journal.append(event, { owner: null })));
    await Promise.all([fill(a.store, ["x", "y"]), fill(b.store, ["x"])]);
    await eventually(() => expect([seqs(a.heard), b.heard]).toEqual([upTo(4), a.heard]));
    expect(a.store.journal.id).toBe(b.store.journal.id);
    expect(await b.store.journal.read(99, 9)).toEqual([]);
    const won = await Promise.all([a, b].map(({ store }) => store.bucket("keys").create("k", 1)));
    expect(won.sort()).toEqual([false, true]);
    const other = await daemon({ servers: server.url, name: "other" });
    expect([
      (await other.store.journal.span()).head,
      await other.store.bucket("keys").get("k"),
    ]).toEqual([0, undefined]);
  });

  test("one reads, and when it dies the other gets the unacknowledged, in order", async () => {
    const { a, b } = await pair();
    const first = await a.consume();
    await fill(b.store, Array(3000).fill("x"));
    await eventually(() => expect(first.got).toEqual(upTo(3000)));
    const second = await b.consume();
    for (const [seq, acknowledge] of first.acks) if (seq % 3 === 0) acknowledge();
    await eventually(async () => expect(await second.consumer.backlog()).toBe(2000));
    expect(second.got).toEqual([]);
    await a.nats.connection.close();
    await fill(b.store, ["x"]);
    await eventually(() => expect(second.got).toEqual(upTo(3001).filter((seq) => seq % 3 !== 0)));
    for (const acknowledge of second.acks.values()) acknowledge();
    await eventually(async () => expect(await second.consumer.backlog()).toBe(0));
    expect(second.got).toHaveLength(2001);
  });

  test("a reader that loses its lease is told to drop its entries, which come again", async () => {
    const server = await startNats();
    const reader = await daemon(server.url);
    let revoked = 0;
    const { got } = await reader.consume({ onRevoked: () => revoked++ });
    await fill(reader.store, ["x", "y"]);
    await eventually(() => expect(got).toEqual([1, 2]));
    await server.stop();
    await expect.poll(() => revoked).toBe(1);
    await server.start();
    await expect.poll(() => got).toEqual([1, 2, 1, 2]);
  });

  test("a consumer's owner can change", async () => {
    const { a } = await pair();
    await (await a.consume({ owner: "x" })).consumer.close();
    await fill(a.store, ["x", "y"]);
    const { got } = await a.consume();
    await eventually(() => expect(got).toEqual([1, 2]));
  });

  test.each(["killed", "frozen"])(
    "while NATS is %s buckets fail and appends wait; nothing is lost",
    async (how) => {
      const { server, a, b } = await pair();
      const bucket = a.store.bucket("keys");
      await bucket.put("k", 1);
      const { got } = await b.consume();
      const append = (n) => a.store.journal.append(digit("call", n), { owner: null });
      const appends = upTo(3000).map(append);
      await appends[600];
      if (how === "killed") await server.stop();
      else await server.freeze();
      await expect(bucket.get("k")).rejects.toMatchObject(UNAVAILABLE);
      await eventually(() =>
        expect([a.nats.up, a.store.fault]).toEqual([false, "NATS is out of reach"]),
      );
      await expect(bucket.put("k", 2)).rejects.toMatchObject(UNAVAILABLE);
      await expect(bucket.list({ limit: 1 })).rejects.toMatchObject(UNAVAILABLE);
      appends.push(append(3001));
      expect(a.store.queued).toBeGreaterThan(0);
      if (how === "killed") await server.start();
      else server.thaw();
      await Promise.all(appends);
      await eventually(() =>
        expect([seqs(a.heard), seqs(b.heard), got]).toEqual(Array(3).fill(upTo(3001))),
      );
      expect(b.heard.map(({ event }) => event.digit)).toEqual(upTo(3001));
      expect([await bucket.get("k"), a.store.fault, a.store.queued]).toEqual([1, undefined, 0]);
    },
  );

  test("open a bucket that the other made at the same moment", async () => {
    const { a } = await pair();
    // The loser of that race is told, rarely, that its subjects are taken. This gets the same
    // refusal on demand.
    const { streams } = await a.nats.admin();
    await streams.add({ name: "first", subjects: ["taken"] });
    const refusal = await streams
      .add({ name: "second", subjects: ["taken"] })
      .catch((error) => error);
    expect(refusal.message).toContain("subjects overlap");
    const create = vi.spyOn(Kvm.prototype, "create").mockRejectedValueOnce(refusal);
    onTestFinished(() => create.mockRestore());
    expect((await openKv(a.nats, "raced")).stream).toBe("KV_callwire-raced");
  });

  test("start a new journal if NATS comes back empty", async () => {
    const { server, a, b } = await pair();
    const { id } = a.store.journal;
    await Promise.all([fill(a.store, ["x", "x"]), a.store.bucket("keys").put("k", 1)]);
    await eventually(() => expect(b.heard).toHaveLength(2));
    await server.stop();
    rmSync(server.folder, { recursive: true });
    await server.start();
    await fill(a.store, ["x"]);
    await eventually(() => expect(seqs(b.heard)).toEqual([1, 2, 1]));
    expect([a.store.journal.id === id, await a.store.bucket("keys").create("k", 2)]).toEqual([
      false,
      true,
    ]);
  });

  test("start a new call log if NATS comes back empty", async () => {
    const { server, a, b } = await pair();
    const [lost, kept] = [loggedCall(Date.now()), loggedCall(Date.now())];
    const logged = async () => (await b.store.callLog.page({ limit: 5 })).data;
    await a.store.callLog.add(lost);
    expect(await logged()).toEqual([lost]);
    await server.stop();
    rmSync(server.folder, { recursive: true });
    const added = a.store.callLog.add(kept);
    await server.start();
    await added;
    await eventually(async () => expect(await logged()).toEqual([kept]));
  });

  test("page through 10,000 keys, and sweep what deletes leave", async () => {
    const { a, b } = await pair();
    const bucket = a.store.bucket("many");
    const keys = upTo(10_000).map((n) => `t/${String(n).padStart(5, "0")}`);
    for (let at = 0; at < 10_000; at += 500)
      await Promise.all(keys.slice(at, at + 500).map((key) => bucket.put(key, 0)));
    const page = await b.store
      .bucket("many")
      .list({ prefix: "t/", after: keys[4999], limit: 1000 });
    expect(page.map(([key]) => key)).toEqual(keys.slice(5000, 6000));
    for (let at = 0; at < 2000; at += 500)
      await Promise.all(keys.slice(at, at + 500).map((key) => bucket.delete(key)));
    const { streams } = await a.nats.admin();
    await eventually(async () =>
      expect((await streams.info("KV_callwire-store-many")).state.messages).toBe(9000),
    );
    expect(await bucket.list({ limit: 1 })).toEqual([[keys[2000], 0]]);
  });

  test("take very long keys, and refuse an event that NATS would not", async () => {
    const { store } = (await pair()).a;
    const key = "é".repeat(5000);
    await store.bucket("keys").put(key, 1);
    expect(await store.bucket("keys").list({ prefix: "é", limit: 9 })).toEqual([[key, 1]]);
    expect(await store.journal.ofCall(key, 1)).toEqual([]);
    await expect(
      store.journal.append(digit("a", "x".repeat(2e6)), { owner: null }),
    ).rejects.toThrow("max_payload");
    await fill(store, ["x"]);
  });

  test("refuse a journal in another format", async () => {
    const parts = await member((await startNats()).url);
    await (await parts.nats.admin()).streams.add({
      name: "callwire-journal",
      description: "callwire format 2",
    });
    await expect(openNatsStore(parts)).rejects.toThrow("another version of callwire");
  });
});
