import { execFileSync } from "node:child_process";
import { mkdtempSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { connectTo, prepareQuery } from "../../../../src/daemon/backend/standalone/connection.js";
import { openSqliteStore } from "../../../../src/daemon/backend/standalone/sqlite.js";
import { stderrLogger } from "../../../../src/log.js";
import { copyIntoNats } from "../../../release/stores/nats-copy.js";
import { BACKENDS, lastingStore } from "../../../support/backends.js";
import { root } from "../../../support/cli.js";
import { nextEvent, useLab } from "../../../support/lab.js";
import { hasNats, startNats } from "../../../support/nats.js";
import { NUMBERS, ringNumber, TENANT_TOKENS, twoTenants } from "../../../support/tenants.js";
import { digit, loggedCall, upTo } from "../../backend/store-contract.js";
import { startApi } from "../../http/client.js";

const lab = useLab();
const DAY_MS = 86_400_000;
const token = TENANT_TOKENS.acme;
const logger = stderrLogger("silent");
const ids = ({ body }) => body.data.map(({ uuid }) => uuid);

/** Has acme take a call and end it, and resolves as soon as acme hears of the end. */
async function endedCall(acme, { answer = true } = {}) {
  const { uuid } = await ringNumber(lab, acme, NUMBERS.acme);
  if (answer) await acme.call(uuid).answer();
  const ended = nextEvent(acme, "call.hangup", { uuid });
  await acme.call(uuid).hangup();
  return ended;
}

describe.each(BACKENDS)("on %s", (backend) => {
  test("a call is in the log once its hangup is heard, on any daemon", async () => {
    const config = { tenants: twoTenants(lab), ...(await lastingStore(lab, backend)) };
    const first = await startApi(lab, config);
    const api = backend === "nats" ? await startApi(lab, config) : first;
    const acme = await first.remote({ token });
    const log = (query = "") => api.request(`/v1/calls?state=ended&${query}`, { token });
    await ringNumber(lab, acme, NUMBERS.acme);
    const [older, newer] = [await endedCall(acme), await endedCall(acme, { answer: false })];

    const { data } = (await log()).body;
    expect(data).toMatchObject([
      { uuid: newer.uuid, state: "ended", talkMs: 0, durationMs: newer.durationMs },
      { uuid: older.uuid, owner: "acme", to: NUMBERS.acme, talkMs: older.talkMs },
    ]);
    expect(data[1]).toEqual((await api.request(`/v1/calls/${older.uuid}`, { token })).body);
    expect(ids(await log(`since=${data[0].startedAt}`))).toEqual([newer.uuid]);
    expect(ids(await log(`until=${data[0].startedAt.replace("Z", "+00:00")}`))).toEqual([
      older.uuid,
    ]);
    expect(ids(await log(`number=${NUMBERS.acme}&since=2020-01-01`))).toHaveLength(2);
    expect(ids(await log("number=5559999"))).toEqual([]);
    const { next } = (await log("limit=1")).body;
    expect((await log(`limit=1&after=${next}`)).body).toEqual({ data: [data[1]], next: null });
  });

  test("events are filtered by call and by type, in pages and in subscriptions", async () => {
    const config = { tenants: twoTenants(lab), ...(await lastingStore(lab, backend)) };
    const api = await startApi(lab, config);
    const [acme, live, resumed] = [await api.remote({ token }), await api.rpc(), await api.rpc()];
    await live.call("events.subscribe", { type: ["call.parked", "playback.*"] });
    const [one, two] = [await endedCall(acme), await endedCall(acme)];
    const page = async (query) => (await api.request(`/v1/events?${query}`, { token })).body;
    const { data: all } = await page("");

    expect((await page(`uuid=${two.uuid}`)).data).toEqual(
      all.filter(({ uuid }) => uuid === two.uuid),
    );
    const start = await page("type=call.hangup&limit=1");
    expect(start.data).toEqual([one]);
    expect(await page(`type=call.hangup&after=${start.next}`)).toMatchObject({
      data: [two],
      next: null,
    });
    expect((await page(`uuid=${one.uuid}&type=call.ans*,call.hangup`)).data).toMatchObject([
      { type: "call.answered" },
      one,
    ]);

    await resumed.call("events.subscribe", { after: 0, uuid: two.uuid, type: "call.hangup" });
    await resumed.until(({ method }) => method === "event");
    expect(resumed.events).toEqual([two]);
    await live.until(({ params }) => params?.uuid === two.uuid);
    expect(live.events.map(({ type }) => type)).toEqual(["call.parked", "call.parked"]);
  });
});

test("a wrong parameter is refused by name", async () => {
  const api = await startApi(lab);
  for (const [path, field, detail] of [
    ["calls?state=over", "state", "live, ended"],
    ["calls?number=1", "number", "needs state=ended"],
    ["calls?state=ended&since=yesterday", "since", "a date such as"],
    ["calls?state=ended&until=2026-02-30", "until", "a date such as"],
    ["calls?state=ended&until=2026-02-03T09:00:00", "until", "with its zone"],
    ["calls?state=ended&number=", "number", "empty"],
    ["calls?state=ended&after=abc", "after", "next of a page"],
    ["events?type=call.hungup", "type", 'Did you mean "call.hangup"'],
    ["events?type=", "type", "no type of event"],
  ]) {
    const { status, body } = await api.request(`/v1/${path}`);
    expect([status, body.field, body.detail]).toEqual([
      422,
      field,
      expect.stringContaining(detail),
    ]);
  }
  const { error } = await (await api.rpc()).call("events.subscribe", { type: "hangup" });
  expect(error.data.field).toBe("type");
});

test("a search for a rare type stops after 10,000 events, and says where", async () => {
  const config = await lastingStore(lab, "sqlite");
  const store = await openSqliteStore({ folder: config.data, logger });
  const held = { ...(digit("a") as object), type: "call.held" } as never;
  const events = [...upTo(10_500).map(() => digit("a")), held];
  await Promise.all(events.map((event) => store.journal.append(event, { owner: null })));
  await store.close();
  const api = await startApi(lab, config);
  const page = async (after) =>
    (await api.request(`/v1/events?type=call.held&after=${after}`)).body;
  expect(await page(0)).toMatchObject({ data: [], next: 10_000, seq: 10_000 });
  expect(await page(10_000)).toMatchObject({ data: [{ seq: 10_501 }], next: null });
});

test("calls past callLog.retentionDays are deleted from the disk", async () => {
  const config = await lastingStore(lab, "sqlite");
  const open = () => openSqliteStore({ folder: config.data, logger });
  const calls = [loggedCall(Date.now() - DAY_MS), loggedCall(Date.now() - 3 * DAY_MS)];
  const filled = await open();
  await Promise.all(calls.map(filled.callLog.add));
  await filled.close();
  const api = await startApi(lab, { ...config, callLog: { retentionDays: 2 } });
  expect(ids(await api.request("/v1/calls?state=ended"))).toEqual([calls[0].uuid]);
  const reader = connectTo(join(config.data, "callwire.db"));
  onTestFinished(() => reader.close());
  const count = await prepareQuery(reader, "SELECT count(*) AS json FROM call_log");
  await expect.poll(() => count()).toBe(1);
});

describe("what 0.1.0 stored", () => {
  const record = (name: string) => join(root, "test/release/records/0.1.0", name);
  const read = (name: string) => JSON.parse(readFileSync(record(name), "utf8"));

  async function expectLogged(kind: string, config, ageMs: number) {
    const { writtenAt, seq } = read(`${kind}-notes.json`);
    const now = Date.parse(writtenAt) + ageMs;
    vi.useFakeTimers({ toFake: ["Date"], now, shouldAdvanceTime: true });
    onTestFinished(() => void vi.useRealTimers());
    const api = await startApi(lab, config);
    const { data: events } = (await api.request("/v1/events?limit=1000")).body;
    const stored = (type) => events.filter((event) => event.seq <= seq && event.type === type);
    const began = new Set(stored("call.initiated").map(({ uuid }) => uuid));
    const hangups = stored("call.hangup").filter(({ uuid }) => began.has(uuid));
    expect(hangups.length).toBeGreaterThan(2);

    const { data } = (await api.request("/v1/calls?state=ended")).body;
    for (const { uuid, time, cause } of hangups) {
      const answer = stored("call.answered").find((event) => event.uuid === uuid);
      const talkMs = Date.parse(time) - Date.parse(answer?.time ?? time);
      expect(data.filter((call) => call.uuid === uuid)).toMatchObject([
        { endedAt: time, cause, talkMs },
      ]);
    }
    expect(data.find(({ uuid }) => uuid === "busy").owner).toBe("acme");
  }

  test.each([
    ["a minute", 60_000],
    ["two days", 2 * DAY_MS],
  ])("in SQLite %s ago is in the log", async (_, ageMs) => {
    const folder = mkdtempSync(join(lab.folder, "old-"));
    const archive = record("sqlite-store.tar.gz");
    execFileSync("tar", ["--no-same-owner", "-xzf", archive, "-C", folder]);
    await expectLogged("sqlite", { data: join(folder, "data") }, ageMs);
  });

  test.skipIf(!hasNats)("in NATS is in the log", async () => {
    const { url } = await startNats();
    await copyIntoNats(url, read("nats-store.json"));
    await expectLogged("nats", { nats: { servers: url, name: "calls" } }, 60_000);
  });
});
