// A proxy holds one request or reply back, so that each race is lost every time.
import { setTimeout as delay } from "node:timers/promises";
import { connect, Dial, Hangup } from "callwire";
import { expect, onTestFinished, test } from "vitest";
import { FlowReturned } from "../../src/freeswitch/survivor.js";
import { nextEvent, tone, useLab } from "../support/lab.js";
import { callFromPhone, openPhone } from "../support/phone/index.js";
import { proxyFor, useProxied } from "../support/proxied.js";

const lab = useLab();
const slow = useProxied(lab);

const answered = async () => slow.commander.call((await lab.call()).uuid);
const stateOf = async ({ uuid }) =>
  JSON.parse(await lab.api("uuid_dump", `${uuid} json`))["Channel-State"];
const reachesPark = (call) => expect.poll(() => stateOf(call)).toBe("CS_PARK");
const isListed = async (uuid) =>
  (await lab.api("show", "channels as json")).includes(`"uuid":"${uuid}"`);
const listed = (uuid) => expect.poll(() => isListed(uuid)).toBe(true);
const forgotten = (uuid) => expect.poll(() => isListed(uuid)).toBe(false);
const expectControl = async (call) =>
  expect(await call.play(tone(40))).toEqual({ status: "completed" });

test.each([
  ["uuid_kill", 0],
  ["uuid_kill", 1],
  ["uuid_park", 0],
  ["uuid_park", 1],
])(
  "Park keeps control when %s of leg %i has just made its partner park itself",
  async (command, index) => {
    const legs = [await answered(), await answered()];
    await legs[0].bridge(legs[1].uuid);
    await Promise.all(legs.map(expectControl));
    const call = legs[1 - index];
    slow.proxy.before(/api uuid_park/, () =>
      lab.api(command, legs[index].uuid).then(() => reachesPark(call)),
    );
    await call.park();
    await expectControl(call);
  },
);

test("Park keeps control and the number of a call that another client just parked", async () => {
  const { uuid, event } = await lab.call();
  const call = slow.commander.call(uuid);
  slow.proxy.before(/api uuid_park/, () => lab.commander.call(uuid).park());
  await call.park();
  await expectControl(call);
  expect(await call.getVariable("destination_number")).toEqual({ value: event.to });
  const row = async () => (await slow.commander.calls()).find((each) => each.uuid === uuid);
  await expect.poll(row).toMatchObject({ to: event.to, parked: false });
});

test.each([0, 1])(
  "Bridge settles when leg %i ends just before its request arrives",
  async (index) => {
    const legs = [await answered(), await answered()];
    const ended = lab.next("call.hangup", { uuid: legs[index].uuid });
    slow.proxy.before(/api uuid_bridge/, () =>
      Promise.all([lab.api("uuid_kill", legs[index].uuid), ended]),
    );
    await expect(legs[0].bridge(legs[1].uuid)).rejects.toMatchObject({ code: "no_such_call" });
    await expectControl(legs[1 - index]);
  },
);

test("RecordStop reports a recording that ended just after it was listed", async () => {
  const call = await answered();
  const { output } = await call.record(`${lab.folder}/ending.wav`);
  const saved = nextEvent(slow.commander, "recording.saved", { output });
  slow.proxy.before(/<media-bugs>/, () =>
    Promise.all([lab.api("uuid_record", `${call.uuid} stop all`), saved]),
  );
  expect(await call.recordStop()).toEqual({ output, durationMs: (await saved).durationMs });
});

test("ConferenceLeave resolves for a call that left just after it was listed", async () => {
  const call = await answered();
  const room = `room-${call.uuid}`;
  await call.conferenceJoin(room);
  const left = nextEvent(slow.commander, "conference.left", { room });
  slow.proxy.before(/"members"/, () =>
    Promise.all([lab.api("conference", `${room} hup all`), left]),
  );
  expect(await call.conferenceLeave(room)).toEqual({});
  await expectControl(call);
});

test("Transfer dials nobody for a caller who hung up just after being looked at", async () => {
  const call = await answered();
  const ended = nextEvent(slow.commander, "call.hangup", { uuid: call.uuid });
  slow.proxy.before(/"CHANNEL_DATA"/, () => Promise.all([lab.api("uuid_kill", call.uuid), ended]));
  expect(await call.transfer({ to: lab.sip("ring"), other: "unwanted" })).toMatchObject({
    status: "cancelled",
  });
  expect(lab.typesOf("unwanted")).toEqual([]);
});

