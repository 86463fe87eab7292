import { setTimeout as delay } from "node:timers/promises";
import { describe, expect, test } from "vitest";
import { catalogOf } from "../../src/catalog/catalog.js";
import { tone, useLab } from "../support/lab.js";
import { HOLD_MUSIC, hearEachOther, openPhone, until } from "../support/phone/index.js";
import { useRetryAfterStall } from "../support/stalls.js";
import { mulawOf, startApplication } from "../support/stream-application.js";
import { TestTranscriber } from "../support/transcribers.js";
import { freshName, parked, STATES } from "./call-states.js";

const lab = useLab({ transcriber: new TestTranscriber() });

/** Calls in progress at once. More would starve their audio on a small machine. */
const AT_ONCE = 7;
/** Shorter than the 10 s after which a command that is stuck loses its turn. */
const PROMPTLY_MS = 9000;

const HELD_BY_US = ["held by us", "held in a room"];
// The Commander stops the music for a prompt, so a stall can leave a short one unheard.
const LIVE = useRetryAfterStall();

const file = () => `${lab.folder}/${freshName()}.wav`;

async function expectHeard({ phone }, sound, result) {
  expect(result).toMatchObject({ status: "completed" });
  await until(
    () => phone.heard().includes(sound),
    () => `It was completed, but the phone heard [${phone.heard()}].`,
  );
}

/** Somebody who hears the room's audio, which a held member does not. */
const listenerIn = (scene) => (scene.state === "held in a room" ? scene.partner : scene);

/** A phone that holds the call must take it back before it can talk. */
async function expectTalk({ phone, state }, other) {
  if (state === "held by its phone") await phone.hold(false);
  await hearEachOther(phone, other);
}

/**
 * Sends each command, and then checks at the phones that its result was true. `sent` wraps the send
 * itself.
 */
