import { existsSync, readFileSync } from "node:fs";
import { setTimeout as delay } from "node:timers/promises";
import { ConferenceRecord, ConferenceRecordStop, connect } from "callwire";
import { expect, onTestFinished, test } from "vitest";
import { HOSTS, host, later } from "../support/hosts.js";
import { freePort, nextEvent, onRealSwitch, tone, useLab } from "../support/lab.js";
import { callFromPhone, openPhone, type TestCall } from "../support/phone/index.js";
import { useRetryAfterStall } from "../support/stalls.js";
import { SIGNED, startStorage } from "../support/storage.js";
import { toneMs } from "../support/wav.js";

const lab = useLab();
const LIVE = useRetryAfterStall();
const newFile = () => `${lab.folder}/${crypto.randomUUID()}.wav`;

async function answered() {
  const caller = await callFromPhone(lab, "7000");
  const call = lab.commander.call(caller.uuid);
  await call.answer();
  await caller.answered();
  return { caller, call };
}

/** The caller speaks until 0.1 s before whatever the test does next. */
async function lastWords(caller: TestCall) {
  await caller.say(600, 400);
  await caller.say(1500, 300);
  await delay(100);
}

/** The simulator has no audio, so there the length must show that nothing is missing. */
function expectLastWords(file: string | Buffer, durationMs: number) {
  expect(durationMs).toBeGreaterThan(650);
  if (onRealSwitch)
    expect(toneMs(typeof file === "string" ? readFileSync(file) : file, 1500)).toBeGreaterThan(200);
}

const ENDINGS = {
  record_stop: ({ call }) => call.recordStop(),
  "our hangup": ({ call }) => call.hangup(),
  "the caller's hangup": ({ caller }) => caller.hangup(),
  "a prompt and a stop": ({ call }) => call.play(tone(100)).then(() => call.recordStop()),
  "a bridge and a stop": async ({ call }, other) => {
    await call.bridge(other.call.uuid);
    await call.recordStop();
  },
};

test.each(
  Object.keys(ENDINGS).flatMap((ending) => [
    [ending, "mono"],
    [ending, "stereo"],
  ]),
)("a parked call's recording is whole after %s, in %s", async (ending, channels) => {
  const [party, other] = [await answered(), await answered()];
  const output = newFile();
  const saved = lab.next("recording.saved", { output });
  await party.call.record({ output, channels });
  await lastWords(party.caller);
  await ENDINGS[ending](party, other);
  expectLastWords(output, (await saved).durationMs);
});

test.each(["the agent hangs up", "the caller is parked"])(
  "a bridged recording is whole after %s",
  async (ending) => {
    const { call, caller } = await answered();
    const desk = await openPhone(lab);
    await call.transfer(desk.to);
    const agent = await desk.nextCall();
    const { output } = await call.record(newFile());
    await lastWords(caller);
    const unbridged = lab.next("call.unbridged", { uuid: call.uuid });
    if (ending === "the agent hangs up") agent.hangup();
    else await call.park();
    await unbridged;
    expectLastWords(output, (await call.recordStop()).durationMs);
  },
);

test("maxMs leaves the whole of that time in the file, also of a relative path", LIVE, async () => {
  const { call, caller } = await answered();
  await lab.api("uuid_setvar", `${call.uuid} sound_prefix ${lab.folder}`);
  const saved = lab.next("recording.saved", { uuid: call.uuid });
  await call.record({ output: "limited.wav", maxMs: 900 });
  await lastWords(caller);
  const { output, durationMs } = await saved;
  expectLastWords(output, durationMs);
  // The switch's own limit, which is only the backstop, allows at least a second.
  expect(durationMs).toBeLessThan(1000 + (onRealSwitch ? 200 : 0));
});

test.each(["key", "silence", "hangup"])(
  "a message to a relative path is whole when it ends by %s",
  async (how) => {
    const { call, caller } = await answered();
    await lab.api("uuid_setvar", `${call.uuid} sound_prefix ${lab.folder}`);
    const started = lab.next("recording.started", { uuid: call.uuid });
    const message = call.recordMessage({
      output: `by-${how}.wav`,
      silenceMs: how === "silence" ? 600 : 60_000,
    });
    await started;
    await lastWords(caller);
    if (how === "key") await caller.press("#");
    if (how === "hangup") caller.hangup();
    const { output, durationMs, status } = await message;
    expect([output, status]).toEqual([`by-${how}.wav`, how === "hangup" ? "hangup" : "completed"]);
    expectLastWords(`${lab.folder}/${output}`, durationMs);
  },
);

