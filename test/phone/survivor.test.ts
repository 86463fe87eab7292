import { setTimeout as delay } from "node:timers/promises";
import { connect, Dial } from "callwire";
import { describe, expect, onTestFinished, test } from "vitest";
import { startDaemon } from "../support/daemon.js";
import { eachHost, host } from "../support/hosts.js";
import { tone, useLab } from "../support/lab.js";
import { callFromPhone, HOLD_MUSIC, hearEachOther, openPhone } from "../support/phone/index.js";
import { NUMBERS, TENANT_TOKENS, twoTenants } from "../support/tenants.js";

const lab = useLab();

/** Longer than a survivor's countdown can last. Nothing marks its end on a call that it spares. */
const outlastCountdown = () => delay(7500);

async function joinAgent({ call, caller, finish }, fields = {}) {
  const desk = await openPhone(lab);
  const { uuid } = await call.transfer({ to: desk.to, ...fields });
  const agent = await desk.nextCall();
  return {
    phones: [caller, agent],
    legs: [call.uuid, uuid].map((id) => lab.commander.call(id)),
    finish,
  };
}

async function parkedCaller() {
  const caller = await callFromPhone(lab, "7000");
  return { caller, call: lab.commander.call(caller.uuid) };
}

/** Has one phone hang up, and resolves when the other call has left the bridge. */
async function hangUp({ phones, legs }, side) {
  const unbridged = lab.next("call.unbridged", { uuid: legs[1 - side].uuid });
  phones[side].hangup();
  await unbridged;
}

async function expectControl({ phones, legs }, side) {
  const [played] = await Promise.all([legs[side].play(tone(400, 1000)), phones[side].hears(1000)]);
  expect(played).toEqual({ status: "completed" });
}

async function holdAt(phones, side) {
  await phones[side].hold();
  await phones[1 - side].hears(HOLD_MUSIC);
}

/** What either phone may be doing when one of them hangs up. */
const CIRCUMSTANCES = {
  talking: () => {},
  "the leaver holds": ({ phones }, side) => holdAt(phones, side),
  "the survivor holds": ({ phones }, side) => holdAt(phones, 1 - side),
  "the leaver is held": ({ legs }, side) => legs[side].hold(),
  "the survivor is held": ({ legs }, side) => legs[1 - side].hold(),
};
const CASES = Object.keys(CIRCUMSTANCES).flatMap((name) => [0, 1].map((side) => ({ name, side })));

eachHost(
  lab,
  "a survivor whose flow has returned is hung up after 5 s, and not before",
  async ({ takeCall, faults }) => {
    const pairs = [];
    for (const { name, side } of CASES) {
      const pair = await joinAgent(await takeCall());
      pair.finish();
      pairs.push({ ...pair, name, side });
    }
    const waits = pairs.map(async (pair) => {
      await hearEachOther(...pair.phones);
      await CIRCUMSTANCES[pair.name](pair, pair.side);
      const since = performance.now();
      pair.phones[pair.side].hangup();
      const ended = await pair.phones[1 - pair.side].ended().then(
        () => true,
        () => false,
      );
      const ms = performance.now() - since;
      return { name: pair.name, side: pair.side, ended, early: ms < 4900, late: ms > 8000 };
    });
    expect(await Promise.all(waits)).toEqual(
      CASES.map((each) => ({ ...each, ended: true, early: false, late: false })),
    );
    expect(faults()).toEqual([]);
  },
);

eachHost(
  lab,
  "a survivor is kept while its flow runs, and hung up once that has returned",
  async ({ takeCall }) => {
    const [left, abandoned] = [
      await joinAgent(await takeCall()),
      await joinAgent(await takeCall()),
    ];
    await hangUp(left, 1);
    // This flow ends with its caller, and leaves the agent behind.
    await hangUp(abandoned, 0);
    await Promise.all([abandoned.phones[1].ended(), outlastCountdown()]);
    await expectControl(left, 0);
    left.finish();
    await left.phones[0].ended();
  },
);

test("a command, survivor: park, a room, a queue or having no flow spares a survivor", async () => {
  let arrive = null;
  const { to } = await host(
    lab,
    "onCall",
    (call) => new Promise((finish) => arrive({ call, finish })),
  );
  async function pairOf(fields) {
    const arrived = new Promise((resolve) => {
      arrive = resolve;
    });
    const caller = await callFromPhone(lab, to);
    return joinAgent({ caller, ...(await arrived) }, fields);
  }
  async function abandoned(fields) {
    const pair = await pairOf(fields);
    pair.finish();
    await hearEachOther(...pair.phones);
    await hangUp(pair, 1);
    return pair;
  }

  const atOnce = await abandoned();
  await atOnce.legs[0].getVariable("direction");
  const [later, byNewcomer, kept] = [
    await abandoned(),
    await abandoned(),
    await abandoned({ survivor: "park" }),
  ];
  await later.legs[0].getVariable("direction");
  const newcomer = await connect(lab.url);
  onTestFinished(() => newcomer.close());
  await newcomer.call(byNewcomer.legs[0].uuid).play("silence_stream://100");

  const [inRoom, inQueue, moved] = [await pairOf(), await pairOf(), await pairOf()];
  for (const pair of [inRoom, inQueue]) await hangUp(pair, 1);
  await inRoom.legs[0].conferenceJoin("spared");
  await inQueue.legs[0].enqueue("spared");
  for (const pair of [inRoom, inQueue, moved]) pair.finish();
  await hearEachOther(...moved.phones);
  await moved.legs[1].park();
  const flowless = await joinAgent(await parkedCaller());
  await hangUp(flowless, 1);

  await outlastCountdown();
  const pairs = { atOnce, later, byNewcomer, kept, inRoom, inQueue, moved, flowless };
  expect(Object.keys(pairs).filter((name) => pairs[name].phones[0].over)).toEqual([]);
  await Promise.all(Object.values(pairs).map((pair) => expectControl(pair, 0)));
});

