import { rmSync } from "node:fs";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { openNatsStore } from "../../../../../src/daemon/backend/cluster/nats/store.js";
import { hasNats, startNats } from "../../../../support/nats.js";
import { digit, eventually, feedOf, fill, upTo } from "../../store-contract.js";
import { member } from "./member.js";

const STREAM = "callwire-journal";

/** Two daemons' stores, neither of which follows anything yet. */
async function pair(limits = {}) {
  const server = await startNats();
  const open = async () => {
    const parts = await member(server.url);
    const store = await openNatsStore({ ...parts, ...limits });
    onTestFinished(() => store.close());
    return { ...parts, store, admin: await parts.nats.admin() };
  };
  const [a, b] = await Promise.all([open(), open()]);
  const readers = () => a.admin.consumers.list(STREAM).next();
  return { server, a, b, readers };
}

describe.skipIf(!hasNats)("a daemon's reading of the shared journal", () => {
  test("is one consumer for each tenant that it follows, and none of the rest", async () => {
    const { a, b, readers } = await pair();
    await fill(b.store, ["x", "y"]);
    expect(await readers()).toEqual([]);
    const feeds = [await feedOf(a.store, "x"), await feedOf(a.store, "x")];
    const received = a.nats.connection.stats().inMsgs;
    await fill(b.store, [...Array(1000).fill("y"), "x"]);
    await eventually(() => expect(feeds.map(({ got }) => got)).toEqual([[1003], [1003]]));
    expect(a.nats.connection.stats().inMsgs - received).toBeLessThan(100);
    expect(await readers()).toMatchObject([{ config: { filter_subject: "callwire.journal.x.*" } }]);
  });

  test("ends a while after a tenant's last follower has gone", async () => {
    const { a, readers } = await pair();
    const stop = a.store.journal.follow(() => {}, "x");
    await expect.poll(readers).toHaveLength(1);
    vi.useFakeTimers({ toFake: ["setTimeout"] });
    stop();
    vi.advanceTimersByTime(10_000).useRealTimers();
    await expect.poll(readers).toEqual([]);
  });

  test("keeps up with the head although its tenant is quiet", async () => {
    const { a, b } = await pair();
    await feedOf(a.store, "x");
    await fill(b.store, Array(50).fill("y"));
    await eventually(() => expect(a.store.journal.position("x")).toBe(50));
  });

  test("loses and repeats nothing when its consumer is deleted, or NATS restarts", async () => {
    const { server, a, b, readers } = await pair();
    const { got } = await feedOf(a.store, "x");
    const burst = () =>
      fill(
        b.store,
        upTo(400).map((seq) => (seq % 2 ? "y" : "x")),
      );
    await burst();
    await expect.poll(readers).toHaveLength(1);
    await Promise.all([burst(), a.admin.consumers.delete(STREAM, (await readers())[0].name)]);
    await server.stop();
    await Promise.all([burst(), server.start()]);
    await eventually(() => expect(got).toEqual(upTo(600).map((half) => 2 * half)));
  });

  test("ends a quiet tenant's feed when NATS comes back empty", async () => {
    const { server, a, b } = await pair();
    await fill(b.store, ["x", "x"]);
    const { got } = await feedOf(a.store, "x");
    await server.stop();
    rmSync(server.folder, { recursive: true });
    await server.start();
    await eventually(() => expect(got).toEqual(["lost"]));
    await eventually(() => expect(b.store.journal.id).toBe(a.store.journal.id));
    const fresh = await feedOf(a.store, "x");
    await fill(b.store, ["x"]);
    await eventually(() => expect(fresh.got).toEqual([1]));
  });

  test("finds an event whose answer was lost, after NATS has forgotten its id", async () => {
    const { a, b } = await pair();
    await a.admin.streams.update(STREAM, { duplicate_window: 100_000_000 });
    const { jetstream } = a.nats;
    const publish = jetstream.publish.bind(jetstream);
    vi.spyOn(jetstream, "publish").mockImplementationOnce(async (...args) => {
      await publish(...args);
      // Ids are forgotten in the order stored, so this waits until a later one has been.
      const later = () => publish("callwire.journal.y.y", '{"event":{}}', { msgID: "later" });
      await later();
      await eventually(async () => expect((await later()).duplicate).toBe(false));
      throw new Error("The answer was lost.");
    });
    await a.store.journal.append(digit("call"), { owner: "x" });
    expect(await b.store.journal.read(0, 9, "x")).toHaveLength(1);
  });
});
