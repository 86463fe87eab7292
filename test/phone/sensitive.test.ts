import { ConferenceRecord, ConferenceRecordStop, connect, Dial } from "callwire";
import { expect, test } from "vitest";
import { eachHost } from "../support/hosts.js";
import { onRealSwitch, useLab } from "../support/lab.js";
import { callFromPhone, hearEachOther, openPhone } from "../support/phone/index.js";
import { toneIn } from "../support/wav.js";

const lab = useLab();
const PIN = { sensitive: true, firstDigitMs: 30_000, interDigitMs: 30_000 };
/** The lower pitch of the keys 1, 2 and 3. */
const TOP_ROW = 697;
const WAYS = [
  ["key events", {}, undefined],
  ["SIP INFO", {}, "info"],
  ["tones", { keyEvents: false }, undefined],
] as const;

async function callIn(options = {}) {
  const caller = await callFromPhone(lab, "7000", options);
  const call = lab.commander.call(caller.uuid);
  await call.answer();
  return { caller, call };
}

async function withAgent<T extends { call }>(party: T) {
  const desk = await openPhone(lab);
  const { uuid } = await party.call.transfer(desk.to);
  return { ...party, agent: await desk.nextCall(), agentCall: lab.commander.call(uuid) };
}

/**
 * Starts a sensitive gather, and resolves once it is listening: the call's next command waits for
 * that.
 */
async function askPin(call, fields = {}, options = {}) {
  const result = call.gather({ ...PIN, ...fields }, options);
  result.catch(() => {});
  await call.getVariable("uuid");
  return { result };
}

/** Shows that keys get through again, and that none did before: they would have arrived first. */
async function onlyLaterKeysReach(listener, speaker) {
  await speaker.press("7", "info");
  await listener.getsKeys("7");
  await hearEachOther(listener, speaker);
}

/** The simulator writes no files. */
function expectRecorded(path: string, hertz: number, present: boolean) {
  if (onRealSwitch)
    expect(Math.max(...toneIn(path, hertz)) > 0.01, `${hertz} Hz in ${path}`).toBe(present);
}

for (const [way, options, how] of WAYS) {
  eachHost(
    lab,
    `a PIN sent as ${way} reaches neither the agent nor a recording`,
    async ({ takeCall }) => {
      const party = await takeCall(options);
      await party.call.answer();
      const { call, caller, agent, agentCall } = await withAgent(party);
      const files = [call, agentCall].map(({ uuid }) => `${lab.folder}/${uuid}.wav`);
      await call.record(files[0]);
      const { result } = await askPin(call);
      await agentCall.record(files[1]);
      await caller.press("1231#", how);
      expect(await result).toEqual({ digits: "1231", status: "valid" });
      await onlyLaterKeysReach(agent, caller);
      expect(lab.events).not.toContainEqual(
        expect.objectContaining({ type: "dtmf.received", uuid: agentCall.uuid }),
      );
      await Promise.all([call.recordStop(), agentCall.recordStop()]);
      for (const file of files) {
        expectRecorded(file, TOP_ROW, false);
        expectRecorded(file, 600, true);
      }
    },
  );
}

test.each(WAYS)(
  "a PIN sent as %s reaches nobody in a room, nor its recording",
  async (_, options, how) => {
    const [{ call, caller }, other] = [await callIn(options), await callIn()];
    const room = `pin-${call.uuid}`;
    await other.call.conferenceJoin(room);
    const output = `${lab.folder}/${room}.wav`;
    await lab.commander.send(new ConferenceRecord({ room, output }));
    const joined = lab.next("conference.joined", { uuid: call.uuid });
    await lab.api("uuid_transfer", `${call.uuid} conference:${room}+flags{dist-dtmf} inline`);
    await joined;
    const { result } = await askPin(call);
    await caller.press("1231#", how);
    expect(await result).toEqual({ digits: "1231", status: "valid" });
    await onlyLaterKeysReach(other.caller, caller);
    await lab.commander.send(new ConferenceRecordStop({ room }));
    expectRecorded(output, TOP_ROW, false);
    expectRecorded(output, 600, true);
  },
);

test("a partner that is another call on the switch publishes no key", async () => {
  const { call, caller } = await callIn();
  const far = await lab.call();
  await call.bridge(far.caller);
  const { result } = await askPin(call);
  await caller.press("12#");
  await result;
  const later = lab.next("dtmf.received", { uuid: far.uuid });
  await caller.press("7");
  expect(await later).toMatchObject({ digit: "7" });
});