test("an agent who was there before the flow stays, and a queued caller does not", async () => {
  const desks = [await openPhone(lab), await openPhone(lab)];
  const agents = [];
  for (const desk of desks)
    agents.push(lab.commander.call((await lab.send(new Dial({ to: desk.to }))).uuid));
  const { to } = await host(lab, "onCall", (call) => call.enqueue("standing"));
  const callers = [];
  for (const agent of agents) {
    const joined = lab.next("queue.joined");
    callers.push(await callFromPhone(lab, to));
    await joined;
    await agent.dequeue("standing");
  }
  await hearEachOther(callers[1], desks[1].calls[0]);
  callers[0].hangup();
  desks[1].calls[0].hangup();
  await Promise.all([callers[1].ended(), outlastCountdown()]);
  expect(desks[0].calls[0].over).toBe(false);
});

test("the countdown needs neither the flow's process nor the tenant's permission", async () => {
  const desk = await openPhone(lab);
  const tenants = twoTenants(lab, { commands: ["transfer"], dial: { allow: [desk.uri] } });
  const daemon = await startDaemon(lab, { tenants });
  const remote = await daemon.remote({ token: TENANT_TOKENS.acme });
  remote.onCall((call) => call.transfer(desk.uri));
  const caller = await callFromPhone(lab, NUMBERS.acme);
  const agent = await desk.nextCall();
  await hearEachOther(caller, agent);
  const marked = () => lab.commander.call(caller.uuid).getVariable("callwire_flow_returned");
  await expect.poll(marked).toEqual({ value: "true" });
  await remote.close();
  await daemon.close();
  caller.hangup();
  await agent.ended();
  expect(agent.over).toBe(true);
});

describe.each(CASES)("when $name and side $side hangs up", ({ name, side }) => {
  test("survivor: hangup ends the other call at once, with no client connected", async () => {
    const caller = await callFromPhone(lab, "7000");
    const client = await connect(lab.url);
    const pair = await joinAgent(
      { caller, call: client.call(caller.uuid) },
      { survivor: "hangup" },
    );
    await client.close();
    await CIRCUMSTANCES[name](pair, side);
    pair.phones[side].hangup();
    await expect.poll(() => pair.phones[1 - side].over, { timeout: 4000 }).toBe(true);
  });

  test("survivor: park leaves the other call under control", async () => {
    const pair = await joinAgent(await parkedCaller(), { survivor: "park" });
    await CIRCUMSTANCES[name](pair, side);
    await hangUp(pair, side);
    if (name === "the survivor holds") await pair.phones[1 - side].hold(false);
    await expectControl(pair, 1 - side);
  });
});

test.each([0, 1])(
  "survivor: hangup does not wait for the audio that the survivor of side %i hears",
  async (side) => {
    const pair = await joinAgent(await parkedCaller(), { survivor: "hangup" });
    const played = pair.legs[1 - side].play(tone(60_000, 1000));
    await pair.phones[1 - side].hears(1000);
    pair.phones[side].hangup();
    await pair.phones[1 - side].ended();
    expect((await played).status).not.toBe("completed");
  },
);

test.each([0, 1])(
  "survivor: hangup is not for a call that a command takes away (side %i)",
  async (side) => {
    const pair = await joinAgent(await parkedCaller(), { survivor: "hangup" });
    await pair.legs[side].park();
    await Promise.all([expectControl(pair, 0), expectControl(pair, 1)]);
  },
);

test("dequeue passes survivor on, and a second bridge of the same two changes it", async () => {
  const [{ call, caller }, { call: leg, caller: agent }] = [
    await parkedCaller(),
    await parkedCaller(),
  ];
  await call.enqueue("terms");
  await leg.dequeue({ queue: "terms", survivor: "hangup" });
  const changed = await joinAgent(await parkedCaller(), { survivor: "park" });
  await changed.legs[0].bridge({ other: changed.legs[1].uuid, survivor: "hangup" });
  for (const phone of [caller, changed.phones[1]]) phone.hangup();
  await expect
    .poll(() => [agent.over, changed.phones[0].over], { timeout: 4000 })
    .toEqual([true, true]);
});
