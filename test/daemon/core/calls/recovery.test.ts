import { mkdtempSync } from "node:fs";
import { join } from "node:path";
import { Dial } from "callwire";
import { expect, onTestFinished, test } from "vitest";
import { startDaemon } from "../../../support/daemon.js";
import { nextEvent, tone, useLab } from "../../../support/lab.js";
import { proxyFor } from "../../../support/proxied.js";
import { TcpProxy } from "../../../support/proxy.js";
import { NUMBERS, ringNumber, TENANT_TOKENS, twoTenants } from "../../../support/tenants.js";

const lab = useLab();

const token = TENANT_TOKENS.acme;
const settings = (more = {}) => ({
  tenants: twoTenants(lab),
  data: mkdtempSync(join(lab.folder, "data-")),
  ...more,
});
const hangUp = (uuid: string) =>
  Promise.all([lab.next("call.hangup", { uuid }), lab.api("uuid_kill", uuid)]);

/**
 * Each of acme's calls with the types of its events, once the journal holds one that `last`
 * matches.
 */
async function history(daemon, last: (event) => boolean) {
  const rpc = await daemon.rpc(token);
  await rpc.call("events.subscribe", { after: 0 });
  await rpc.until((message) => message.method === "event" && last(message.params));
  return (uuid: string) =>
    rpc.events
      .filter((event) => event.uuid === uuid && /^call\.(?!ringing)/.test(event.type))
      .map(({ type }) => type.slice(5));
}

test("after a restart calls keep their owners, and what happened meanwhile is published once", async () => {
  const config = settings();
  const first = await startDaemon(lab, config);
  const acme = await first.remote({ token });
  const { uuid: stays } = await acme.send(new Dial({ to: `sip:answer@127.0.0.1:${lab.sipPort}` }));
  const { uuid: ends } = await ringNumber(lab, acme, NUMBERS.acme);
  await acme.close();
  await first.close();

  await hangUp(ends);
  const { uuid: arrives } = await ringNumber(lab, lab.commander, NUMBERS.acme);
  // The switch's list of calls lags them.
  await expect
    .poll(() => lab.commander.calls())
    .toContainEqual(expect.objectContaining({ uuid: arrives, parked: true }));

  const second = await startDaemon(lab, config);
  const [owner, other] = [
    await second.remote({ token }),
    await second.remote({ token: TENANT_TOKENS.zenith }),
  ];
  await expect(other.call(stays).hangup()).rejects.toMatchObject({ code: "no_such_call" });
  await owner.call(arrives).answer();
  await owner.call(stays).hangup();
  const typesOf = await history(
    second,
    (event) => event.type === "call.hangup" && event.uuid === stays,
  );
  expect(typesOf(stays)).toEqual(["initiated", "answered", "hangup"]);
  expect(typesOf(ends)).toEqual(["initiated", "parked", "hangup"]);
  expect(typesOf(arrives)).toEqual(["initiated", "parked", "answered"]);
});

test("so it is after a lost connection to the switch", async () => {
  const url = new URL(lab.url);
  const proxy = await TcpProxy.to(Number(url.port));
  onTestFinished(() => proxy.close());
  url.port = String(proxy.port);
  const daemon = await startDaemon(lab, settings({ switches: [url.href] }));
  const acme = await daemon.remote({ token });
  const [{ uuid: stays }, { uuid: ends }] = [
    await ringNumber(lab, acme, NUMBERS.acme),
    await ringNumber(lab, acme, NUMBERS.acme),
  ];

  // The daemon asks for a note of the call's end just after it has published the park.
  await expect.poll(() => lab.api("uuid_getvar", `${ends} api_reporting_hook`)).toMatch(/callwire/);
  const down = nextEvent(daemon.commander, "switch.down");
  proxy.block();
  await down;
  await hangUp(ends);
  const ended = nextEvent(acme, "call.hangup", { uuid: ends });
  proxy.admitting = true;
  expect(await ended).toMatchObject({ cause: "NORMAL_CLEARING", recovered: true, talkMs: 0 });
  await acme.call(stays).answer();
  await acme.call(stays).hangup();
  const typesOf = await history(
    daemon,
    (event) => event.type === "call.hangup" && event.uuid === stays,
  );
  expect([typesOf(stays), typesOf(ends)]).toEqual([
    ["initiated", "parked", "answered", "hangup"],
    ["initiated", "parked", "hangup"],
  ]);
});

