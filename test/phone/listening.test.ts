// Machine detection, transcription and spoken menus, with a phone that talks.
import { connect, Dial, listen } from "callwire";
import { describe, expect, onTestFinished, test } from "vitest";
import { startDaemon } from "../support/daemon.js";
import { keptLog, later } from "../support/hosts.js";
import { nextEvent, tone, useLab } from "../support/lab.js";
import { callFromPhone, openPhone } from "../support/phone/index.js";
import { useRetryAfterStall } from "../support/stalls.js";
import { CLEAR_VOICE, startPocketsphinx, startService } from "../support/transcribers.js";
import { beep, has, joined, overLine, silence, spoken } from "../support/voices.js";

const lab = useLab();
const LIVE = useRetryAfterStall();
const canTalk = has("espeak-ng");
const PATIENT = { speech: true, firstDigitMs: 20_000 };

/** An answered call on a Commander that has this transcriber. */
async function callIn(transcriber, phoneOptions = {}) {
  const { logger, lines } = keptLog();
  const commander = await connect(lab.url, { transcriber, logger });
  onTestFinished(() => commander.close());
  const events = [];
  commander.onEvent((event) => events.push(event));
  const phone = await callFromPhone(lab, "7000", phoneOptions);
  const call = commander.call(phone.uuid);
  await call.answer();
  return {
    phone,
    call,
    lines,
    say: async (text: string) => phone.play(await spoken(text)),
    next: (type, fields = {}) => nextEvent(commander, type, fields),
    events: (pattern: RegExp) => events.filter(({ type }) => pattern.test(type)),
  };
}

/** Starts a command, and resolves once the call's next command has had its turn. */
async function begun(call, result) {
  result.catch(() => {});
  await call.getVariable("uuid");
  return { result };
}

describe.runIf(has("flite") && has("pocketsphinx_batch"))("a spoken word chooses a branch", () => {
  const BRANCHES = { sales: 600, support: 1200, billing: 1500 };
  async function menu(call) {
    await call.answer();
    const { text } = await call.gather({ audio: tone(20_000, 1000), ...PATIENT });
    await call.play(tone(20_000, BRANCHES[text]));
  }

  test.each([
    ["onCall", "sales"],
    ["listen", "support"],
    ["daemon", "billing"],
  ])("under %s, %s", LIVE, async (how, word) => {
    const transcriber = { url: (await startPocketsphinx(Object.keys(BRANCHES))).url };
    const to = how === "listen" ? "socket" : "7001";
    const hosts = {
      listen: () => listen({ port: lab.socketPort, transcriber }, menu),
      onCall: () => connect(lab.url, { transcriber }),
      daemon: async () => (await startDaemon(lab, { transcriber })).remote(),
    };
    const host = await hosts[how]();
    onTestFinished(() => host.close());
    host.onCall?.({ to }, menu);

    const phone = await callFromPhone(lab, to);
    await phone.hears(1000);
    await phone.play(await spoken(word, { voice: CLEAR_VOICE }));
    await phone.hearsOnly(BRANCHES[word]);
  });
});

describe.runIf(canTalk)("gather with speech", () => {
  test("talking stops the prompt, and is heard out past the wait for it", async () => {
    const [answer, give] = later();
    const { call, phone, say, events, lines } = await callIn({
      url: (await startService(() => answer)).url,
    });
    const result = call.gather({ audio: tone(20_000, 1000), speech: true, firstDigitMs: 100 });
    await phone.hears(1000);
    await Promise.all([say("I would like to pay my bill"), phone.hearsOnly()]);
    give("my bill");
    expect(await result).toEqual({ digits: "", status: "valid", text: "my bill" });
    expect(events(/^(speech|gather)/)).toMatchObject([
      { type: "speech.started", track: "inbound" },
      { type: "speech.heard", text: "my bill" },
      { type: "gather.ended", text: "my bill" },
    ]);
    expect(JSON.stringify(lines)).not.toContain("my bill");
  });

  test.each([true, false])("keys still work, with key events %s", async (keyEvents) => {
    const { url } = await startService(() => "beep");
    const { call, phone } = await callIn({ url }, { keyEvents });
    const { result } = await begun(call, call.gather(PATIENT));
    await phone.press("42#");
    expect(await result).toStrictEqual({ digits: "42", status: "valid" });
  });

  test("noise with no words uses up a try, and the next is heard", async () => {
    const texts = ["", "yes"];
    const { call, phone, say, next } = await callIn({
      url: (await startService(() => texts.shift())).url,
    });
    const ask = { audio: tone(20_000, 1000), speech: true, firstDigitMs: 100, tries: 2 };
    const result = call.gather(ask);
    await phone.hears(1000);
    await Promise.all([say("Ahem"), next("playback.started")]);
    await say("Yes");
    expect(await result).toMatchObject({ status: "valid", text: "yes" });
  });

  test("silence, stop and a hangup end it", async () => {
    const { url, requests } = await startService(() => "no");
    const { call, phone } = await callIn({ url });
    expect((await call.gather({ speech: true, firstDigitMs: 200 })).status).toBe("timeout");
    const [stopped] = await Promise.all([call.gather(PATIENT), call.stop()]);
    expect(stopped.status).toBe("stopped");
    const { result } = await begun(call, call.gather(PATIENT));
    phone.hangup();
    expect((await result).status).toBe("hangup");
    expect(requests).toEqual([]);
  });
});

