import { setTimeout as delay } from "node:timers/promises";
import { Dial } from "callwire";
import { expect, test } from "vitest";
import { onRealSwitch, tone, useLab } from "../support/lab.js";
import { toneIn } from "../support/wav.js";

const lab = useLab();

const answered = async () => {
  const { uuid, caller } = await lab.call();
  return Object.assign(lab.commander.call(uuid), { far: lab.commander.call(caller) });
};
const partnerOf = async (call) => (await call.getVariable("bridge_to")).value;
const expectControl = async (call) =>
  expect(await call.play(tone(40))).toEqual({ status: "completed" });

async function bridged() {
  const [a, b] = [await answered(), await answered()];
  await a.bridge(b.uuid);
  return [a, b];
}

test("resolves once both are joined, and ends their audio", async () => {
  const [a, b] = [await answered(), await answered()];
  const started = lab.next("playback.started", { uuid: b.uuid });
  const audio = [
    a.play({ audio: tone(60), loops: "forever" }),
    b.play(tone(20_000)),
    b.play(tone(20_000)),
  ];
  await started;
  await a.bridge(b.uuid);
  expect(lab.events.filter((event) => event.type === "call.bridged")).toMatchObject([
    { uuid: a.uuid, other: b.uuid },
    { uuid: b.uuid, other: a.uuid },
  ]);
  expect(await Promise.all(audio)).toEqual(Array(3).fill({ status: "stopped" }));
  expect(await b.bridge(a.uuid)).toEqual({});
});

test("a call straight from Dial bridges to an unanswered one, which it answers", async () => {
  const { uuid, dialled } = await lab.ringIn();
  const { uuid: other } = await lab.send(new Dial({ to: lab.sip("answer") }));
  await lab.commander.call(uuid).bridge(other);
  expect((await dialled).status).toBe("answered");
});

test("a call that is still ringing is refused, and both stay up", async () => {
  const [a, { caller }] = [await answered(), await lab.ringIn()];
  await expect(a.bridge(caller)).rejects.toMatchObject({ code: "switch_error" });
  await expect(a.bridge("gone")).rejects.toMatchObject({
    code: "no_such_call",
    message: expect.stringContaining("gone"),
  });
  await expectControl(a);
});

test.each([0, 1])(
  "when leg %i hangs up, the other stays under control and can be bridged again",
  async (index) => {
    const legs = await bridged();
    const left = legs[1 - index];
    const unbridged = lab.next("call.unbridged", { uuid: left.uuid });
    await legs[index].far.hangup();
    await unbridged;
    await expectControl(left);
    await left.park();
    await expectControl(left);
    const next = await answered();
    await left.bridge(next.uuid);
    expect(await partnerOf(next)).toBe(left.uuid);
  },
);

test.each([0, 1])("parking leg %i leaves both under control", async (index) => {
  const legs = await bridged();
  await legs[index].park();
  await legs[index].park();
  for (const leg of legs) await expectControl(leg);
  expect(await Promise.all(legs.map(partnerOf))).toEqual([null, null]);
  expect(lab.typesOf(legs[index].uuid).filter((type) => type === "call.parked")).toHaveLength(1);
});

test("bridging a bridged call elsewhere parks its partner", async () => {
  const [[a, b], c] = [await bridged(), await answered()];
  await b.bridge(c.uuid);
  await expectControl(a);
  expect(await Promise.all([a, b].map(partnerOf))).toEqual([null, c.uuid]);
});

test("Play, Stop, Gather and Record work on a bridged call and leave it bridged", async () => {
  const [a, b] = await bridged();
  await a.record(`${lab.folder}/bridged.wav`);
  for (const [channels, legs] of [
    ["self", [a]],
    ["other", [b]],
    ["both", [a, b]],
  ] as const) {
    const audio = tone(100, 400 + channels.length * 10 + legs.length);
    expect(await a.play({ audio, channels })).toEqual({ status: "completed" });
    const heardBy = lab.events.flatMap((event) =>
      event.type === "playback.ended" && event.audio === audio ? event.uuid : [],
    );
    expect(heardBy.sort()).toEqual(legs.map((leg) => leg.uuid).sort());
  }
  const started = lab.next("playback.started", { uuid: b.uuid });
  const long = a.play({ audio: tone(20_000), channels: "both" });
  await started;
  await a.stop();
  expect(await long).toEqual({ status: "stopped" });
  const [{ digits }] = await Promise.all([a.gather({ max: 1 }), a.far.sendDtmf("5")]);
  expect(digits).toBe("5");
  await a.recordStop();
  expect(await Promise.all([a, b].map(partnerOf))).toEqual([b.uuid, a.uuid]);
  expect(lab.typesOf(a.uuid)).not.toContain("call.unbridged");
});

