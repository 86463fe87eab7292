import { connect, listen } from "callwire";
import { FakeCommander } from "callwire/testing";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { BACKENDS, lastingStore } from "../support/backends.js";
import { startDaemon } from "../support/daemon.js";
import { eachHost, later } from "../support/hosts.js";
import { nextEvent, tone, useLab } from "../support/lab.js";
import { callFromPhone, openPhone } from "../support/phone/index.js";
import { TcpProxy } from "../support/proxy.js";
import { NUMBERS, TENANT_TOKENS, twoTenants } from "../support/tenants.js";

const lab = useLab();
const SHOWN = {
  "X-Ticket-ID": "4711",
  "x-lower": `it's "100%41" \\ Zoë; a=b, c`,
  "X-List": "ARRAY::a|:b",
  Diversion: "<sip:%2B15550123@127.0.0.1>;reason=no-answer",
  "User-to-User": "56a390f3d2b7;encoding=hex",
};
const SENT = { ...SHOWN, "P-Charge-Info": "<sip:secret@127.0.0.1>", Privacy: "id" };
const DETAILS = { withheld: true, headers: SHOWN };

const seen = (type: string, uuid: string) =>
  vi.waitUntil(
    () => lab.events.find((event) => event.type === type && event.uuid === uuid),
    15_000,
  );
const msBetween = (first: string, second: string) => Date.parse(second) - Date.parse(first);
/** The switch stamps an event a moment after the step that it reports. */
const about = (ms: number) => expect.toSatisfy((value) => Math.abs(value - ms) < 150);
const aboutAt = (time: string) => expect.toSatisfy((at) => Math.abs(msBetween(at, time)) < 150);
const notes = async () => (await lab.api("global_getvar")).match(/^callwire_ended_.*/gm) ?? [];

async function parkedCall(to = NUMBERS.acme, headers = SENT) {
  const parked = lab.next("call.parked", { to });
  const caller = await callFromPhone(lab, to, { headers });
  const event = await parked;
  return { caller, event, uuid: event.uuid, call: lab.commander.call(event.uuid) };
}

const isListed = (uuid: string) =>
  expect
    .poll(() => lab.commander.calls())
    .toContainEqual(expect.objectContaining({ uuid, parked: true }));