test("the leg that carries a dialplan call to its phone publishes no key either", async () => {
  const desk = await openPhone(lab);
  await desk.register("2001");
  const call = lab.commander.call((await lab.send(new Dial({ to: "2001" }))).uuid);
  const callee = await desk.nextCall();
  const { result } = await askPin(call);
  await callee.press("12#");
  expect(await result).toEqual({ digits: "12", status: "valid" });
  expect(lab.events).not.toContainEqual(expect.objectContaining({ type: "dtmf.received" }));
});

test.each([
  ["a timeout", { firstDigitMs: 300 }, () => {}],
  ["a stop", {}, (call) => call.stop()],
  ["an abort", {}, (_, abort) => abort.abort()],
  ["an invalid entry", { validDigits: "1" }, (call) => lab.press(call.uuid, "2")],
])("after %s, keys and sound get through again", async (_, fields, end) => {
  const { call, caller, agent } = await withAgent(await callIn());
  const abort = new AbortController();
  const { result } = await askPin(call, fields, { signal: abort.signal });
  await end(call, abort);
  await result;
  await onlyLaterKeysReach(agent, caller);
});

eachHost(
  lab,
  "an agent whose caller hangs up mid-PIN can be sent keys again",
  async ({ takeCall }) => {
    const party = await takeCall();
    await party.call.answer();
    const desk = await openPhone(lab);
    const { uuid } = await lab.send(new Dial({ to: desk.to }));
    await party.call.bridge({ other: uuid, survivor: "park" });
    const [agent, agentCall] = [await desk.nextCall(), lab.commander.call(uuid)];
    const { result } = await askPin(party.call);
    await expect(agentCall.sendDtmf("5")).rejects.toMatchObject({
      message: expect.stringContaining("sensitive"),
    });
    await party.caller.press("12");
    party.caller.hangup();
    expect(await result).toMatchObject({ status: "hangup" });
    await agentCall.sendDtmf("7");
    await agent.getsKeys("7");
  },
);

test.each(WAYS)(
  "a PIN sent as %s is kept from a partner who comes meanwhile",
  async (_, options, how) => {
    const { call, caller, agent, agentCall } = await withAgent(await callIn(options));
    const next = await callIn();
    const { result } = await askPin(call);
    await caller.press("12", how);
    await next.call.bridge(call.uuid);
    await caller.press("31", how);
    await agentCall.sendDtmf("9");
    await agent.getsKeys("9");
    await caller.press("#", how);
    expect(await result).toEqual({ digits: "1231", status: "valid" });
    await onlyLaterKeysReach(next.caller, caller);
  },
);

test("a paused recording stays paused, and a muted caller muted", async () => {
  const { call, caller, agent } = await withAgent(await callIn());
  const output = `${lab.folder}/paused.wav`;
  await call.record(output);
  await hearEachOther(caller, agent);
  await Promise.all([call.recordPause(), call.mute()]);
  const { result } = await askPin(call);
  await caller.press("1#");
  await result;
  agent.talk(2000);
  await Promise.all([agent.hearsOnly(), caller.hearsOnly(2000)]);
  await call.recordStop();
  expectRecorded(output, 2000, false);
});

test("mute and unmute take effect once the PIN is in", async () => {
  const { call, caller, agent } = await withAgent(await callIn({ keyEvents: false }));
  await call.mute();
  const first = await askPin(call);
  await call.unmute();
  await caller.press("12#");
  expect(await first.result).toMatchObject({ digits: "12" });
  await onlyLaterKeysReach(agent, caller);

  const second = await askPin(call);
  await call.mute();
  await call.stop();
  await second.result;
  await agent.hearsOnly();
});

test("of two sensitive gathers at once, the later to end lifts the protection", async () => {
  const { call, caller, agent } = await withAgent(await callIn());
  const [brief, long] = [await askPin(call, { firstDigitMs: 200 }), await askPin(call)];
  await brief.result;
  await caller.press("1", "tones");
  await caller.press("2#");
  expect(await long.result).toMatchObject({ digits: "2" });
  await onlyLaterKeysReach(agent, caller);
});

test("the switch lifts the protection by itself if the Commander goes away", async () => {
  const { call, caller, agent, agentCall } = await withAgent(await callIn());
  const doomed = await connect(lab.url);
  await askPin(doomed.call(call.uuid));
  await doomed.close();
  await expect
    .poll(() => agentCall.getVariable("drop_dtmf"), { timeout: 20_000 })
    .toEqual({ value: "false" });
  await onlyLaterKeysReach(agent, caller);
});