describe.runIf(canTalk)("transcribe", () => {
  test("both tracks are told apart, and stopping gives the last words", async () => {
    const { url, requests } = await startService(() => "words");
    const { call, say, next, events } = await callIn({ url });
    await call.transcribe({ tracks: "both", language: "de" });
    await Promise.all([call.speak("Good morning"), next("speech.heard")]);
    await Promise.all([say("Good evening"), next("speech.started")]);
    await call.transcribeStop();
    expect(events(/^speech/).map(({ type, track }) => `${type} ${track}`)).toEqual([
      "speech.started outbound",
      "speech.heard outbound",
      "speech.started inbound",
      "speech.heard inbound",
    ]);
    expect(requests[0].fields.language).toBe("de");
  });

  test("words are told once, beside a gather or after a second transcribe", async () => {
    const { call, say, events } = await callIn({ url: (await startService(() => "yes")).url });
    await call.transcribe();
    await call.transcribe();
    const { result } = await begun(call, call.gather(PATIENT));
    await say("Yes");
    expect((await result).text).toBe("yes");
    await call.transcribeStop();
    expect(events(/^speech/)).toHaveLength(2);
  });

  test("words just before a hangup are published", async () => {
    const { call, phone, say, next } = await callIn({ url: (await startService(() => "bye")).url });
    await call.transcribe();
    const heard = next("speech.heard");
    await say("Goodbye");
    phone.hangup();
    expect(await heard).toMatchObject({ uuid: call.uuid, text: "bye" });
  });

  test("nothing of a sensitive gather reaches the transcriber", async () => {
    const { url, requests } = await startService(() => "words");
    const { call, phone, say, events } = await callIn({ url }, { keyEvents: false });
    await call.transcribe({ tracks: "both" });
    const pin = call.gather({
      text: "Is it one two three?",
      sensitive: true,
      firstDigitMs: 20_000,
      interDigitMs: 20_000,
    });
    await phone.hears("speech");
    await phone.press("1234");
    await say("One two three four");
    // The switch's tone detector clears its filters only after a key, so speech can mask the next.
    await phone.press("#", "info");
    expect(await pin).toEqual({ digits: "1234", status: "valid" });
    await call.transcribeStop();
    expect([requests, events(/^speech/)]).toEqual([[], []]);
  });
});

describe.runIf(canTalk).each([
  ["silent", "timeout", "timeout", () => undefined],
  ["vanishing", "media_error", "disconnected", (_, response) => response.destroy()],
])("a %s transcriber", (_, code, reason, answer) => {
  test("fails a gather and ends a transcription, and the call goes on", async () => {
    const { url } = await startService(answer);
    const { call, phone, say, next } = await callIn({ url, timeoutMs: 1500 });
    await call.transcribe();
    const ended = next("stream.ended");
    const { result } = await begun(call, call.gather(PATIENT));
    await say("Hello");
    const message = expect.stringContaining("transcriber");
    await expect(result).rejects.toMatchObject({ code, message });
    expect(await ended).toMatchObject({ streamId: "transcribe", reason, detail: message });
    await Promise.all([call.play(tone(300, 600)), phone.hears(600)]);
  });
});

describe.runIf(canTalk)("detect_machine", () => {
  /** Dials a phone, and starts the detection while it rings. */
  async function dialOut(fields = {}, options = {}) {
    const desk = await openPhone(lab, { onCall: (call) => call.ring() });
    const dial = new Dial({ to: desk.to });
    lab.send(dial).catch(() => {});
    const [phone, call] = [await desk.nextCall(), lab.commander.call(dial.uuid)];
    const { result } = await begun(call, call.detectMachine(fields, options));
    const answer = (...parts: Int16Array[]) => {
      phone.answer();
      return phone.play(overLine(joined(silence(600), ...parts, silence(1500)), "hiss", -50));
    };
    return { phone, call, result, answer };
  }

  test("a person", LIVE, async () => {
    const { answer, result } = await dialOut({ waitForBeep: true });
    void answer(await spoken("Hello?", { voice: "en-gb+f2" }));
    expect(await result).toEqual({ status: "human", beep: false });
  });

  test(
    "a machine is published before its beep, and the call takes commands meanwhile",
    LIVE,
    async () => {
      const { answer, result, call, phone } = await dialOut({ waitForBeep: true });
      const verdict = lab.next("machine.detected");
      void answer(await spoken("We are not at home, so please leave a message"));
      expect(await verdict).toMatchObject({ uuid: call.uuid, status: "machine" });
      await Promise.all([call.play(tone(300, 600)), phone.hears(600)]);
      expect(lab.typesOf(call.uuid)).not.toContain("greeting.ended");
      void phone.play(beep(1000, 400));
      expect(await result).toEqual({ status: "machine", beep: true });
      expect(lab.events.findLast(({ type }) => type === "greeting.ended").reason).toBe("beep");
    },
  );

  test("silence", async () => {
    const { answer, result } = await dialOut({ firstSilenceMs: 500 });
    void answer();
    expect(await result).toEqual({ status: "silence", beep: false });
  });

  test("a call that is refused, and a detection that is aborted", async () => {
    const refused = await dialOut();
    refused.phone.refuse(486);
    expect(await refused.result).toEqual({ status: "hangup", beep: false });
    const wanted = new AbortController();
    const { result } = await dialOut({}, { signal: wanted.signal });
    wanted.abort();
    expect(await result).toEqual({ status: "unsure", beep: false });
  });
});
