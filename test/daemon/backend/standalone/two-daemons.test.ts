import { Answer, Dial } from "callwire";
import { expect, test } from "vitest";
import { startDaemon, TOKENS } from "../../../support/daemon.js";
import { useLab } from "../../../support/lab.js";
import { proxyFor } from "../../../support/proxied.js";
import { NUMBERS, ringNumber, TENANT_TOKENS, twoTenants } from "../../../support/tenants.js";

const CALLS = Number(process.env.CALLWIRE_TEST_CALLS ?? 12);
const AS_OPERATOR = { principal: { name: "ops", operator: true } } as const;

const lab = useLab();
const token = TENANT_TOKENS.acme;
const settings = (afterMs: number, more = {}) => ({
  tenants: twoTenants(lab),
  unclaimed: { afterMs },
  ...more,
});
const hangupOf = (uuid: string) =>
  lab.events.find((event) => event.type === "call.hangup" && event.uuid === uuid);
const warningsIn = (daemon) =>
  daemon.logs.filter(({ level }) => level === "warn").map(({ msg }) => msg);

async function statusOf(daemon) {
  const response = await fetch(`${daemon.http}/v1/switches`, {
    headers: { authorization: `Bearer ${TOKENS.ops}` },
  });
  return (await response.json()).data[0];
}

/**
 * Rings a call that nobody takes and waits for its end, by when every earlier deadline has passed
 * too.
 */
async function outlastDeadlines() {
  const { uuid } = await ringNumber(lab, lab.commander, NUMBERS.acme);
  await expect.poll(() => hangupOf(uuid)).toMatchObject({ cause: "NO_ANSWER" });
}

test("a daemon that hears of a call after another has taken it does not end it", async () => {
  const { proxy, url } = await proxyFor(lab);
  const first = await startDaemon(lab, settings(2000));
  const second = await startDaemon(lab, settings(1, { switches: [url] }));
  const acme = await first.remote({ token });
  let release = () => {};
  proxy.before(/sched_/, () => new Promise<void>((resolve) => (release = resolve)));

  const { uuid } = await ringNumber(lab, acme, NUMBERS.acme);
  await acme.call(uuid).answer();
  await acme.call(uuid).getVariable("follows");
  release();
  await expect.poll(() => second.logs.some((line) => line.command === "expire")).toBe(true);
  await outlastDeadlines();
  expect(await lab.api("uuid_exists", uuid)).toBe("true");
});

test("in an overlapping restart the new daemon keeps and controls the old one's calls", async () => {
  const old = await startDaemon(lab, settings(60_000));
  const acme = await old.remote({ token });
  const { uuid: ringing } = await ringNumber(lab, acme, NUMBERS.acme);
  await acme.call(ringing).ring();
  // This one has no mark, as when an older callwire has answered it.
  const { uuid: answered } = await ringNumber(lab, acme, NUMBERS.acme);
  await lab.commander.call(answered).answer();
  const { uuid: ignored } = await ringNumber(lab, acme, NUMBERS.acme);
  await expect
    .poll(() => lab.commander.calls())
    .toEqual(
      expect.arrayContaining([
        expect.objectContaining({ uuid: ignored, parked: true }),
        expect.objectContaining({ uuid: answered, state: "answered" }),
      ]),
    );

  const next = await startDaemon(lab, settings(1));
  await acme.close();
  await old.close();
  await outlastDeadlines();
  // Deadlines that fall in one second of the switch's clock pass in any order.
  await expect.poll(() => hangupOf(ignored)).toBeDefined();
  expect([ringing, answered, ignored].map((uuid) => hangupOf(uuid)?.cause)).toEqual([
    undefined,
    undefined,
    "NO_ANSWER",
  ]);
  expect(await (await next.remote({ token })).call(ringing).hangup()).toEqual({});
});

test("both daemons stay ready and say that they are not alone, until one has left", async () => {
  const daemons = [await startDaemon(lab), await startDaemon(lab)];
  const shared = [
    expect.stringMatching(/^Another callwire daemon is connected.*stop one of them.*nats/),
  ];
  for (const daemon of daemons) {
    await expect.poll(() => statusOf(daemon)).toMatchObject({ up: true, warnings: shared });
    expect(warningsIn(daemon)).toEqual(shared);
    expect((await fetch(`${daemon.http}/readyz`)).status).toBe(200);
  }
  await daemons[0].close();
  await expect.poll(() => statusOf(daemons[1])).not.toHaveProperty("warnings");
});

test("a daemon that follows one which has stopped does not warn", async () => {
  await (await startDaemon(lab)).close();
  const { proxy, url } = await proxyFor(lab);
  const thirdSignIn = new Promise<void>((resolve) =>
    proxy.before(/global_setvar/, async () => resolve(), 3),
  );
  const daemon = await startDaemon(lab, { switches: [url] });
  await thirdSignIn;
  expect(warningsIn(daemon)).toEqual([]);
});

test("of many calls that one daemon answers, the other ends none", async () => {
  const first = await startDaemon(lab, settings(2000));
  await startDaemon(lab, settings(2000));
  const answers: Promise<string>[] = [];
  // It answers in the daemon's own process, which is as soon as any client can.
  first.commander.onEvent((event) => {
    if (event.type !== "call.parked" || answers.length === CALLS) return;
    answers.push(
      first.commander.send(new Answer({ uuid: event.uuid }), AS_OPERATOR).then(() => event.uuid),
    );
  });
  for (let count = 0; count < CALLS; count++)
    await lab.send(new Dial({ to: lab.sip(NUMBERS.acme) }));
  const answered = await Promise.all(answers);
  await outlastDeadlines();
  expect(answered.filter(hangupOf)).toEqual([]);
});