const COMMANDS = {
  async answer({ call, phone, sent, dialled }) {
    await sent(call.answer());
    if (!dialled) expect(await phone.answered()).toBe(200);
  },
  api: ({ call, sent }) => sent(call.api({ command: "uuid_exists", args: call.uuid })),
  async bridge(scene) {
    const other = await parked(lab);
    await scene.sent(scene.call.bridge(other.call.uuid));
    await expectTalk(scene, other.phone);
  },
  conference_end: ({ call, room, sent }) => sent(call.conferenceEnd(room)),
  async conference_hold({ call, room, sent, phone, partner }) {
    await sent(call.conferenceHold({ room, audio: tone(200, 1000) }));
    phone.talk(600);
    partner.phone.talk(1500);
    await Promise.all([phone.hearsOnly(1000), partner.phone.hearsOnly()]);
  },
  async conference_join(scene) {
    const [other, room] = [await parked(lab), freshName()];
    await other.call.conferenceJoin(room);
    await scene.sent(scene.call.conferenceJoin(room));
    await expectTalk(scene, other.phone);
  },
  conference_leave: ({ call, room, sent }) => sent(call.conferenceLeave(room)),
  conference_limit: ({ call, room, sent }) => sent(call.conferenceLimit({ room, afterMs: 60_000 })),
  async conference_mute({ call, room, sent, phone, partner }) {
    await sent(call.conferenceMute(room));
    phone.talk(600);
    await partner.phone.hearsOnly();
  },
  conference_play: async (scene) =>
    expectHeard(
      listenerIn(scene),
      1000,
      await scene.sent(scene.call.conferencePlay({ room: scene.room, audio: tone(300, 1000) })),
    ),
  conference_record: ({ call, room, sent }) =>
    sent(call.conferenceRecord({ room, output: file() })),
  conference_record_stop: ({ call, room, sent }) => sent(call.conferenceRecordStop(room)),
  conference_speak: async (scene) =>
    expectHeard(
      listenerIn(scene),
      "speech",
      await scene.sent(scene.call.conferenceSpeak({ room: scene.room, text: "Good morning" })),
    ),
  conference_stop: ({ call, room, sent }) => sent(call.conferenceStop(room)),
  async conference_unhold(scene) {
    await scene.sent(scene.call.conferenceUnhold(scene.room));
    await expectTalk(scene, scene.partner.phone);
  },
  conference_whisper: ({ call, room, sent }) => sent(call.conferenceWhisper({ room, to: [] })),
  conference_unmute: ({ call, room, sent }) => sent(call.conferenceUnmute(room)),
  async dequeue(scene) {
    const [waiting, queue] = [await parked(lab), freshName()];
    await waiting.call.enqueue(queue);
    expect(await scene.sent(scene.call.dequeue(queue))).toMatchObject({ other: waiting.call.uuid });
    await expectTalk(scene, waiting.phone);
  },
  async dial({ call, sent }) {
    const desk = await openPhone(lab);
    expect(await sent(call.dial({ to: desk.to, near: call.uuid }))).toMatchObject({
      status: "answered",
    });
  },
  async detect_machine({ call, sent }) {
    expect(await sent(call.detectMachine({ timeoutMs: 200 }))).toMatchObject({ status: "unsure" });
  },
  async enqueue({ call, phone, sent, state }) {
    await sent(call.enqueue({ queue: freshName(), audio: tone(1000, 1000) }));
    if (state === "held by its phone") await phone.hold(false);
    await phone.hearsOnly(1000);
  },
  async execute({ call, sent }) {
    expect(await sent(call.execute({ app: "set", args: "seen=yes" }))).toMatchObject({
      status: "completed",
    });
    expect(await call.getVariable("seen")).toEqual({ value: "yes" });
  },
  async gather({ call, phone, sent }) {
    const gathered = sent(call.gather({ audio: tone(3000, 1000), max: 1, typeAhead: false }));
    await Promise.race([gathered, phone.hears(1000)]);
    await phone.press("5");
    expect(await gathered).toEqual({ digits: "5", status: "valid" });
  },
  get_variable: async ({ call, sent }) =>
    expect(await sent(call.getVariable("uuid"))).toEqual({ value: call.uuid }),
  async hangup({ call, phone, sent }) {
    await sent(call.hangup());
    await phone.ended();
    return "ended";
  },
  async hold({ call, phone, sent, state }) {
    await sent(call.hold());
    if (state === "held by its phone") await phone.hold(false);
    await phone.hearsOnly(HOLD_MUSIC);
  },
  async leave_queue({ call, phone, sent }) {
    await sent(call.leaveQueue());
    await phone.hearsOnly();
  },
  async mute({ call, phone, partner, sent, state }) {
    await sent(call.mute());
    phone.talk(600);
    await partner?.phone.hearsOnly(...(state === "held by its phone" ? [HOLD_MUSIC] : []));
  },
  async park({ call, phone, partner, sent }) {
    await sent(call.park());
    partner?.phone.talk(1500);
    await Promise.all([phone.hearsOnly(), partner?.phone.hearsOnly()]);
  },
  play: async (scene) =>
    expectHeard(scene, 1000, await scene.sent(scene.call.play(tone(300, 1000)))),
  queue_list: ({ call, queue, sent }) => sent(call.queueList(queue)),
  async record({ call, phone, sent, state }) {
    await sent(call.record(file()));
    if (state === "held by its phone") await phone.hold(false);
    await phone.say(600, 400);
    expect((await call.recordStop()).durationMs).toBeGreaterThan(200);
  },
  async record_message({ call, phone, sent }) {
    phone.talk(600);
    const { status, durationMs } = await sent(call.recordMessage({ output: file(), maxMs: 500 }));
    expect([status, durationMs > 200]).toEqual(["completed", true]);
  },
  record_pause: ({ call, sent }) => sent(call.recordPause()),
  record_resume: ({ call, sent }) => sent(call.recordResume()),
  record_stop: ({ call, sent }) => sent(call.recordStop()),
  async refer({ call, phone, sent }) {
    await sent(call.refer("sip:desk@127.0.0.1:9"));
    await phone.ended();
    expect(phone.referredTo).toContain("desk@127.0.0.1");
    return "ended";
  },
  async reject({ call, phone, sent }) {
    await sent(call.reject());
    await phone.ended();
    return "ended";
  },
  async ring({ call, phone, sent, state }) {
    await sent(call.ring());
    if (state === "ringing in") await expect.poll(() => phone.statuses).toContain(180);
  },
  async send_dtmf({ call, phone, sent }) {
    await sent(call.sendDtmf("7"));
    await phone.getsKeys("7");
  },
  set_variable: ({ call, sent }) => sent(call.setVariable({ name: "seen", value: "yes" })),
  speak: async (scene) =>
    expectHeard(scene, "speech", await scene.sent(scene.call.speak("Good morning"))),
  async stop({ call, phone, sent, state }) {
    await sent(call.stop());
    await phone.hearsOnly(...(HELD_BY_US.includes(state) ? [HOLD_MUSIC] : []));
  },
  async stream_start({ call, phone, sent, state }) {
    const { url, peers } = await startApplication();
    await sent(call.streamStart({ url, protocol: "twilio" }));
    if (state === "held by its phone") await phone.hold(false);
    peers[0].play(mulawOf(2000, 8000));
    await phone.hears(2000);
  },
  stream_stop: ({ call, sent }) => sent(call.streamStop()),
  async supervise(scene) {
    const agent = await parked(lab);
    await scene.sent(scene.call.supervise({ other: agent.call.uuid, mode: "whisper" }));
    await expectTalk(scene, agent.phone);
  },
  transcribe: ({ call, sent }) => sent(call.transcribe()),
  transcribe_stop: ({ call, sent }) => sent(call.transcribeStop()),
  async transfer(scene) {
    const desk = await openPhone(lab);
    expect(await scene.sent(scene.call.transfer(desk.to))).toMatchObject({ status: "answered" });
    await expectTalk(scene, await desk.nextCall());
  },
  async unhold(scene) {
    await scene.sent(scene.call.unhold());
    if (HELD_BY_US.includes(scene.state)) await expectTalk(scene, scene.partner.phone);
  },
  unmute: ({ call, sent }) => sent(call.unmute()),
};

