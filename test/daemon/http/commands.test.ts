import { mkdtempSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { TOKENS } from "../../support/daemon.js";
import { onceSent } from "../../support/deadlines.js";
import { tone, useLab } from "../../support/lab.js";
import { ASYNC, startApi } from "./client.js";

const lab = useLab();
const keyed = (key, more = {}) => ({ headers: { "idempotency-key": key, ...more } });

test("a command gives its result, and a fault its code, field and status", async () => {
  const api = await startApi(lab);
  const uuid = await api.call();
  const played = await api.post("play", { uuid, audio: tone(40) });
  expect([played.status, played.body]).toEqual([200, { result: { status: "completed" } }]);
  const wrong = await api.post("play", { uuid, audoi: "x" });
  expect(wrong.headers.get("content-type")).toBe("application/problem+json");
  expect(wrong).toMatchObject({ status: 422, body: { code: "invalid_command", field: "audoi" } });
  expect(await api.post("playy", {})).toMatchObject({
    status: 404,
    body: { detail: expect.stringContaining('"play"') },
  });
  expect(await api.post("hangup", { uuid: "gone" })).toMatchObject({
    status: 404,
    body: { code: "no_such_call" },
  });
  expect(await api.post("api", { command: "status" }, { token: TOKENS.acme })).toMatchObject({
    status: 403,
  });
  const late = await onceSent(
    () => api.post("play?deadlineMs=100", { uuid, audio: tone(20_000) }),
    ({ body }) => body.code,
  );
  expect(late).toMatchObject({ status: 504, body: { code: "timeout" } });
  expect(await api.post("play?deadlineMs=0", {})).toMatchObject({
    status: 422,
    body: { field: "deadlineMs" },
  });
});

test("a client that disconnects does not stop its command", async () => {
  const api = await startApi(lab);
  const uuid = await api.call();
  const leaving = new AbortController();
  const sent = api.post("play", { uuid, audio: tone(600) }, { signal: leaving.signal });
  await api.event({ type: "playback.started", uuid });
  leaving.abort();
  await expect(sent).rejects.toThrow();
  expect(await api.event({ type: "playback.ended", uuid })).toMatchObject({ status: "completed" });
});

test("a tenant's unsettled commands are bounded", async () => {
  const api = await startApi(lab, { limits: { inFlight: 1 } });
  const uuid = await api.call();
  await api.post("play", { uuid, audio: tone(20_000) }, { headers: ASYNC });
  const refused = await api.post("stop", { uuid }, { headers: ASYNC });
  expect([refused.status, refused.body.code, refused.headers.get("retry-after")]).toEqual([
    429,
    "overloaded",
    "1",
  ]);
});

describe("respond-async", () => {
  test("gives the ids now and the ending later, once", async () => {
    const api = await startApi(lab);
    const dial = () =>
      api.post("dial", { to: lab.sip("answer") }, keyed("k", { prefer: "wait=1, respond-async" }));
    const [first, second] = await Promise.all([dial(), dial()]);
    expect([first.status, second.status, second.body]).toEqual([202, 202, first.body]);
    const { commandId, uuid } = first.body;
    expect(await api.event({ commandId })).toMatchObject({
      uuid,
      command: "dial",
      result: { uuid, status: "answered" },
    });
    expect((await dial()).body).toEqual(first.body);
    expect((await api.post("dial", { to: lab.sip("answer") }, keyed("k"))).body.result.uuid).toBe(
      uuid,
    );

    const missing = await api.post("play", { uuid, audio: "/no/such.wav" }, { headers: ASYNC });
    expect((await api.event({ commandId: missing.body.commandId })).error.code).toBe("media_error");
    expect(api.events().filter((event) => event.type === "command.completed")).toHaveLength(2);
  });

  test("answers a refusal at once, with no event", async () => {
    const api = await startApi(lab);
    const uuid = await api.call();
    for (const headers of [ASYNC, keyed("k", ASYNC).headers]) {
      expect((await api.post("hangup", { uuid }, { token: TOKENS.acme, headers })).status).toBe(
        404,
      );
      expect(
        (await api.post("dial", { to: "+15550100" }, { token: TOKENS.acme, headers: ASYNC }))
          .status,
      ).toBe(403);
    }
    const { body } = await api.post("api", { command: "status" }, { headers: ASYNC });
    expect(await api.event({ type: "command.completed" })).toMatchObject({
      commandId: body.commandId,
      uuid: null,
    });
  });
});

describe("an idempotency key", () => {
  test("places one call, however it is repeated", async () => {
    const data = mkdtempSync(join(lab.folder, "data-"));
    const api = await startApi(lab, { data });
    const fields = { to: lab.sip("answer"), callerName: "Once" };
    const answers = await Promise.all([1, 2, 3, 4].map(() => api.post("dial", fields, keyed("k"))));
    expect(answers[0].body.result.status).toBe("answered");
    expect(new Set(answers.map(({ body }) => body.result.uuid)).size).toBe(1);
    expect(answers.filter(({ headers }) => headers.has("idempotent-replayed"))).toHaveLength(3);
    const other = await api.post("dial", { ...fields, callerName: "Twice" }, keyed("k"));
    expect(other).toMatchObject({ status: 422, body: { field: "Idempotency-Key" } });
    expect(
      (await api.post("api", { command: "status" }, { token: TOKENS.acme, ...keyed("k") })).status,
    ).toBe(403);
    expect((await api.post("dial", fields, keyed("k".repeat(256)))).body.field).toBe(
      "Idempotency-Key",
    );

    await api.close();
    const restarted = await startApi(lab, { data });
    const reordered = { callerName: "Once", to: fields.to };
    expect((await restarted.post("dial", reordered, keyed("k"))).body).toEqual(answers[0].body);
  });

  test("keeps a sensitive gather's digits out of the store, the events and the log", async () => {
    const data = mkdtempSync(join(lab.folder, "data-"));
    const api = await startApi(lab, { data });
    const uuid = await api.call();
    const digits = "4929173650281";
    const fields = { uuid, audio: tone(5000), sensitive: true };
    expect((await api.post("gather", fields, { headers: ASYNC })).body.field).toBe("sensitive");
    const gathered = api.post("gather", fields, keyed("pin"));
    await api.event({ type: "playback.started", uuid });
    await lab.press(uuid, `${digits}#`);
    expect((await gathered).body.result).toEqual({ digits, status: "valid" });
    expect((await api.post("gather", fields, keyed("pin"))).body.result.digits).toBe(digits);
    await api.event({ type: "gather.ended", uuid });

    const files = readdirSync(data).map((name) => readFileSync(join(data, name), "latin1"));
    expect(files.join()).toContain("gather.ended");
    expect(JSON.stringify([files, api.logs, api.events()])).not.toContain(digits);
    await api.close();
    const restarted = await startApi(lab, { data });
    expect((await restarted.post("gather", fields, keyed("pin"))).body).toEqual({
      result: { status: "valid" },
    });
  });
});
