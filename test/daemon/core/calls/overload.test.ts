import { Answer, Dial, GetVariable, Transfer } from "callwire";
import { afterEach, describe, expect, test, vi } from "vitest";
import { OverloadDetector } from "../../../../src/commander/socket/overload-detector.js";
import { Calls } from "../../../../src/daemon/core/calls/calls.js";
import { deferred } from "../../../../src/promises.js";
import { BACKENDS, lastingStore } from "../../../support/backends.js";
import { startDaemon, TOKENS } from "../../../support/daemon.js";
import { nextEvent, useLab } from "../../../support/lab.js";
import { callFromPhone, until } from "../../../support/phone/index.js";
import { NUMBERS, ringNumber, twoTenants } from "../../../support/tenants.js";

const lab = useLab();
afterEach(() => {
  vi.restoreAllMocks();
  vi.unstubAllEnvs();
});

/** A daemon, which is overloaded only when the test says so. */
async function start(options = {}) {
  const admit = vi.spyOn(OverloadDetector.prototype, "admit").mockReturnValue(true);
  const tenants = twoTenants(lab);
  const daemon = await startDaemon(lab, { tenants, overload: { refuse: true }, ...options });
  const get = (path: string, token = TOKENS.ops) =>
    fetch(daemon.http + path, { headers: { authorization: `Bearer ${token}` } });
  await expect.poll(async () => (await get("/readyz")).status).toBe(200);
  const acme = await daemon.remote({ token: TOKENS.acme });
  const events = [];
  acme.onEvent((event) => events.push(event));
  const overload = (on = true) => admit.mockReturnValue(!on);
  return { ...daemon, get, acme, events, overload };
}

const dial = () => new Dial({ to: `sip:answer@127.0.0.1:${lab.sipPort}` });

describe.each(BACKENDS)("on %s", (backend) => {
  test("new calls are refused in plain sight, and those in progress go on", async () => {
    const { acme, events, overload, get, logs } = await start(await lastingStore(lab, backend));
    const { uuid } = await ringNumber(lab, acme, NUMBERS.acme);
    overload();

    const ended = nextEvent(acme, "call.hangup");
    const caller = await callFromPhone(lab, NUMBERS.acme);
    const refused = await ended;
    await until(() => caller.statuses.includes(503));
    expect(events.filter((event) => event.uuid === refused.uuid)).toMatchObject([
      { type: "call.initiated" },
      { type: "call.hangup", cause: "SWITCH_CONGESTION", talkMs: 0 },
    ]);
    await expect
      .poll(async () => (await (await get("/v1/calls?state=ended", TOKENS.acme)).json()).data)
      .toMatchObject([{ uuid: refused.uuid, cause: "SWITCH_CONGESTION" }]);

    const second = dial();
    for (let tries = 0; tries < 3; tries++)
      await expect(acme.send(second)).rejects.toMatchObject({
        code: "overloaded",
        retryAfterMs: 1000,
      });
    await acme.send(new Answer({ uuid }));
    const near = new Dial({ to: dial().to, near: uuid });
    expect((await acme.send(near)).status).toBe("answered");
    expect((await acme.send(new Transfer({ uuid, to: dial().to }))).status).toBe("answered");

    const metrics = await (await get("/metrics")).text();
    expect(metrics).toContain('callwire_overload_refusals_total{direction="inbound"} 1');
    expect(metrics).toContain('callwire_overload_refusals_total{direction="outbound"} 3');
    expect(logs).toContainEqual(
      expect.objectContaining({ level: "warn", msg: "overloaded: refused new calls", inbound: 1 }),
    );

    overload(false);
    expect((await acme.send(second)).status).toBe("answered");
    await ringNumber(lab, acme, NUMBERS.acme);
  });
});

test("the log has a line for each 5 s of refusals, and the warning ends with them", async () => {
  const { acme, overload, logs, get } = await start();
  const warnings = async () => JSON.stringify(await (await get("/v1/switches")).json());
  const reports = [];
  const { setTimeout } = globalThis;
  vi.spyOn(globalThis, "setTimeout").mockImplementation((run, ms, ...rest) => {
    if (!new Error().stack.includes("load-shedder")) return setTimeout(run, ms, ...rest);
    reports.push(run);
    return { unref() {} };
  });
  overload();
  for (let tries = 0; tries < 5; tries++) await acme.send(dial()).catch(() => {});
  expect(await warnings()).toContain("new ones are being refused");
  for (const report of reports) report();
  expect(logs.filter(({ msg }) => msg.includes("overloaded"))).toMatchObject([
    { level: "warn", outbound: 1 },
    { level: "warn", outbound: 4 },
    { level: "info", msg: "no longer overloaded" },
  ]);
  expect(await warnings()).not.toContain("refused");
});

test("a call that is nobody's is left alone, unless unclaimed.everyCall is set", async () => {
  const daemon = await start();
  daemon.overload();
  const ops = await daemon.rpc();
  await ops.call("events.subscribe", {});
  const { uuid } = await lab.ringIn();
  await ops.until(({ params }) => params?.type === "call.parked" && params.uuid === uuid);
  await daemon.close();
  (await start({ unclaimed: { everyCall: true } })).overload();
  expect((await lab.send(new Dial({ to: lab.sip("7101") }))).sipStatus).toBe(503);
});

test("a call that is parked again by a transfer is not new", async () => {
  const { acme, overload } = await start();
  const { uuid } = await ringNumber(lab, acme, NUMBERS.acme);
  overload();
  const parked = nextEvent(acme, "call.parked", { uuid, to: "7100" });
  await lab.api("uuid_transfer", `${uuid} 7100 XML default`);
  await parked;
  await acme.send(new GetVariable({ uuid, name: "x" }));
});

test.each([
  [{ refuse: false }, "", "answered"],
  [undefined, "off", "answered"],
  [undefined, "", "overloaded"],
  [{ refuse: true }, "off", "overloaded"],
])("with %j and CALLWIRE_OVERLOAD=%s, a dial is %s", async (settings, variable, outcome) => {
  vi.stubEnv("CALLWIRE_OVERLOAD", variable);
  const { acme, overload } = await start({ overload: settings });
  overload();
  const { status, code } = await acme.send(dial()).catch((error) => error);
  expect(status ?? code).toBe(outcome);
});

test("the time that the journal takes counts as lag", async () => {
  const { acme } = await start();
  const note = vi.spyOn(OverloadDetector.prototype, "note");
  const { accept } = Calls.prototype;
  const disk = deferred();
  const slow = vi.spyOn(Calls.prototype, "accept").mockImplementation(function (...args) {
    return accept.apply(this, args) && disk.promise;
  });
  const { uuid } = await ringNumber(lab, acme, NUMBERS.acme);
  slow.mockRestore();
  const now = performance.now();
  const later = vi.spyOn(performance, "now").mockReturnValue(now + 3600_000);
  disk.resolve();
  await disk.promise;
  later.mockRestore();
  await acme.send(new Answer({ uuid }));
  expect(Math.max(...note.mock.calls.map(([lag]) => lag))).toBeGreaterThanOrEqual(3600_000);
});
