import { Dial } from "callwire";
import { expect, test } from "vitest";
import { eachHost } from "../support/hosts.js";
import { tone, useLab } from "../support/lab.js";
import { callFromPhone, HOLD_MUSIC, hearEachOther, openPhone } from "../support/phone/index.js";
import { useRetryAfterStall } from "../support/stalls.js";

const lab = useLab();
// The music is stopped and started by the Commander, so a stall is heard at each end of a prompt.
const LIVE = useRetryAfterStall();

/** Transfers a call to a new phone, and gives that phone's side and its handle. */
async function joinAgent(call, fields = {}) {
  const desk = await openPhone(lab);
  const { uuid, status } = await call.transfer({ to: desk.to, ...fields });
  expect(status).toBe("answered");
  return { agent: await desk.nextCall(), leg: call.commander.call(uuid) };
}

async function conversation() {
  const caller = await callFromPhone(lab, "7000");
  const call = lab.commander.call(caller.uuid);
  const joined = await joinAgent(call);
  await hearEachOther(caller, joined.agent);
  return { caller, call, ...joined };
}

const holdEvents = (uuid) => lab.typesOf(uuid).filter((type) => type.endsWith("held"));

eachHost(
  lab,
  "a held caller hears the music, and the two do not hear each other",
  async ({ takeCall }) => {
    const { call, caller } = await takeCall();
    const { agent } = await joinAgent(call);
    await hearEachOther(caller, agent);
    await call.hold();
    await Promise.all([caller.hearsOnly(HOLD_MUSIC), agent.hearsOnly()]);
    await call.unhold();
    await hearEachOther(caller, agent);
    expect(agent.heard()).not.toContain(HOLD_MUSIC);
    expect(holdEvents(call.uuid)).toEqual(["call.held", "call.unheld"]);
  },
);

eachHost(
  lab,
  "a caller stays on hold while the agent consults somebody else",
  async ({ takeCall }) => {
    const { call, caller } = await takeCall();
    const { agent, leg } = await joinAgent(call);
    await call.hold();
    const { agent: expert, leg: third } = await joinAgent(leg);
    await Promise.all([hearEachOther(agent, expert), caller.hearsOnly(HOLD_MUSIC)]);
    await third.hangup();
    await leg.bridge(call.uuid);
    await call.unhold();
    await hearEachOther(caller, agent);
    expect([caller.onHold, holdEvents(call.uuid)]).toEqual([false, ["call.held", "call.unheld"]]);
  },
);

eachHost(lab, "when a held caller hangs up, the agent takes commands", async ({ takeCall }) => {
  const { call, caller } = await takeCall();
  const { agent, leg } = await joinAgent(call, { survivor: "park" });
  await call.hold();
  const unbridged = lab.next("call.unbridged", { uuid: leg.uuid });
  caller.hangup();
  await unbridged;
  const [played] = await Promise.all([
    lab.commander.call(leg.uuid).play(tone(400, 1000)),
    agent.hears(1000),
  ]);
  expect(played).toEqual({ status: "completed" });
});

eachHost(lab, "a transfer takes a held call off hold", async ({ takeCall }) => {
  const { call, caller } = await takeCall();
  await call.answer();
  await call.hold();
  await caller.hearsOnly(HOLD_MUSIC);
  const { agent } = await joinAgent(call, { timeoutMs: 5000 });
  await hearEachOther(caller, agent);
  expect([caller.onHold, holdEvents(call.uuid)]).toEqual([false, ["call.held", "call.unheld"]]);
});

test("the agent can be held too, and both at once", async () => {
  const { call, caller, agent, leg } = await conversation();
  await leg.hold();
  await Promise.all([agent.hearsOnly(HOLD_MUSIC), caller.hearsOnly()]);
  await call.hold();
  await leg.unhold();
  await Promise.all([caller.hearsOnly(HOLD_MUSIC), agent.hearsOnly()]);
  await call.unhold();
  await hearEachOther(caller, agent);
});

