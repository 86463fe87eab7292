// What Telnyx applications do with calls, through the SDK, as the phones hear it.

import { readFileSync, writeFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { useLab } from "../support/lab.js";
import {
  callFromPhone,
  hearEachOther,
  openPhone,
  RINGING_TONE,
  until,
} from "../support/phone/index.js";
import { useRetryAfterStall } from "../support/stalls.js";
import { mulawOf, startApplication } from "../support/stream-application.js";
import { base64, startTelnyx } from "../support/telnyx.js";
import { NUMBERS } from "../support/tenants.js";
import { startService } from "../support/transcribers.js";
import { beep, has, joined, overLine, silence, spoken } from "../support/voices.js";
import { toneWav } from "../support/wav.js";

const lab = useLab();
const LIVE = useRetryAfterStall();
const CALLER = "+15550123";
const MP3 = readFileSync("test/fixtures/audio/600hz-600ms-8k-mono.mp3");

async function start({ hosts = [], ...options } = {}) {
  const tenant = { hosts, dial: { allow: ["sip:*@127.0.0.1:*"] } };
  const t = await startTelnyx(lab, { tenant, ...options });
  const { actions } = t.client.calls;

  async function ringIn(callOptions = {}) {
    const phone = await callFromPhone(lab, NUMBERS.acme, { from: CALLER, ...callOptions });
    await t.next("call.initiated", { call_control_id: phone.uuid });
    return { phone, id: phone.uuid };
  }

  async function answered(params = {}) {
    const call = await ringIn();
    await actions.answer(call.id, params);
    await call.phone.answered();
    return call;
  }

  const dial = (params) =>
    t.client.calls.dial({ connection_id: "app", from: NUMBERS.acme, ...params });

  /** Dials a phone, which rings until the test answers it. */
  async function dialOut(params = {}) {
    const desk = await ringingPhone();
    const { data } = await dial({ to: desk.uri, ...params });
    return { phone: await desk.nextCall(), id: data.call_control_id };
  }

  /** Puts a tone in the tenant's media folder, and gives its name. */
  function media(ms: number, hertz: number) {
    writeFileSync(`${t.tenants.acme.media}/${hertz}hz-${ms}.wav`, toneWav(ms, hertz));
    return `${hertz}hz-${ms}.wav`;
  }

  return { ...t, actions, ringIn, answered, dial, dialOut, media };
}

const ringingPhone = () => openPhone(lab, { onCall: (call) => call.ring() });

describe("forwarding", () => {
  test("shows a caller's number while that call lasts, and no stranger's", async () => {
    const t = await start();
    const caller = await t.ringIn();
    const theirs = await callFromPhone(lab, NUMBERS.zenith, { from: "+15550777" });
    const desk = await ringingPhone();
    for (const from of ["+15550777", "+15550124"])
      await expect(t.dial({ to: desk.uri, from })).rejects.toMatchObject({ status: 403 });
    theirs.hangup();

    for (const params of [
      { from: CALLER },
      { from: `sip:${CALLER}@example.com` },
      { link_to: caller.id, bridge_intent: true },
    ]) {
      const { phone } = await t.dialOut(params);
      expect(phone.header("From")).toContain(CALLER);
    }
    await t.actions.transfer(caller.id, { to: desk.uri, from: CALLER });
    expect((await desk.nextCall()).header("From")).toContain(CALLER);

    caller.phone.hangup();
    await t.next("call.hangup", { call_control_id: caller.id });
    await expect(t.dial({ to: desk.uri, from: CALLER })).rejects.toMatchObject({ status: 403 });
  });

  test("does not show a number that its caller withheld", async () => {
    const t = await start();
    await t.ringIn({ headers: { Privacy: "id" } });
    const { phone } = await t.dialOut({ from: CALLER });
    const shown = ["From", "P-Asserted-Identity", "Remote-Party-ID"].map((name) =>
      phone.header(name),
    );
    expect(String(shown)).not.toContain("5550123");
    expect(shown[0]).toMatch(/anonymous/i);
  });

  test("of several destinations, the one that answers gets the dial's work", async () => {
    const t = await start();
    const desks = [await ringingPhone(), await ringingPhone()];
    const client_state = base64("group");
    const to = desks.map(({ uri }) => uri);
    const { data } = await t.dial({ to, client_state, media_name: t.media(2000, 1000) });
    const [first, second] = await Promise.all(desks.map((desk) => desk.nextCall()));
    second.answer();
    await Promise.all([second.hears(1000), first.ended()]);
    const won = await t.next("call.answered");
    expect(won).toMatchObject({ to: to[1], client_state, call_session_id: data.call_session_id });
    const lost = await t.next("call.hangup", { call_control_id: data.call_control_id });
    expect(lost.hangup_cause).toBe("originator_cancel");
  });

  test("phones dialled for one caller stop ringing when one answers, or the caller goes", async () => {
    const t = await start();
    const [caller, quitter] = [await t.ringIn(), await t.ringIn()];
    const ringFor = ({ id }) => t.dialOut({ link_to: id, bridge_on_answer: true, from: CALLER });
    const [loser, winner, other] = await Promise.all([caller, caller, quitter].map(ringFor));
    await until(
      () => caller.phone.statuses.includes(180),
      () => "The caller hears no ringing.",
    );
    winner.phone.answer();
    await Promise.all([hearEachOther(caller.phone, winner.phone), loser.phone.ended()]);
    expect(other.phone.over).toBe(false);
    quitter.phone.hangup();
    await other.phone.ended();
  });

  test("a transfer's audio is heard by whoever answers, before the bridge", async () => {
    const t = await start();
    const caller = await t.answered();
    caller.phone.talk(600);
    const desk = await openPhone(lab);
    await t.actions.transfer(caller.id, { to: desk.uri, media_name: t.media(800, 1000) });
    const agent = await desk.nextCall();
    await hearEachOther(caller.phone, agent);
    expect(agent.heard()).toEqual([1000, 600]);
    expect(agent.heardFor(1000)).toBeGreaterThan(600);
    expect(caller.phone.heard()).toEqual([RINGING_TONE, 1500]);
  });
});

describe("streaming", () => {
  test("from answer, with MP3 coming back, until the hangup", async () => {
    const app = await startApplication();
    const t = await start({ hosts: [app.host] });
    const stream_url = `${app.url}?call=1`;
    const client_state = base64("streamed");
    const { phone, id } = await t.answered({ stream_url, client_state, preferred_codecs: "PCMU" });
    expect(await t.next("streaming.started")).toMatchObject({ stream_url, client_state });
    const [peer] = app.peers;
    expect((await peer.nth("start")).start).toMatchObject({ call_control_id: id, client_state });
    await peer.nth("media", 3);
    peer.play(MP3);
    await phone.hears(600);
    phone.hangup();
    expect(await t.next("streaming.stopped")).toMatchObject({ call_control_id: id, stream_url });
  });

  test.each(["dial", "streaming_start"])("from %s, it waits for the answer", async (how) => {
    const app = await startApplication();
    const t = await start({ hosts: [app.host] });
    const params = { stream_url: app.url, stream_bidirectional_mode: "rtp" };
    const { phone, id } = await t.dialOut(how === "dial" ? params : {});
    if (how !== "dial") await t.actions.startStreaming(id, params);
    expect(app.peers).toEqual([]);
    phone.answer();
    await t.next("streaming.started");
    const [peer] = app.peers;
    peer.play(mulawOf(2000, 2000));
    await phone.hears(2000);
    await t.actions.stopStreaming(id, { stream_id: (await peer.nth("start")).stream_id });
    await Promise.all([t.next("streaming.stopped"), peer.closed]);
    expect(phone.over).toBe(false);
  });

  test("a foreign host is refused with the request, and a failure is a webhook", async () => {
    const app = await startApplication({ verifyClient: () => false });
    const foreign = await startApplication();
    const t = await start({ hosts: [app.host] });
    const desk = await ringingPhone();
    const refused = t.dial({ to: desk.uri, stream_url: foreign.url });
    await expect(refused).rejects.toMatchObject({ status: 403 });

    const { id } = await t.answered();
    await t.actions.startStreaming(id, { stream_url: app.url, stream_track: "both_tracks" });
    expect(await t.next("streaming.failed")).toMatchObject({
      failure_reason: expect.stringContaining("401"),
      stream_params: { stream_url: app.url, track: "both_tracks" },
    });
    expect([desk.calls, foreign.peers]).toEqual([[], []]);
  });

  test("one that still waits for the answer can be stopped", async () => {
    const app = await startApplication();
    const t = await start({ hosts: [app.host] });
    const { phone, id } = await t.dialOut();
    await t.actions.startStreaming(id, { stream_url: app.url });
    await t.actions.stopStreaming(id, {});
    await t.next("streaming.failed");
    phone.answer();
    await t.next("call.answered");
    expect(app.peers).toEqual([]);
  });
});

describe.runIf(has("espeak-ng"))("listening", () => {
  const say = (phone, ...parts: Int16Array[]) =>
    phone.play(overLine(joined(silence(600), ...parts, silence(1500)), "hiss", -50));

  test("machine detection gives each mode its own webhooks", LIVE, async () => {
    const t = await start();
    const machine = await spoken("We are not at home, so please leave a message");
    const sounds = {
      // On a busy machine, listening to this many calls can begin too late for a quick word.
      human: [silence(1000), await spoken("Hello?", { voice: "en-gb+f2" })],
      beep: [machine, beep(1000, 400)],
      "no beep": [machine],
      silent: [],
    };
    const config = { greeting_silence_duration_millis: 800 };
    const cases = [
      ["detect", "human", ["detection human"]],
      ["detect", "beep", ["detection machine"]],
      ["detect_words", "beep", ["detection machine", "greeting beep_detected"]],
      ["greeting_end", "no beep", ["detection machine", "greeting ended"]],
      ["detect_beep", "no beep", ["detection machine"]],
      ["detect_words", "silent", ["detection machine", "greeting ended"], 1000],
      ["premium", "human", ["premium.detection human_residence"]],
      ["premium", "no beep", ["premium.detection machine", "premium.greeting no_beep_detected"]],
    ] as const;
    const run = async ([mode, sound, expected, initial_silence_millis]) => {
      const { phone, id } = await t.dialOut({
        answering_machine_detection: mode,
        answering_machine_detection_config: { ...config, initial_silence_millis },
      });
      phone.answer();
      await say(phone, ...sounds[sound]);
      const found = () =>
        t.events
          .filter((e) => e.payload.call_control_id === id && e.event_type.includes("machine"))
          .map((e) => `${e.event_type.slice(13, -6)} ${e.payload.result}`);
      await expect.poll(found, { message: `${mode}, ${sound}` }).toEqual(expected);
    };
    await Promise.all(cases.map(run));
  });

  test.each(["answer", "transcription_start"])("transcription from %s", async (how) => {
    const service = await startService(() => "sales please");
    const t = await start({ transcriber: { url: service.url } });
    const transcription_config = { transcription_engine_config: { language: "de" } };
    const { phone, id } = await t.answered(
      how === "answer" ? { transcription: true, transcription_config } : {},
    );
    if (how !== "answer")
      await t.actions.startTranscription(id, { language: "de", transcription_engine: "A" });
    void say(phone, await spoken("Sales please"));
    expect((await t.next("call.transcription")).transcription_data).toEqual({
      transcript: "sales please",
      is_final: true,
      transcription_track: "inbound",
    });
    expect(service.requests[0].fields.language).toBe("de");
    expect((await t.actions.stopTranscription(id, {})).data.result).toBe("ok");
  });
});

test("a dialled supervisor changes role, outlasts the agent, and ends with the call", async () => {
  const t = await start();
  const [caller, agent] = [await t.answered(), await t.answered()];
  const bridge = { call_control_id_to_bridge_with: agent.id, park_after_unbridge: "self" };
  await t.actions.bridge(caller.id, bridge);
  await hearEachOther(caller.phone, agent.phone);
  const boss = await t.dialOut({
    supervise_call_control_id: caller.id,
    supervisor_role: "monitor",
  });
  boss.phone.answer();
  boss.phone.talk(2000);
  await boss.phone.hearsOnly(600, 1500);
  expect([caller.phone.heardFor(2000), agent.phone.heardFor(2000)]).toEqual([0, 0]);

  await t.actions.switchSupervisorRole(boss.id, { role: "whisper" });
  await caller.phone.hearsOnly(1500, 2000);
  expect(agent.phone.heardFor(2000)).toBe(0);
  await t.actions.switchSupervisorRole(boss.id, { role: "barge" });
  await agent.phone.hearsOnly(600, 2000);
  const notOne = t.actions.switchSupervisorRole(agent.id, { role: "barge" });
  await expect(notOne).rejects.toMatchObject({ status: 422 });

  agent.phone.hangup();
  await Promise.all([caller.phone.hearsOnly(2000), boss.phone.hearsOnly(600)]);
  caller.phone.hangup();
  await boss.phone.ended();
});

describe("conferences", () => {
  async function meeting() {
    const t = await start();
    const [customer, agent] = [await t.answered(), await t.answered()];
    const { conferences } = t.client;
    const { id } = (await conferences.create({ call_control_id: customer.id, name: "case" })).data;
    const join = (call, params = {}) =>
      conferences.actions.join(id, { call_control_id: call.id, ...params });
    const listed = async (filter) =>
      (await conferences.listParticipants(id, { filter })).data.map((one) => one.call_control_id);
    await join(agent);
    await hearEachOther(customer.phone, agent.phone);
    return { t, id, customer, agent, join, listed, room: conferences.actions };
  }

  test("a whisper reaches only its listeners, whoever joins later", async () => {
    const { t, id, customer, agent, join, listed, room } = await meeting();
    const [boss, late] = [await t.answered(), await t.answered()];
    boss.phone.talk(2000);
    await join(boss, { supervisor_role: "whisper", whisper_call_control_ids: [agent.id] });
    await Promise.all([agent.phone.hearsOnly(600, 2000), boss.phone.hearsOnly(600, 1500)]);
    await join(late);
    await late.phone.hearsOnly(600, 1500);
    expect([customer.phone.heardFor(2000), late.phone.heardFor(2000)]).toEqual([0, 0]);
    expect(await listed({ whispering: true })).toEqual([boss.id]);

    const become = (supervisor_role) =>
      room.update(id, { call_control_id: boss.id, supervisor_role });
    await become("monitor");
    await agent.phone.hearsOnly(600);
    await become("barge");
    await Promise.all([customer.phone.hearsOnly(1500, 2000), late.phone.hears(2000)]);
  });

  test("hold and unhold, also from the join", async () => {
    const { t, id, customer, agent, join, listed, room } = await meeting();
    const music = t.media(400, 1000);
    await room.hold(id, { call_control_ids: [customer.id], media_name: music });
    const waiter = await t.answered();
    waiter.phone.talk(2000);
    await join(waiter, { hold: true, hold_media_name: music });
    await Promise.all([customer, waiter].map(({ phone }) => phone.hearsOnly(1000)));
    await agent.phone.hearsOnly();
    expect(agent.phone.heardFor(2000)).toBe(0);
    expect(await listed({ on_hold: true })).toEqual([customer.id, waiter.id]);
    await room.unhold(id, { call_control_ids: [customer.id, waiter.id] });
    await Promise.all([agent.phone.hearsOnly(600, 2000), customer.phone.hearsOnly(1500, 2000)]);
  });

  test.each(["infinity", 3])(
    "a join hears out a greeting, but not music with loop %s",
    LIVE,
    async (loop) => {
      const { t, join } = await meeting();
      const caller = await t.answered();
      await t.actions.startPlayback(caller.id, { media_name: t.media(1000, 1000) });
      await t.actions.startPlayback(caller.id, { media_name: t.media(10_000, 2000), loop });
      await join(caller);
      await caller.phone.hearsOnly(600, 1500);
      expect(caller.phone.heardFor(1000)).toBeGreaterThan(800);
      expect(caller.phone.heardFor(2000)).toBeLessThan(500);
      const ended = () => t.next("call.playback.ended", { call_control_id: caller.id });
      expect([(await ended()).status, (await ended()).status].sort()).toEqual([
        "cancelled",
        "completed",
      ]);
    },
  );
});