test("there is no other side to play to on a call that is not bridged", async () => {
  await expect((await answered()).play({ audio: tone(40), channels: "other" })).rejects.toThrow(
    /not bridged/,
  );
});

test("a transfer joins the caller to whoever answers, with the caller's number", async () => {
  const { uuid } = await lab.call({ from: "+15550123" });
  const parked = lab.next("call.parked", { to: "desk" });
  const transfer = lab.commander.call(uuid).transfer(lab.sip("desk"));
  await lab.next("playback.started", { uuid });
  expect((await parked).from).toBe("+15550123");
  await lab.commander.call((await parked).uuid).answer();
  const result = await transfer;
  expect(result).toMatchObject({ status: "answered", cause: null });
  expect(await partnerOf(lab.commander.call(uuid))).toBe(result.uuid);
});

test.each([
  ["busy", {}, "busy"],
  ["ring", { timeoutMs: 300 }, "no_answer"],
])("a transfer to %s leaves the first call up, and quiet", async (to, options, status) => {
  const a = await answered();
  expect(await a.transfer({ to: lab.sip(to), ...options })).toMatchObject({ status });
  await expectControl(a);
});

test("a caller who gives up cancels the transfer", async () => {
  const { uuid, caller } = await lab.ringIn();
  const ringing = lab.next("call.ringing", { uuid: "second" });
  const transfer = lab.commander.call(uuid).transfer({ to: lab.sip("ring"), other: "second" });
  await ringing;
  await lab.commander.call(caller).hangup();
  expect(await transfer).toMatchObject({ uuid: "second", status: "cancelled" });
});

test("hold and unhold are harmless to repeat", async () => {
  const a = await answered();
  for (const step of [a.unhold, a.hold, a.hold, a.unhold, a.unhold]) await step.call(a);
  expect(lab.typesOf(a.uuid).filter((type) => type.endsWith("held"))).toEqual([
    "call.held",
    "call.unheld",
  ]);
  await expectControl(a);
});

test("a muted party is not heard across a bridge", async () => {
  const [a, talker] = [
    await answered(),
    lab.commander.call((await lab.send(new Dial({ to: lab.sip("answer") }))).uuid),
  ];
  await a.bridge(talker.uuid);
  const listenFor = async (name: string) => {
    await a.far.play("silence_stream://500");
    await a.far.record({ output: `${lab.folder}/${name}.wav`, channels: "stereo" });
    await a.far.play("silence_stream://600");
    const { output } = await a.far.recordStop();
    return onRealSwitch ? Math.round(toneIn(output, 440)[0]) : undefined;
  };
  expect(await talker.mute()).toEqual({});
  const muted = await listenFor("muted");
  expect([await talker.unmute(), await talker.unmute()]).toEqual([{}, {}]);
  if (onRealSwitch) expect([muted, await listenFor("unmuted")]).toEqual([0, 1]);
});

test.each([0, 1])(
  "when leg %i ends while the bridge is being made, the other stays under control",
  async (index) => {
    const rounds = [0, 2, 4, 8, 12, 18, 25, 32, 40, 50].map(async (offsetMs) => {
      const legs = [await answered(), await answered()];
      const bridging = legs[0]
        .bridge(legs[1].uuid)
        .catch((error) => expect(error.code).toBe("no_such_call"));
      await delay(offsetMs);
      const ended = lab.next("call.hangup", { uuid: legs[index].uuid });
      await Promise.all([lab.api("uuid_kill", legs[index].uuid), bridging, ended]);
      return legs[1 - index].play(tone(40), { timeoutMs: 8000 }).then(
        ({ status }) => status,
        ({ code }) => code,
      );
    });
    expect(await Promise.all(rounds)).toEqual(Array(10).fill("completed"));
  },
);