describe("the INVITE's headers", () => {
  eachHost(lab, "reach a flow as they were sent", async ({ takeCall }) => {
    const { call } = await takeCall({ headers: SENT });
    expect(call.headers).toEqual(SHOWN);
    expect((await seen("call.initiated", call.uuid)).headers).toEqual(SHOWN);
  });

  test("reach a tenant, and the list of live calls", async () => {
    const daemon = await startDaemon(lab, { tenants: twoTenants(lab) });
    const acme = await daemon.remote({ token: TENANT_TOKENS.acme });
    const events = [nextEvent(acme, "call.initiated"), nextEvent(acme, "call.parked")];
    const { uuid } = await parkedCall();
    for (const event of await Promise.all(events)) expect(event.headers).toEqual(SHOWN);
    await isListed(uuid);
    const late = await connect(lab.url);
    onTestFinished(() => late.close());
    expect((await late.calls()).find((call) => call.uuid === uuid)).toMatchObject(DETAILS);
  });

  test("do not take in those that the switch is to send", async () => {
    const { uuid } = await parkedCall("7000", {});
    await lab.api("uuid_setvar", `${uuid} sip_h_X-Carrier-Key secret`);
    const again = lab.next("call.parked", { uuid, to: "7001" });
    await lab.api("uuid_transfer", `${uuid} 7001`);
    expect((await again).headers).toEqual({});

    const phone = await openPhone(lab);
    const dialled = await lab.commander
      .call(uuid)
      .dial({ to: phone.to, variables: { "sip_h_X-Carrier-Key": "secret" } });
    expect((await seen("call.initiated", dialled.uuid)).headers).toEqual({});
  });

  const setSecret = (uuid: string) => lab.api("uuid_setvar", `${uuid} sip_h_X-Carrier-Key secret`);
  const resumed = (commander, to = NUMBERS.acme) =>
    new Promise((resolve) => commander.onCall({ to, existing: true }, resolve));

  test.each([
    ["ringing", "", SHOWN],
    ["answered", "answer,", {}],
  ])("under listen, leave out the dialplan's on a call that is %s", async (_, first, expected) => {
    const [taken, take] = later();
    const server = await listen({ port: 0 }, take);
    onTestFinished(() => server.close());
    const { uuid } = await parkedCall("7000");
    const steps = `set:sip_h_X-Carrier-Key=secret,${first}socket:127.0.0.1:${server.port} async full`;
    await lab.api("uuid_transfer", `${uuid} '${steps}' inline`);
    expect((await taken).headers).toEqual(expected);
  });

  test("pass from one service to the next, without the dialplan's", async () => {
    const old = await connect(lab.url);
    const taken = resumed(old);
    const { uuid, call } = await parkedCall();
    await taken;
    await setSecret(uuid);
    await call.answer();
    await old.close();
    const next = await connect(lab.url);
    onTestFinished(() => next.close());
    expect((await resumed(next)).headers).toEqual(SHOWN);
  });

  test.each(BACKENDS)("outlast a daemon, and a tenant sees no others (%s)", async (backend) => {
    const config = { tenants: twoTenants(lab), ...(await lastingStore(lab, backend)) };
    const first = await startDaemon(lab, config);
    const noted = nextEvent(await first.remote(), "call.parked");
    const known = await parkedCall();
    await noted;
    await first.close();
    const [ringing, answered] = [await parkedCall(), await parkedCall()];
    for (const { uuid } of [known, ringing, answered]) await setSecret(uuid);
    for (const { call } of [known, answered]) await call.answer();
    await isListed(answered.uuid);

    const daemon = await startDaemon(lab, config);
    const get = async (path: string, token: string) => {
      const headers = { authorization: `Bearer ${token}` };
      return (await fetch(`${daemon.http}/v1/${path}`, { headers })).json();
    };
    await expect
      .poll(() => get("switches", TENANT_TOKENS.ops))
      .toMatchObject({ data: [{ calls: 3 }] });
    const given = {};
    (await daemon.remote({ token: TENANT_TOKENS.acme })).onCall({ existing: true }, (call) => {
      given[call.uuid] = call.headers;
    });
    await expect
      .poll(() => given)
      .toEqual({ [known.uuid]: SHOWN, [ringing.uuid]: SHOWN, [answered.uuid]: {} });
    for (const path of ["calls", "events"])
      expect(JSON.stringify(await get(path, TENANT_TOKENS.acme))).not.toContain("Carrier-Key");
  });

  test("are numbered when repeated, and end at 8 kB", async () => {
    const repeated = await parkedCall("7000", { "X-Tag": "a", "x-tag": "b" });
    expect(repeated.event.headers).toEqual({ "X-Tag": "a", "x-tag-1": "b" });
    const long = "v".repeat(5000);
    const large = await parkedCall("7001", { "X-A": long, "X-B": long, "X-C": "c" });
    expect(large.event.headers).toEqual({ "X-A": long, "X-C": "c" });
  });
});

describe("a call's lengths", () => {
  test("count from its start and from its answer, across a transfer", async () => {
    const { uuid, call, caller } = await parkedCall();
    await call.ring();
    await lab.api("msleep", "300");
    await call.answer();
    await lab.api("uuid_transfer", `${uuid} 7001`);
    await lab.api("msleep", "300");
    caller.hangup();
    const [began, answered, ended] = await Promise.all(
      ["call.initiated", "call.answered", "call.hangup"].map((type) => seen(type, uuid)),
    );
    expect(ended.durationMs).toEqual(about(msBetween(began.time, ended.time)));
    expect(ended.talkMs).toEqual(about(msBetween(answered.time, ended.time)));
    expect(ended.durationMs - ended.talkMs).toBeGreaterThanOrEqual(290);
    expect(ended).not.toHaveProperty("recovered");
  });

  test("have no talk if it was not answered", async () => {
    const { uuid, call } = await parkedCall();
    await call.reject();
    expect(await seen("call.hangup", uuid)).toMatchObject({
      talkMs: 0,
      durationMs: expect.any(Number),
    });
  });

  test("are on a FakeCommander's hangup, as headers are on its calls", async () => {
    vi.useFakeTimers({ toFake: ["Date"] });
    onTestFinished(() => void vi.useRealTimers());
    const fake = new FakeCommander();
    const ended = nextEvent(fake, "call.hangup");
    let headers = null;
    fake.onCall(async (call) => {
      ({ headers } = call);
      vi.advanceTimersByTime(2000);
      await call.answer();
      vi.advanceTimersByTime(5000);
      await call.hangup();
    });
    await fake.ringIn({ headers: SHOWN });
    expect(headers).toEqual(SHOWN);
    expect(await ended).toMatchObject({ durationMs: 7000, talkMs: 5000 });
  });
});

