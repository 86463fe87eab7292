import { describe, expect, test } from "vitest";
import { acceptedCommandsIn } from "../../../../src/daemon/core/accepted/record.js";
import { BACKENDS, lastingStore, startCore } from "../../../support/backends.js";
import { useLab } from "../../../support/lab.js";

const lab = useLab();

describe.each(BACKENDS)("on %s", (backend) => {
  test("an outcome that was published just before a crash is not published again", async () => {
    const options = await lastingStore(lab, backend);
    const first = await startCore(lab, options);
    const closing = { kind: "completed", details: null };
    const shared = { version: 1, holder: "dead", tenant: "acme", name: "api", closing } as const;
    for (const [commandId, uuid] of [
      ["told", null],
      ["told of a call", "c1"],
      ["untold", null],
    ]) {
      const record = { ...shared, commandId, uuid, after: 0, sentAt: 0 };
      await acceptedCommandsIn(first.store).put(commandId, record);
      const body = { type: "command.completed", uuid, commandId, command: "api" } as const;
      if (commandId !== "untold")
        await first.calls.publishDurably({ ...body, result: {} }, commandId, "acme");
    }
    await first.close();

    const { store } = await startCore(lab, options);
    const left = () => acceptedCommandsIn(store).list({ limit: 10 });
    await expect.poll(left, { timeout: 20_000 }).toEqual([]);
    expect(await store.journal.read(0, 10, "acme")).toMatchObject([
      { event: { commandId: "told", result: {} } },
      { event: { commandId: "told of a call", result: {} } },
      { event: { commandId: "untold", error: { code: "outcome_unknown" } } },
    ]);
  });
});
