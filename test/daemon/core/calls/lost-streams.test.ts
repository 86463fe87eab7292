import { expect, onTestFinished, test } from "vitest";
import { openSqliteStore } from "../../../../src/daemon/backend/standalone/sqlite.js";
import { Calls } from "../../../../src/daemon/core/calls/calls.js";
import { stderrLogger } from "../../../../src/log.js";

const uuid = "a-call";

test.each([
  ["alone", undefined],
  ["in a cluster", { switch: "127.0.0.1:8021", fence: () => true }],
])("the streams of a crashed daemon end once, for their tenant, %s", async (_, shared) => {
  const logger = stderrLogger("silent");
  const store = await openSqliteStore({ logger });
  onTestFinished(() => store.close());
  const open = () => new Calls({ store, logger, shared, ownerOfNumber: () => "acme" });
  const crashed = open();
  crashed.publish({ type: "call.initiated", uuid, direction: "inbound", from: "1", to: "2" });
  crashed.publish({ type: "stream.started", uuid, streamId: "stored" });
  crashed.publish({ type: "stream.started", uuid, streamId: "over" });
  await crashed.update(uuid, {});
  // The stored record trails these two.
  crashed.publish({ type: "stream.started", uuid, streamId: "journalled" });
  await crashed.publishDurably(
    { type: "stream.ended", uuid, streamId: "over", reason: "stopped" },
    crypto.randomUUID(),
    "acme",
  );
  expect(await crashed.get({ operator: true }, uuid)).not.toHaveProperty("streams");

  for (const restarted of [open(), open()]) {
    await restarted.load();
    await restarted.update(uuid, {});
  }
  const ends = (await store.journal.read(0, 100, "acme"))
    .filter(({ event }) => event.type === "stream.ended")
    .map(({ event }) => `${event.streamId} ${event.reason}`);
  expect(ends).toEqual(["over stopped", "stored lost", "journalled lost"]);
});