test("a prompt interrupts the music, which comes back, also after a stop", LIVE, async () => {
  const { call, caller, agent } = await conversation();
  await call.hold();
  await caller.hearsOnly(HOLD_MUSIC);
  const since = performance.now();
  const [played] = await Promise.all([call.play(tone(900, 1000)), caller.hearsOnly(1000)]);
  expect(played).toEqual({ status: "completed" });
  await caller.hearsOnly(HOLD_MUSIC);
  const long = call.play(tone(20_000, 2000));
  await caller.hears(2000);
  await call.stop();
  expect(await long).toEqual({ status: "stopped" });
  await caller.hearsOnly(HOLD_MUSIC);
  expect([caller.heard(since).includes(1500), agent.heard(since)]).toEqual([false, []]);
  expect(holdEvents(call.uuid)).toEqual(["call.held"]);
});

test("a hold that ends during a prompt does not come back after it", LIVE, async () => {
  const { call, caller, agent } = await conversation();
  await call.hold();
  const played = call.play(tone(600, 1000));
  await caller.hears(1000);
  await call.unhold();
  await played;
  await hearEachOther(caller, agent);
  expect(holdEvents(call.uuid)).toEqual(["call.held", "call.unheld"]);
});

test("a held caller whose agent hangs up keeps the music until told otherwise", async () => {
  const { call, caller, agent } = await conversation();
  await call.hold();
  const unbridged = lab.next("call.unbridged", { uuid: call.uuid });
  agent.hangup();
  await unbridged;
  await caller.hearsOnly(HOLD_MUSIC);
  await call.unhold();
  await caller.hearsOnly();
});

test("a held call is listed as held, and has music if its partner sends no audio", async () => {
  const caller = await callFromPhone(lab, "7000");
  const call = lab.commander.call(caller.uuid);
  await call.bridge((await lab.call()).uuid);
  await call.hold();
  await caller.hearsOnly(HOLD_MUSIC);
  await expect
    .poll(() => lab.commander.calls())
    .toContainEqual(expect.objectContaining({ uuid: call.uuid, state: "held" }));
});

test("hold music that is missing gives way to a tone, and the two are still apart", async () => {
  const { call, caller, agent } = await conversation();
  await call.setVariable({ name: "hold_music", value: "/no/such/music.wav" });
  await call.hold();
  await Promise.all([
    agent.hearsOnly(),
    expect.poll(() => caller.heard(performance.now() - 300)).not.toContain(1500),
  ]);
  expect(caller.heard()).toContain(440);
  await call.unhold();
  await hearEachOther(caller, agent);
});

test.each(["park", "enqueue", "conferenceJoin"])("%s ends a hold", async (command) => {
  const { call, caller } = await conversation();
  await call.hold();
  await call[command]({ park: {}, enqueue: "held", conferenceJoin: "held" }[command]);
  await caller.hearsOnly();
  expect(holdEvents(call.uuid)).toEqual(["call.held", "call.unheld"]);
});

test("a call in a room is held apart from it", async () => {
  const { call, caller, agent, leg } = await conversation();
  for (const member of [call, leg]) await member.conferenceJoin("apart");
  await hearEachOther(caller, agent);
  await call.hold();
  await Promise.all([caller.hearsOnly(HOLD_MUSIC), agent.hearsOnly()]);
  await call.unhold();
  await hearEachOther(caller, agent);
});

test("a phone that holds gives its partner music, and unhold leaves that alone", async () => {
  const { caller, agent, leg } = await conversation();
  await agent.hold();
  await caller.hearsOnly(HOLD_MUSIC);
  await leg.unhold();
  await caller.hearsOnly(HOLD_MUSIC);
  await agent.hold(false);
  await hearEachOther(caller, agent);
  expect(holdEvents(leg.uuid)).toEqual(["call.held", "call.unheld"]);
});

test("unhold ends a hold by re-INVITE, such as an earlier callwire has left", async () => {
  const desk = await openPhone(lab);
  const { uuid } = await lab.send(new Dial({ to: desk.to }));
  const phone = await desk.nextCall();
  await lab.api("uuid_hold", uuid);
  await expect
    .poll(() => lab.api("uuid_getvar", `${uuid} remote_audio_media_flow`))
    .toBe("recvonly");
  await lab.commander.call(uuid).unhold();
  await expect.poll(() => phone.onHold).toBe(false);
  await Promise.all([lab.commander.call(uuid).play(tone(400, 1000)), phone.hears(1000)]);
});