test("audio for the other side stops if the call hung up just after being read", async () => {
  const [call, other] = [await answered(), await answered()];
  await call.bridge(other.uuid);
  // In a bridge's first moments, the switch can end both legs when one hangs up.
  await Promise.all([call, other].map(expectControl));
  const ended = nextEvent(slow.commander, "call.hangup", { uuid: call.uuid });
  slow.proxy.before(/"CHANNEL_DATA"/, () => Promise.all([lab.api("uuid_kill", call.uuid), ended]));
  expect(await call.play({ audio: tone(60_000), channels: "other" })).toEqual({ status: "hangup" });
  await expectControl(other);
});

test("the id of a call that has ended can be dialled again, and that dial abandoned", async () => {
  const { uuid } = await slow.commander.send(new Dial({ to: lab.sip("answer") }));
  await slow.commander.call(uuid).hangup();
  await forgotten(uuid);
  const abandon = new AbortController();
  void nextEvent(slow.commander, "call.ringing", { uuid }).then(() => abandon.abort());
  const dial = new Dial({ to: lab.sip("ring"), uuid });
  expect(await slow.commander.send(dial, { signal: abandon.signal })).toMatchObject({
    uuid,
    status: "cancelled",
  });
});

test("an id that was dialled again during an outage is a live call afterwards", async () => {
  const { uuid } = await slow.commander.send(new Dial({ to: lab.sip("answer") }));
  await listed(uuid);
  await slow.commander.call(uuid).hangup();
  const down = nextEvent(slow.commander, "switch.down");
  slow.proxy.block();
  await down;
  await forgotten(uuid);
  await lab.send(new Dial({ to: lab.sip("answer"), uuid }));
  await listed(uuid);
  const found = nextEvent(slow.commander, "call.answered", { uuid });
  slow.proxy.admitting = true;
  await found;
  expect(await slow.commander.call(uuid).hangup()).toEqual({});
});

test("the requests of one step keep their order, though the command is on no call", async () => {
  const call = await answered();
  const room = `room-${call.uuid}`;
  await call.conferenceJoin(room);
  const played = call.conferencePlay({ room, audio: tone(20_000) });
  // The mark that tells a stop from an end must arrive before the stop.
  slow.proxy.before(/silence_stream/, () => delay(100));
  await call.conferenceStop(room);
  expect(await played).toEqual({ status: "stopped" });
});

test("a survivor is released if its flow returned while the bridge was being made", async () => {
  const [caller, agent] = [await callFromPhone(lab, "7000"), await callFromPhone(lab, "7001")];
  slow.proxy.before(/api uuid_bridge /, () => lab.send(new FlowReturned({ call: caller.uuid })));
  await slow.commander.call(caller.uuid).bridge(agent.uuid);
  await lab.send(new Hangup({ uuid: agent.uuid }));
  await caller.ended();
  expect(await lab.api("uuid_exists", agent.uuid)).toBe("false");
});

/** Holds back the events of a loopback's first leg until its second leg has ended. */
function secondLegFirst(uuid) {
  let unread = "";
  let held = "";
  let holding = true;
  return (chunk) => {
    unread += chunk.toString("latin1");
    let passed = "";
    for (let end = unread.indexOf("\n\n"); end >= 0; end = unread.indexOf("\n\n")) {
      const length = end + 2 + Number(/Content-Length: (\d+)/.exec(unread.slice(0, end))?.[1] ?? 0);
      if (length > unread.length) break;
      const frame = unread.slice(0, length);
      unread = unread.slice(length);
      if (holding && frame.includes(`"Unique-ID":"${uuid}"`)) held += frame;
      else passed += frame;
      if (holding && /HANGUP_COMPLETE.*"variable_loopback_leg":"B"/.test(frame)) {
        holding = false;
        passed += held;
      }
    }
    return Buffer.from(passed, "latin1");
  };
}

test("a dial has its SIP status if the dialplan's leg ends before it is announced", async () => {
  const phone = await openPhone(lab, { onCall: (call) => call.refuse(486) });
  await phone.register("2001");
  const dial = new Dial({ to: "2001" });
  const { proxy, url } = await proxyFor(lab);
  proxy.rewriterDown = () => secondLegFirst(dial.uuid);
  const commander = await connect(url);
  onTestFinished(() => commander.close());
  expect(await commander.send(dial)).toMatchObject({ status: "busy", sipStatus: 486 });
});