test("a call that no client takes is ended, with the daemon gone; a taken one and a stranger's stay", async () => {
  const daemon = await startDaemon(lab, settings({ unclaimed: { afterMs: 3000 } }));
  const acme = await daemon.remote({ token });
  const { uuid: stranger } = await lab.ringIn();
  const { uuid: taken } = await ringNumber(lab, acme, NUMBERS.acme);
  await acme.call(taken).ring();
  const { uuid: ignored } = await ringNumber(lab, acme, NUMBERS.acme);
  await daemon.close();

  const ending = () =>
    lab.events.find((event) => event.type === "call.hangup" && event.uuid === ignored);
  await expect.poll(ending).toMatchObject({ cause: "NO_ANSWER" });
  for (const uuid of [taken, stranger])
    expect(await lab.commander.call(uuid).play(tone(300))).toEqual({ status: "completed" });
});

test("a call whose deadline waits for a slow switch is still ended once the daemon has stopped", async () => {
  const { proxy, url } = await proxyFor(lab);
  const daemon = await startDaemon(lab, settings({ switches: [url], unclaimed: { afterMs: 1 } }));
  const acme = await daemon.remote({ token });
  let release = () => {};
  proxy.before(/api_reporting_hook/, () => new Promise<void>((resolve) => (release = resolve)));
  await ringNumber(lab, acme, NUMBERS.acme);
  const { uuid } = await ringNumber(lab, acme, NUMBERS.acme);
  const closed = daemon.close();
  release();
  await closed;

  const ending = () =>
    lab.events.find((event) => event.type === "call.hangup" && event.uuid === uuid);
  await expect.poll(ending).toMatchObject({ cause: "NO_ANSWER" });
});

test("a call taken before the dialplan has scheduled its end is not ended", async () => {
  const daemon = await startDaemon(
    lab,
    settings({ tenants: twoTenants(lab, { numbers: ["answer"] }) }),
  );
  const acme = await daemon.remote({ token });
  const answered = nextEvent(acme, "call.answered");
  await lab.send(new Dial({ to: lab.sip("answer") }));
  const { uuid } = await answered;
  for (const name of ["takes", "follows"]) await acme.call(uuid).getVariable(name);

  // The two steps of the callwire-daemon extension.
  const parked = nextEvent(acme, "call.parked", { uuid });
  await lab.api("sched_api", `+60 callwire-${uuid} uuid_kill ${uuid} NO_ANSWER`);
  await lab.api("uuid_park", uuid);
  await parked;
  await acme.call(uuid).getVariable("follows");
  expect(await lab.api("sched_del", `callwire-${uuid}`)).toContain("Deleted: 0");
});

test("with the disk full, readiness fails with the reason and live calls stay controllable", async () => {
  const daemon = await startDaemon(lab, settings({ journal: { maxBytes: 256 * 1024 } }));
  const acme = await daemon.remote({ token });
  const call = acme.call((await ringNumber(lab, acme, NUMBERS.acme)).uuid);
  await call.answer();
  const ready = () => fetch(`${daemon.http}/readyz`);
  while ((await ready()).ok)
    await Promise.all(
      Array.from({ length: 4 }, () =>
        lab.press(call.uuid, "1234567890".repeat(3)).then(() => call.gather({ max: 30 })),
      ),
    );

  expect(await (await ready()).text()).toMatch(/full/);
  await expect(acme.send(new Dial({ to: "+15550100" }))).rejects.toMatchObject({
    code: "unavailable",
  });
  expect(await call.play(tone(40))).toEqual({ status: "completed" });
  expect(await call.transfer(`sip:answer@127.0.0.1:${lab.sipPort}`)).toMatchObject({
    status: "answered",
  });
  expect(await call.hangup()).toEqual({});
});
