import { connect, Supervise } from "callwire";
import { expect, onTestFinished, test, vi } from "vitest";
import { endEavesdrop } from "../../src/freeswitch/supervision.js";
import { SwitchLine } from "../../src/freeswitch/switch-line.js";
import { RawClient } from "../simulator/raw-client.js";
import { eachHost } from "../support/hosts.js";
import { tone, useLab } from "../support/lab.js";
import { HOLD_MUSIC, hearEachOther, openPhone } from "../support/phone/index.js";
import { parked, STATES } from "./call-states.js";

const lab = useLab();

/** The pitch at which each party talks. */
const [CUSTOMER, AGENT, BOSS, SECOND] = [600, 1500, 1000, 2000];

/** An agent who is talking to a customer, and a supervisor who talks all the while. */
async function callCentre(state = "bridged") {
  const [agent, boss] = await Promise.all([STATES[state](lab), parked(lab)]);
  const customer = agent.partner;
  customer?.phone.talk(CUSTOMER);
  agent.phone.talk(AGENT);
  boss.phone.talk(BOSS);
  const supervise = (mode) => boss.call.supervise({ other: agent.call.uuid, mode });
  return { agent, customer, boss, supervise };
}

function expectMode({ agent, customer, boss }, mode) {
  return Promise.all([
    boss.phone.hearsOnly(CUSTOMER, AGENT),
    agent.phone.hearsOnly(CUSTOMER, ...(mode === "listen" ? [] : [BOSS])),
    customer.phone.hearsOnly(AGENT, ...(mode === "barge" ? [BOSS] : [])),
  ]);
}

test.each(["bridged", "in a room"])("each mode reaches whom it should (%s)", async (state) => {
  const scene = await callCentre(state);
  for (const mode of ["listen", "whisper", "barge", "whisper", "listen", "barge"]) {
    await scene.supervise(mode);
    await expectMode(scene, mode);
  }
  await scene.boss.call.park();
  await Promise.all([
    scene.boss.phone.hearsOnly(),
    hearEachOther(scene.customer.phone, scene.agent.phone),
  ]);
});

test("not one frame of a whisper reaches the customer, whatever keys are pressed", async () => {
  const scene = await callCentre();
  const { agent, customer, boss, supervise } = scene;
  // With nothing else to hear, even a part of a frame would show.
  agent.phone.talk();
  await customer.phone.hearsOnly();
  const since = performance.now();
  for (let round = 0; round < 4; round++)
    await Promise.all([supervise("listen"), supervise("whisper")]);
  await boss.phone.press("130*2");
  await Promise.all([agent.phone.hearsOnly(CUSTOMER, BOSS), boss.phone.hearsOnly(CUSTOMER)]);
  boss.phone.talk();
  await supervise("barge");
  await customer.phone.hearsOnly();
  expect([customer.phone.heardFor(BOSS, since), customer.phone.heardFor("speech", since)]).toEqual([
    0, 0,
  ]);
  expect(customer.phone.keys + agent.phone.keys).toBe("");
});

test("the first words after a barge has become a whisper are private", async () => {
  const { agent, customer, boss, supervise } = await callCentre();
  await supervise("barge");
  await customer.phone.hears(BOSS);
  await supervise("whisper");
  boss.phone.talk(SECOND);
  await agent.phone.hearsOnly(CUSTOMER, SECOND);
  expect(customer.phone.heardFor(SECOND)).toBe(0);
});

/** What the agent hears besides the whisper, in the states where that is not the customer. */
const AGENT_HEARS = {
  parked: [],
  "under listen": [],
  "held by us": [HOLD_MUSIC],
  "held in a room": [HOLD_MUSIC],
  "in a queue": [2000],
  playing: [2000],
  "held by its partner's phone": [HOLD_MUSIC],
};
const AGENT_REFUSALS = {
  "ringing in": /not answered/,
  "early media in": /not answered/,
  "ringing out": /still ringing/,
  "early media out": /still ringing/,
  supervising: /itself supervising/,
};

test.each(Object.keys(STATES))("a whisper to an agent who is %s", async (state) => {
  const { agent, customer, supervise } = await callCentre(state);
  if (AGENT_REFUSALS[state]) {
    await expect(supervise("whisper")).rejects.toThrow(AGENT_REFUSALS[state]);
    agent.phone.hangup();
    return void (await agent.dialled);
  }
  await supervise("whisper");
  if (state === "held by its phone") await agent.phone.hold(false);
  await agent.phone.hearsOnly(BOSS, ...(AGENT_HEARS[state] ?? [CUSTOMER]));
  if (state === "playing") {
    expect(await agent.audio).toEqual({ status: "completed" });
    await supervise("whisper");
    await agent.phone.hearsOnly(BOSS);
  }
  expect(customer?.phone.heardFor(BOSS) ?? 0).toBe(0);
});

