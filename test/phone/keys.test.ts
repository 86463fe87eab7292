import { connect, Dial } from "callwire";
import { expect, onTestFinished, test } from "vitest";
import { eachHost } from "../support/hosts.js";
import { tone, useLab } from "../support/lab.js";
import { callFromPhone, hearEachOther, openPhone } from "../support/phone/index.js";

const lab = useLab();
const TONES = { keyEvents: false };
const PROMPT = tone(20_000, 1000);

const published = (uuid: string) =>
  lab.events
    .flatMap((event) => (event.type === "dtmf.received" && event.uuid === uuid ? event.digit : []))
    .join("");

async function callIn(options = {}) {
  const caller = await callFromPhone(lab, "7000", options);
  return { caller, call: lab.commander.call(caller.uuid) };
}

/** Gathers what a phone presses once it hears the prompt. */
async function entered(call, phone, keys: string, how?: "info" | "tones") {
  const gathered = call.gather({ audio: PROMPT });
  await phone.hears(1000);
  await phone.press(keys, how);
  return (await gathered).digits;
}

eachHost(
  lab,
  "a caller with no key events is heard pressing each key once",
  async ({ takeCall }) => {
    const { call, caller } = await takeCall(TONES);
    await call.answer();
    expect(await entered(call, caller, "4220*#")).toBe("4220*");
    await expect.poll(() => published(call.uuid)).toBe("4220*#");
  },
);

eachHost(lab, "such a caller is sent keys as tones, which no event names", async ({ takeCall }) => {
  const { call, caller } = await takeCall(TONES);
  await call.answer();
  await call.sendDtmf("1w55*0#AD");
  await caller.getsKeys("155*0#AD");
  expect(lab.typesOf(call.uuid)).not.toContain("playback.started");
});

test("tones are published with no gather, on a call that we dialled", async () => {
  const desk = await openPhone(lab, TONES);
  const { uuid } = await lab.send(new Dial({ to: desk.to }));
  const callee = await desk.nextCall();
  await callee.hearsOnly();
  await callee.press("42");
  await expect.poll(() => published(uuid)).toBe("42");
});

test.each(["2001", "user/2001"])(
  "a registered phone, dialled as %s, sends and gets tones",
  async (to) => {
    const desk = await openPhone(lab, TONES);
    await desk.register("2001");
    const call = lab.commander.call((await lab.send(new Dial({ to }))).uuid);
    const callee = await desk.nextCall();
    expect(await entered(call, callee, "4422#")).toBe("4422");
    await call.sendDtmf("155");
    await callee.getsKeys("155");
  },
);

test.each([0, 1])("tones are published from phone %i of a user's two", async (index) => {
  const onCall = (ringing) => ringing.ring();
  const desks = [
    await openPhone(lab, { ...TONES, onCall }),
    await openPhone(lab, { ...TONES, onCall }),
  ];
  for (const desk of desks) await desk.register("2000");
  const dialled = lab.send(new Dial({ to: "user/2000" }));
  const callee = await desks[index].nextCall();
  callee.answer();
  const { uuid } = await dialled;
  await callee.hearsOnly();
  await callee.press("42");
  await expect.poll(() => published(uuid)).toBe("42");
});

test("tones interrupt a prompt in early media", async () => {
  const { call, caller } = await callIn(TONES);
  expect(await entered(call, caller, "42#")).toBe("42");
});

test("a tone ends a message", async () => {
  const { call, caller } = await callIn(TONES);
  await call.answer();
  const started = lab.next("recording.started", { uuid: call.uuid });
  const message = call.recordMessage({ output: `${lab.folder}/tones.wav`, silenceMs: 60_000 });
  await started;
  await caller.say(600, 200);
  await caller.press("#");
  expect(await message).toMatchObject({ status: "completed" });
});

test.each([
  ["muted as it is answered", (call) => Promise.all([call.answer(), call.mute()])],
  ["muted before it is answered", (call) => Promise.all([call.mute(), call.answer()])],
  [
    "stopped with audio queued",
    (call) => Promise.all([call.play(PROMPT), call.answer(), call.stop()]),
  ],
])("tones are heard from a call that was %s", async (_, act) => {
  const { call, caller } = await callIn(TONES);
  await act(call);
  expect(await entered(call, caller, "42#")).toBe("42");
});

test("a new Commander hears tones, and one that only watches starts nothing", async () => {
  const { call, caller } = await callIn(TONES);
  await lab.api("uuid_answer", call.uuid);
  await caller.answered();
  await caller.press("9");
  const late = await connect(lab.url);
  onTestFinished(() => late.close());
  expect(await entered(late.call(call.uuid), caller, "42#")).toBe("42");
  await expect.poll(() => published(call.uuid)).toBe("42#");
});

test.each([
  ["key events", {}, undefined],
  ["SIP INFO", TONES, "info"],
] as const)("a key that comes by %s and as a tone counts once", async (_, options, how) => {
  const { call, caller } = await callIn(options);
  await call.answer();
  const gathered = call.gather({ audio: PROMPT });
  await caller.hears(1000);
  for (const key of "442#") {
    await caller.press(key, how);
    await caller.press(key, "tones");
  }
  expect(await gathered).toEqual({ digits: "442", status: "valid" });
  expect(published(call.uuid)).toBe("442#");
});

test("send_dtmf sends more keys than the switch takes at once", async () => {
  const { call, caller } = await callIn();
  await call.answer();
  const digits = "0123456789".repeat(10);
  await call.sendDtmf({ digits, toneMs: 60 });
  await caller.getsKeys(digits);
});

eachHost(lab, "in a room every key is only a key", async ({ takeCall }) => {
  const { call, caller } = await takeCall();
  const other = await callIn();
  const room = `keys-${call.uuid}`;
  await Promise.all([call.answer(), other.call.answer()]);
  await call.conferenceJoin(room);
  await other.call.conferenceJoin(room);
  const gathered = call.gather({ max: 3, terminator: "" });
  for (const key of "0*#") {
    await caller.press(key);
    await hearEachOther(caller, other.caller);
  }
  expect(await gathered).toEqual({ digits: "0*#", status: "valid" });
  expect(published(call.uuid)).toBe("0*#");
  expect(lab.typesOf(call.uuid)).not.toContain("conference.left");
});