test("a room's recording is whole in a file or at a URL; a refused upload fails", async () => {
  const storage = await startStorage(lab);
  const { call, caller } = await answered();
  const room = `r${call.uuid}`;
  await call.conferenceJoin(room);
  const [file, url, refused] = [
    newFile(),
    storage.accept(SIGNED[0]),
    `${storage.origin}/no.wav?sig=1.2`,
  ];
  for (const output of [file, url, url, refused])
    await lab.send(new ConferenceRecord({ room, output }));
  await lastWords(caller);
  const stop = (output: string) => lab.send(new ConferenceRecordStop({ room, output }));
  expectLastWords(file, (await stop(file)).durationMs);
  const uploaded = await stop(url);
  expect(uploaded.output).toBe(url);
  expectLastWords(storage.uploads[0], uploaded.durationMs);
  await expect(stop(refused)).rejects.toMatchObject({ code: "media_error" });
  expect(storage.requests).toEqual([`PUT ${url}`, `PUT ${refused}`]);
});

test.each(SIGNED.map((end) => [end.slice(0, 40), end]))(
  "a recording is one PUT to exactly %s",
  async (_, end) => {
    const storage = await startStorage(lab);
    const url = storage.accept(end);
    const other = await connect(lab.url);
    onTestFinished(() => other.close());
    const { call, caller } = await answered();
    const saved = [lab.commander, other].map((commander) =>
      nextEvent(commander, "recording.saved", { uuid: call.uuid }),
    );
    for (const _again of [1, 2])
      expect(await call.record({ output: url, folder: `${lab.folder}/it's a/` })).toEqual({
        output: url,
      });
    await lastWords(caller);
    const { output, durationMs } = await other.call(call.uuid).recordStop({ output: url });
    expect([output, storage.requests]).toEqual([url, [`PUT ${url}`]]);
    expectLastWords(storage.uploads[0], durationMs);
    for (const event of saved) expect(await event).toMatchObject({ output, durationMs });
    const reported = lab.events.filter(
      ({ type, uuid }) => uuid === call.uuid && type.startsWith("recording."),
    );
    expect(reported.map((event) => event.output)).toEqual([url, url]);
  },
);

test.each(HOSTS)(
  "a message is uploaded after a hangup, which a slow server does not delay (%s)",
  async (how) => {
    const storage = await startStorage(lab);
    const [[released, release], [message, report]] = [later(), later()];
    storage.stallUntil(released);
    const url = storage.accept(SIGNED[0]);
    const { to } = await host(lab, how, async (call) => {
      await call.answer();
      report(await call.recordMessage({ output: url, beep: false }));
    });
    const [started, saved] = [
      lab.next("recording.started", { output: url }),
      lab.next("recording.saved", { output: url }),
    ];
    const caller = await callFromPhone(lab, to);
    const { uuid } = await started;
    await lastWords(caller);
    const ended = lab.next("call.hangup", { uuid });
    caller.hangup();
    await ended;
    expect(lab.typesOf(uuid)).not.toContain("recording.saved");
    release();
    const { durationMs } = await saved;
    expect(await message).toEqual({ output: url, durationMs, status: "hangup" });
    expect(storage.requests).toEqual([`PUT ${url}`]);
    expectLastWords(storage.uploads[0], durationMs);
  },
);

test.each(["refuses", "is not there"])(
  "when the server %s, recording.failed names the file kept",
  async (fault) => {
    const origin =
      fault === "refuses"
        ? (await startStorage(lab)).origin
        : `http://127.0.0.1:${await freePort()}`;
    for (const ending of ["record_stop", "our hangup"]) {
      const party = await answered();
      const { uuid } = party.call;
      const failed = lab.next("recording.failed", { uuid });
      await party.call.record(`${origin}/a.wav?sig=SECRET`);
      await lastWords(party.caller);
      const error = await ENDINGS[ending](party).catch((error) => error);
      const { output, reason } = await failed;
      if (ending === "record_stop")
        expect(error).toMatchObject({
          code: "media_error",
          message: expect.stringContaining(output),
        });
      expect(reason).toBe(`${origin}/a.wav refused the upload, or could not be reached.`);
      expect(lab.typesOf(uuid)).not.toContain("recording.saved");
      if (onRealSwitch)
        expect(existsSync(output) && toneMs(readFileSync(output), 1500)).toBeGreaterThan(200);
    }
  },
);

test("a recording that the switch throws away is not reported as saved", async () => {
  const { call } = await answered();
  const failed = lab.next("recording.failed", { uuid: call.uuid });
  await lab.api("uuid_setvar", `${call.uuid} RECORD_MIN_SEC 30`);
  const { output } = await call.record(newFile());
  await call.play(tone(200));
  await expect(call.recordStop()).rejects.toMatchObject({ code: "media_error" });
  expect(await failed).toMatchObject({ output, reason: expect.stringContaining("RECORD_MIN_SEC") });
  expect(existsSync(output)).toBe(false);
  const message = call.recordMessage({ output: newFile(), silenceMs: 200 });
  await expect(message).rejects.toMatchObject({ code: "media_error" });
});
