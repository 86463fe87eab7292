import { connect } from "callwire";
import { FakeCommander } from "callwire/testing";
import { describe, expect, onTestFinished, test } from "vitest";
import { SocketDispatcher } from "../../src/commander/socket/socket-dispatcher.js";
import { freshName, parked, ringingIn, STATES } from "../phone/call-states.js";
import { startDaemon } from "../support/daemon.js";
import { keptLog } from "../support/hosts.js";
import { tone, useLab } from "../support/lab.js";
import { hasNats, startNats } from "../support/nats.js";
import { callFromPhone, hearEachOther } from "../support/phone/index.js";
import { NUMBERS, ringNumber, TENANT_TOKENS, twoTenants } from "../support/tenants.js";

const lab = useLab();

async function direct() {
  const commander = await connect(lab.url, { logger: keptLog().logger });
  onTestFinished(() => commander.close());
  return commander;
}

/** Has a Commander take calls with `existing`, and keeps those that it is given. */
function serve(commander, filter = {}, flow = (call) => call.ended) {
  const calls = [];
  const stop = commander.onCall({ ...filter, existing: true }, (call) => {
    calls.push(call);
    return flow(call);
  });
  const given = (count) => expect.poll(() => calls.length).toBeGreaterThanOrEqual(count);
  return { commander, calls, stop, given, ids: () => calls.map(({ uuid }) => uuid).sort() };
}

/** Each gives the function that connects one more service. */
const WAYS = {
  embedded: async () => direct,
  daemon: async () => (await startDaemon(lab)).remote,
};

describe.each(Object.keys(WAYS))("%s", (way) => {
  test("the next service takes up a caller, and the last one's music stops", async () => {
    const [open, to] = [await WAYS[way](), freshName()];
    const old = await open();
    old.onCall({ to }, async (call) => {
      await call.answer();
      await call.play({ audio: tone(1000, 2000), loops: "forever" });
    });
    const phone = await callFromPhone(lab, to, { from: "+15550123", name: "Ann" });
    await phone.hears(2000);
    await ringingIn(lab);
    await old.close();

    const next = serve(await open(), { to }, (call) => call.play(tone(1500, 1000)));
    await phone.hearsOnly(1000);
    const fresh = await callFromPhone(lab, to);
    await next.given(2);
    expect(next.calls).toMatchObject([
      { uuid: phone.uuid, resumed: true, to, from: "+15550123", callerName: "Ann" },
      { uuid: fresh.uuid, resumed: false },
    ]);
  });

  test("services that overlap share no call, and one's close hands its calls over", async () => {
    const [open, to] = [await WAYS[way](), freshName()];
    const ring = () => Promise.all([1, 2, 3].map(() => callFromPhone(lab, to)));
    const before = await ring();
    const commanders = await Promise.all([open(), open()]);
    const services = commanders.map((commander) => serve(commander, { to }));
    const all = [...before, ...(await ring())].map(({ uuid }) => uuid).sort();
    const offered = () => services.flatMap((service) => service.ids()).sort();
    await expect.poll(offered).toEqual(all);

    const [old, next] = services.toSorted((a, b) => b.calls.length - a.calls.length);
    const kept = next.calls.length;
    await old.commander.close();
    await next.given(all.length);
    expect(next.ids()).toEqual(all);
    expect(next.calls.slice(kept).every(({ resumed }) => resumed)).toBe(true);
  });
});

test("a service keeps its calls beyond one lease, and loses them when it dies", async () => {
  const to = freshName();
  const old = serve(await direct(), { to }, async (call) => {
    await call.answer();
    await call.play(tone(4500));
  });
  const phone = await callFromPhone(lab, to);
  await old.given(1);
  const next = serve(await direct(), { to });
  await lab.next("playback.ended", { uuid: phone.uuid });
  expect(next.calls).toEqual([]);
  // This drops the sockets without giving up any claim, as the death of a process does.
  await SocketDispatcher.prototype.close.call(old.commander);
  await next.given(1);
});

test("calls that are with somebody are left there, and resumed once they come out", async () => {
  const [bridged, room, queued, alone] = await Promise.all([
    STATES.bridged(lab),
    STATES["in a room"](lab),
    STATES["in a queue"](lab),
    parked(lab),
    STATES["under listen"](lab),
    // The dialplan answers this one and plays to it, and never parks it.
    callFromPhone(lab, "answer"),
  ]);
  const next = serve(await direct());
  await next.given(1);
  await hearEachOther(bridged.phone, bridged.partner.phone);
  await queued.phone.hearsOnly(2000);
  expect(next.ids()).toEqual([alone.call.uuid]);

  bridged.partner.phone.hangup();
  await Promise.all([room.call.conferenceLeave(room.room), queued.call.leaveQueue()]);
  await next.given(4);
  expect(next.ids()).toEqual([alone, bridged, room, queued].map(({ call }) => call.uuid).sort());
});