describe("while the daemon is away", () => {
  const get = async (daemon, path: string) => {
    const headers = { authorization: `Bearer ${TENANT_TOKENS.acme}` };
    return (await fetch(`${daemon.http}/v1/${path}`, { headers })).json();
  };
  const hasHook = (uuid: string) =>
    expect.poll(() => lab.api("uuid_getvar", `${uuid} api_reporting_hook`)).toMatch(/callwire/);

  /** One call is answered and ends during the outage, and another begins and is answered. */
  async function outage(leave: () => Promise<unknown>, comeBack: () => Promise<unknown>) {
    const ends = await parkedCall();
    await hasHook(ends.uuid);
    await leave();
    await ends.call.answer();
    await ends.caller.answered();
    await ends.call.play(tone(300));
    ends.caller.hangup();
    const hangup = await seen("call.hangup", ends.uuid);
    const arrives = await parkedCall();
    await isListed(arrives.uuid);
    await arrives.call.answer();
    await arrives.call.play(tone(400));
    const daemon = await comeBack();

    const eventsOf = async (uuid: string) =>
      (await get(daemon, "events?limit=1000")).data.filter((event) => event.uuid === uuid);
    const { id: _, time, ...reported } = hangup;
    expect(reported.talkMs).toBeGreaterThan(250);
    await expect
      .poll(() => eventsOf(ends.uuid))
      .toMatchObject([
        { type: "call.initiated" },
        { type: "call.parked" },
        { type: "call.answered", time: aboutAt((await seen("call.answered", ends.uuid)).time) },
        { ...reported, recovered: true, time: aboutAt(time) },
      ]);
    await expect
      .poll(() => get(daemon, `calls/${arrives.uuid}`))
      .toMatchObject({
        withheld: true,
        startedAt: aboutAt((await seen("call.initiated", arrives.uuid)).time),
        answeredAt: aboutAt((await seen("call.answered", arrives.uuid)).time),
      });
    expect((await eventsOf(arrives.uuid))[0]).toMatchObject({ withheld: true });

    await hasHook(arrives.uuid);
    arrives.caller.hangup();
    const last = await seen("call.hangup", arrives.uuid);
    await expect
      .poll(() => get(daemon, `calls/${arrives.uuid}`))
      .toMatchObject({ durationMs: last.durationMs, talkMs: last.talkMs });
    await expect.poll(notes).toEqual([]);
  }

  test.each(BACKENDS)("calls keep their true times and details (%s)", async (backend) => {
    const config = { tenants: twoTenants(lab), ...(await lastingStore(lab, backend)) };
    const first = await startDaemon(lab, config);
    await outage(
      () => first.close(),
      () => startDaemon(lab, config),
    );
  });

  test("so they do when only the connection to the switch is lost", async () => {
    const url = new URL(lab.url);
    const proxy = await TcpProxy.to(Number(url.port));
    onTestFinished(() => proxy.close());
    url.port = String(proxy.port);
    const daemon = await startDaemon(lab, { tenants: twoTenants(lab), switches: [url.href] });
    const leave = () => {
      const down = nextEvent(daemon.commander, "switch.down");
      proxy.block();
      return down;
    };
    await outage(leave, async () => {
      proxy.admitting = true;
      return daemon;
    });
  });

  test("a call with a hook of its own keeps it, and its lengths are left out", async () => {
    const config = { tenants: twoTenants(lab), ...(await lastingStore(lab, "sqlite")) };
    const { uuid, caller } = await parkedCall();
    await lab.api("uuid_setvar", `${uuid} api_reporting_hook global_setvar billed=${uuid}`);
    await isListed(uuid);
    await (await startDaemon(lab, config)).close();
    caller.hangup();
    await seen("call.hangup", uuid);
    expect(await lab.api("global_getvar", "billed")).toBe(uuid);

    const call = await get(await startDaemon(lab, config), `calls/${uuid}`);
    expect(call).toMatchObject({ state: "ended", cause: "UNKNOWN" });
    expect(Object.keys(call).filter((field) => field.endsWith("Ms"))).toEqual([]);
  });
});