const NO_ROOM = /no such room|not in that room/;
const NOT_RECORDED = /not being recorded/;
const ROOM_COMMANDS = Object.keys(COMMANDS).filter((name) => /^conference_(?!join)/.test(name));
const each = (names, message) => Object.fromEntries(names.map((name) => [name, message]));

/** The commands that are refused in most states, each with what its error must say. */
const USUALLY = {
  ...each(ROOM_COMMANDS, NO_ROOM),
  ...each(["record_pause", "record_resume", "record_stop"], NOT_RECORDED),
  leave_queue: /not in a queue/,
  stream_stop: /has no stream/,
};
const UNANSWERED_IN = each(["hold", "unhold", "refer", "send_dtmf"], /not answered/);
const UNANSWERED_OUT = each(
  [
    "answer",
    "bridge",
    "conference_join",
    "dequeue",
    "enqueue",
    "hold",
    "unhold",
    "refer",
    "ring",
    "send_dtmf",
    "supervise",
    "transfer",
  ],
  /still ringing/,
);

const NEED_AUDIO = ["stream_start", "detect_machine", "transcribe"];

/** How each state differs from that. Null is a command that works. */
const REFUSALS = {
  "ringing in": { ...UNANSWERED_IN, ...each(NEED_AUDIO, /not answered/) },
  "early media in": UNANSWERED_IN,
  "ringing out": {
    ...UNANSWERED_OUT,
    ...each(["record", "transcribe"], /still ringing/),
  },
  "early media out": { ...UNANSWERED_OUT, record: /still ringing/ },
  "held by us": { record_message: /on hold/ },
  "held by its phone": {
    ...each(["play", "speak", "gather", "record_message", "send_dtmf"], /on hold/),
  },
  "in a room": { ...each(ROOM_COMMANDS, null), conference_record_stop: NOT_RECORDED },
  "held in a room": {
    ...each(ROOM_COMMANDS, null),
    conference_record_stop: NOT_RECORDED,
    record_message: /on hold/,
  },
  "in a queue": { leave_queue: null },
};

class Refused extends Error {}

/** Tries one command in one state, and says what was wrong, if anything. */
async function tryCommand(state, name) {
  const scene = { ...(await STATES[state](lab)), state };
  const { call, phone, partner, dialled } = scene;
  const refusal = { ...USUALLY, ...REFUSALS[state] }[name];
  async function sent(sending) {
    const settled = sending.catch((error) => {
      throw new Refused(error.message);
    });
    // What is played to a call that still rings has its outcome only once that call is answered.
    // A refusal needs no answer, and on a busy machine one could overtake the command.
    const answering = dialled && !refusal && setTimeout(() => phone.answer(), 1500);
    const late = delay(PROMPTLY_MS, undefined, { ref: false }).then(() =>
      Promise.reject(new Error("It did not settle.")),
    );
    return Promise.race([settled, late]).finally(() => clearTimeout(answering));
  }
  try {
    const ended = await COMMANDS[name]({ ...scene, sent }).then(
      (outcome) => {
        if (refusal) throw new Error("It was not refused.");
        return outcome === "ended";
      },
      (error) => {
        if (!(error instanceof Refused && refusal?.test(error.message))) throw error;
      },
    );
    if (!ended) await call.getVariable("uuid");
    await partner?.call.getVariable("uuid");
    expect([phone.over, partner?.phone.over ?? false], "who was dropped").toEqual([
      ended ?? false,
      false,
    ]);
    return undefined;
  } catch (error) {
    return `${name}: ${error.message}`;
  } finally {
    for (const party of [phone, partner?.phone]) party?.hangup();
    await Promise.allSettled([dialled, scene.audio]);
  }
}

test("the table has every command", () => {
  expect(Object.keys(COMMANDS).sort()).toEqual([...catalogOf().keys()].sort());
});

const NAMES = Object.keys(COMMANDS);
const BATCHES = Array.from({ length: Math.ceil(NAMES.length / AT_ONCE) }, (_, index) =>
  NAMES.slice(index * AT_ONCE, (index + 1) * AT_ONCE),
);

describe.each(Object.keys(STATES))("a call that is %s", (state) => {
  test.each(BATCHES.map((names) => [names.join(", "), names]))(
    "settles %s truly",
    HELD_BY_US.includes(state) ? LIVE : {},
    async (_, names) => {
      const faults = await Promise.all(names.map((name) => tryCommand(state, name)));
      expect(faults.filter(Boolean)).toEqual([]);
    },
  );
});