test("a call that one flow of a Commander has is not offered to its next", async () => {
  const [commander, to] = [await direct(), freshName()];
  const unwanted = await parked(lab);
  const taken = new Promise((resolve) => commander.onCall({ to }, resolve));
  await callFromPhone(lab, to);
  expect(await taken).toMatchObject({ resumed: false });
  const [first, second] = [serve(commander), serve(commander)];
  await first.given(1);
  await unwanted.phone.hearsOnly();
  expect([first.ids(), second.ids()]).toEqual([[unwanted.call.uuid], []]);
});

test.each(hasNats ? ["a daemon", "a cluster"] : ["a daemon"])(
  "through %s, a tenant resumes only its own calls, whatever commands it is allowed",
  async (how) => {
    const tenants = twoTenants(lab, { commands: ["answer"] });
    const options = { tenants, ...(how === "a cluster" && { nats: (await startNats()).url }) };
    const holder = await startDaemon(lab, options);
    const daemon = how === "a cluster" ? await startDaemon(lab, options) : holder;
    const ops = await daemon.remote();
    const ours = await ringNumber(lab, ops, NUMBERS.acme);
    const theirs = await ringNumber(lab, ops, NUMBERS.zenith);

    const acme = serve(await daemon.remote({ token: TENANT_TOKENS.acme }), {}, (call) =>
      call.answer(),
    );
    expect(await ours.dialled).toMatchObject({ status: "answered" });
    const rpc = await daemon.rpc(TENANT_TOKENS.acme);
    expect((await rpc.call("calls.list")).result.data).toMatchObject([{ uuid: ours.uuid }]);
    const claim = { call: theirs.uuid, service: "0".repeat(32), resumed: true };
    expect((await rpc.call("callwire_claim_call", claim)).error.data.code).toBe("no_such_call");
    expect(acme.calls).toMatchObject([{ uuid: ours.uuid, resumed: true }]);
  },
);

test.each(hasNats ? ["a daemon", "a cluster"] : ["a daemon"])(
  "through %s, renewals are not logged or shown, and need none of a tenant's rate or commands",
  async (how) => {
    const tenants = twoTenants(lab, { commands: ["answer"], commandsPerSecond: 1 });
    const nats = how === "a cluster" && { nats: (await startNats()).url };
    const daemon = await startDaemon(lab, { tenants, ...nats });
    const acme = serve(await daemon.remote({ token: TENANT_TOKENS.acme }));
    const { uuid } = await callFromPhone(lab, NUMBERS.acme);
    await acme.given(1);
    const renewals = () => daemon.logs.filter(({ command }) => command === "callwire_keep_claims");
    // Each poll uses up the tenant's rate.
    const renewalsAfterCommand = async () => {
      await acme.calls[0].answer().catch(() => {});
      return renewals().length;
    };
    await expect.poll(renewalsAfterCommand).toBeGreaterThanOrEqual(2);
    for (const line of renewals()) expect(line).toMatchObject({ level: "debug", result: "ok" });
    const headers = { authorization: `Bearer ${TENANT_TOKENS.acme}` };
    const shown = await (
      await fetch(`${daemon.http}/v1/console/calls/${uuid}`, { headers })
    ).text();
    expect(shown).toContain('"answer"');
    expect(shown).not.toContain("callwire_");
  },
);

test("a FakeCommander resumes calls that rang before, and those that are rung as resumed", async () => {
  const fake = new FakeCommander();
  const early = await fake.ringIn();
  await fake.ringIn({ to: "100" });
  const { calls } = serve(fake, { to: "+1555*" }, (call) => call.answer());
  fake.onCall((call) => call.reject());
  const [resumed, fresh] = [await fake.ringIn({ resumed: true }), await fake.ringIn()];
  expect(calls).toMatchObject([
    { uuid: early, resumed: true },
    { uuid: resumed, resumed: true },
    { uuid: fresh, resumed: false },
  ]);
  expect(fake.names).toEqual(["answer", "answer", "answer"]);
  expect(() => fake.onCall({ existing: "yes" }, () => {})).toThrow(/existing as true or false/);
});