test("a whisper stays with the agent through a hold, a transfer and a room", async () => {
  const { agent, customer, boss, supervise } = await callCentre();
  await supervise("whisper");
  await customer.call.hold();
  await Promise.all([agent.phone.hearsOnly(BOSS), customer.phone.hearsOnly(HOLD_MUSIC)]);

  const desk = await openPhone(lab);
  await agent.call.transfer(desk.to);
  const colleague = await desk.nextCall();
  colleague.talk(SECOND);
  await Promise.all([
    agent.phone.hearsOnly(SECOND, BOSS),
    boss.phone.hearsOnly(SECOND, AGENT),
    colleague.hearsOnly(AGENT),
  ]);

  for (const { call } of [agent, customer]) await call.conferenceJoin(agent.room);
  await expectMode({ agent, customer, boss }, "whisper");
  expect([customer.phone.heardFor(BOSS), colleague.heardFor(BOSS)]).toEqual([0, 0]);
});

test("a later hold or mute of the agent silences a barge, until it is sent again", async () => {
  const scene = await callCentre();
  const { agent, customer, supervise } = scene;
  await supervise("barge");
  await agent.call.hold();
  await Promise.all([agent.phone.hearsOnly(HOLD_MUSIC), customer.phone.hearsOnly()]);
  await agent.call.unhold();
  await expectMode(scene, "barge");
  await agent.call.mute();
  await customer.phone.hearsOnly();
  await supervise("barge");
  await customer.phone.hearsOnly(BOSS);
});

test("two supervisors have a mode each, and either may hang up", async () => {
  const scene = await callCentre();
  const { agent, customer, supervise } = scene;
  const second = await parked(lab);
  second.phone.talk(SECOND);
  await supervise("whisper");
  await second.call.supervise({ other: agent.call.uuid, mode: "barge" });
  await Promise.all([
    second.phone.hearsOnly(CUSTOMER, AGENT, BOSS),
    agent.phone.hearsOnly(CUSTOMER, BOSS, SECOND),
    customer.phone.hearsOnly(AGENT, SECOND),
  ]);
  second.phone.hangup();
  await expectMode(scene, "whisper");
  expect(customer.phone.heardFor(BOSS)).toBe(0);
});

test("when the agent hangs up, the supervisor parks, and can supervise another", async () => {
  const { agent, customer, boss, supervise } = await callCentre();
  await supervise("whisper");
  await agent.call.hangup();
  await Promise.all([boss.phone.hearsOnly(), customer.phone.hearsOnly()]);
  await expect(supervise("barge")).rejects.toMatchObject({ code: "no_such_call" });

  // This is what a `park` leaves in the call if it is sent just as the agent hangs up.
  const raw = await RawClient.logIn(lab.url);
  onTestFinished(() => raw.close());
  await raw.send(endEavesdrop(boss.call.uuid).trimEnd());
  const execute = vi.spyOn(SwitchLine.prototype, "execute");
  onTestFinished(() => execute.mockRestore());
  await boss.call.supervise({ other: customer.call.uuid, mode: "whisper" });
  await hearEachOther(boss.phone, customer.phone);
  // A second try has an id of its own. A real switch does not always need one.
  const tries = execute.mock.calls.map(([wire]) => wire).filter((wire) => /eavesdrop/.test(wire));
  expect(new Set(tries).size).toBe(lab.simulator ? 2 : tries.length);
});

test.each([
  ["park", (call) => call.park()],
  ["play", (call) => call.play(tone(100, SECOND))],
  ["gather", (call) => call.gather({ firstDigitMs: 600 })],
])("%s from a Commander that connects later ends the supervision", async (_, send) => {
  const { agent, boss, supervise } = await callCentre();
  // A call that has been parked by a command rests in a state that `park` need not move it from.
  await boss.call.park();
  await supervise("whisper");
  const later = await connect(lab.url);
  onTestFinished(() => later.close());
  await send(later.call(boss.call.uuid));
  await Promise.all([boss.phone.hearsOnly(), agent.phone.hearsOnly(CUSTOMER)]);
});

eachHost(lab, "a flow has its caller whisper to an agent", async ({ takeCall }) => {
  const { agent, customer } = await callCentre();
  const { caller, call } = await takeCall();
  caller.talk(BOSS);
  for (const mode of ["barge", "whisper"]) await call.supervise({ other: agent.call.uuid, mode });
  await expectMode({ agent, customer, boss: { phone: caller } }, "whisper");
  await call.park();
  await agent.phone.hearsOnly(CUSTOMER);
});

test.each(["a", "all", "ALL"])("call a cannot supervise %s", (other) => {
  expect(() => new Supervise({ uuid: "a", other, mode: "listen" })).toThrow(/other/);
});
