import { once } from "node:events";
import { statSync } from "node:fs";
import { createServer } from "node:http";
import { buffer } from "node:stream/consumers";
import { connect, listen } from "callwire";
import { beforeEach, describe, expect, onTestFinished, test } from "vitest";
import { startNode } from "../support/cli.js";
import { onRealSwitch, tone, useLab } from "../support/lab.js";
import { readAll } from "../support/live-audio.js";
import { callFromPhone, HOLD_MUSIC, openPhone, until } from "../support/phone/index.js";
import { udpSocket } from "../support/phone/rtp.js";
import { sine } from "../support/phone/sample-phone.js";
import { analyse } from "../support/phone/sound.js";
import { proxyFor } from "../support/proxied.js";
import { useRetryAfterStall } from "../support/stalls.js";
import { toneIn, toneMs } from "../support/wav.js";

const lab = useLab();
const LIVE = useRetryAfterStall();

async function callIn(options = {}, commander = lab.commander) {
  const caller = await callFromPhone(lab, "7000", options);
  const call = commander.call(caller.uuid);
  await call.answer();
  // A phone that has not seen the answer yet would hang up with a CANCEL, which comes too late.
  await caller.answered();
  return { caller, call };
}

async function commanderWith(options, url = lab.url) {
  const commander = await connect(url, options);
  onTestFinished(() => commander.close());
  return commander;
}

/** The ids of the helper channels that the switch lists. */
async function taps(): Promise<string[]> {
  const { rows = [] } = JSON.parse(await lab.api("show", "channels as json"));
  return rows.filter(({ name }) => name.startsWith("rtp/")).map(({ uuid }) => uuid);
}

/** The default wait is shorter than a helper's lease, which would end it in any case. */
const tapsNumber = (count: number, timeout = 6000) =>
  expect.poll(taps, { timeout }).toHaveLength(count);

// The switch's list lags behind its channels, so the last test's helpers may still be in it.
beforeEach(() => tapsNumber(0));

describe("on a call", () => {
  test.each([8000, 16_000, 24_000, 48_000] as const)(
    "each side hears the other at %i Hz",
    async (sampleRate) => {
      const { caller, call } = await callIn();
      const audio = await call.openAudio({ sampleRate, tracks: "both" });
      const read = readAll(audio);
      caller.talk(600);
      const written = audio.write(sine(1000, 20_000, sampleRate));
      await Promise.all([
        caller.hearsOnly(1000),
        read.hears("inbound", 600),
        read.hears("outbound", 1000),
      ]);

      caller.hangup();
      await read.done;
      expect(await written).toEqual({ status: "hangup", playedMs: expect.any(Number) });
      expect(await audio.ended).toEqual({ reason: "hangup" });
      expect(await audio.write(sine(1000, 20))).toEqual({ status: "hangup", playedMs: 0 });
      for (const track of ["inbound", "outbound"] as const) {
        const frames = read.of(track).map(({ timeMs, pcm }) => [timeMs, pcm.length]);
        expect(frames).toEqual(frames.map((_, index) => [20 * index, sampleRate / 50]));
      }
      await tapsNumber(0);
    },
  );

  test("clear() tells how much the phone heard, and what follows is played", LIVE, async () => {
    const { caller, call } = await callIn();
    const audio = await call.openAudio();
    const writes = [sine(600, 110), sine(1000, 20_000), new Int16Array()].map((pcm) =>
      audio.write(pcm),
    );
    await caller.hears(1000);
    audio.clear();
    expect(await audio.write(sine(1500, 200))).toEqual({ status: "played", playedMs: 200 });
    await caller.hearsOnly();

    const [first, cut, mark] = await Promise.all(writes);
    expect([first, cut.status, mark]).toEqual([
      { status: "played", playedMs: 110 },
      "cleared",
      { status: "cleared", playedMs: 0 },
    ]);
    expect(Math.abs(cut.playedMs - caller.heardFor(1000))).toBeLessThanOrEqual(60);
    expect(caller.heardFor(1500)).toBe(200);
  });

  test("it lasts through a prompt, a gather, a hold, a bridge and a room", async () => {
    const { caller, call } = await callIn();
    const audio = await call.openAudio({ tracks: "both" });
    const read = readAll(audio);
    caller.talk(600);
    void audio.write(sine(1000, 60_000));
    const carriesOn = (...others: number[]) => {
      const heard = [1000, ...others].toSorted((a, b) => a - b);
      return Promise.all([caller.hearsOnly(...heard), read.hears("outbound", ...heard)]);
    };

    const gathering = call.gather({ audio: tone(20_000, 1500), max: 1 });
    await Promise.all([carriesOn(1500), read.hears("inbound", 600)]);
    await caller.press("5");
    expect(await gathering).toMatchObject({ digits: "5" });
    await carriesOn();

    await call.hold();
    await Promise.all([carriesOn(HOLD_MUSIC), read.hears("inbound")]);
    await call.unhold();

    const desk = await openPhone(lab);
    const { uuid } = await call.transfer(desk.to);
    const agent = await desk.nextCall();
    agent.talk(2000);
    await Promise.all([carriesOn(2000), agent.hearsOnly(600), read.hears("inbound", 600)]);

    await call.conferenceJoin("live");
    await lab.commander.call(uuid).conferenceJoin("live");
    await Promise.all([carriesOn(2000), agent.hearsOnly(600), read.hears("inbound", 600)]);
    await call.park();
    await Promise.all([carriesOn(), read.hears("inbound", 600)]);
  });

  test("opening it does not cut a prompt short, and it is heard afterwards", async () => {
    const { caller, call } = await callIn();
    const prompt = call.play(tone(1500, 1500));
    await caller.hears(1500);
    const audio = await call.openAudio();
    void audio.write(sine(1000, 20_000));
    expect(await prompt).toMatchObject({ status: "completed" });
    await caller.hearsOnly(1000);
  });

  // The simulator writes no files.
  test.runIf(onRealSwitch)("a recording made meanwhile has both voices", async () => {
    const { caller, call } = await callIn();
    const output = `${lab.folder}/both.wav`;
    const audio = await call.openAudio();
    await call.record({ output, channels: "stereo" });
    caller.talk(600);
    await audio.write(sine(1000, 600));
    await call.recordStop();
    expect(toneIn(output, 600)[0]).toBeGreaterThan(0.7);
    expect(toneIn(output, 1000)[1]).toBeGreaterThan(0.7);
  });

  test.runIf(onRealSwitch)(
    "so has one that began earlier, and it stays one recording",
    async () => {
      const { caller, call } = await callIn();
      const output = `${lab.folder}/earlier.wav`;
      caller.talk(600);
      await call.record({ output, channels: "stereo" });
      for (const hertz of [1000, 1500]) {
        const audio = await call.openAudio();
        await audio.write(sine(hertz, 600));
        await audio.close();
      }
      const { durationMs } = await call.recordStop();
      expect(toneIn(output, 600)[0]).toBeGreaterThan(0.7);
      for (const hertz of [1000, 1500]) expect(toneIn(output, hertz)[1]).toBeGreaterThan(0.3);
      expect(Math.abs(statSync(output).size / 32 - durationMs)).toBeLessThan(20);
      const told = () => lab.events.filter(({ type }) => type.startsWith("recording."));
      await expect
        .poll(told)
        .toMatchObject([{ type: "recording.started" }, { type: "recording.saved", durationMs }]);
    },
  );

  test.runIf(onRealSwitch)(
    "a paused recording stays paused, and is uploaded once",
    LIVE,
    async () => {
      const uploads: Buffer[] = [];
      const server = createServer(async (request, response) => {
        uploads.push(await buffer(request));
        response.end();
      });
      await once(server.listen(0, "127.0.0.1"), "listening");
      onTestFinished(() => void server.close());
      const { caller, call } = await callIn();
      const output = `http://127.0.0.1:${server.address().port}/call.wav`;
      await call.record({ output, folder: lab.folder });
      await call.recordPause();
      caller.talk(600);
      const audio = await call.openAudio();
      await audio.write(sine(1500, 300));
      caller.talk();
      await audio.write(new Int16Array(2400));
      await call.recordResume();
      await audio.write(sine(1000, 600));
      const { durationMs } = await call.recordStop();
      expect(uploads).toHaveLength(1);
      expect([toneMs(uploads[0], 600), toneMs(uploads[0], 1500)]).toEqual([0, 0]);
      expect(toneMs(uploads[0], 1000)).toBeGreaterThan(500);
      expect(Math.abs(uploads[0].length / 16 - durationMs)).toBeLessThan(20);
    },
  );

  test("it opens on a call that its phone has on hold, and is silent until that ends", async () => {
    const { caller, call } = await callIn();
    await caller.hold(true);
    const audio = await call.openAudio({ tracks: "both" });
    const read = readAll(audio);
    const written = audio.write(sine(1000, 600));
    await expect.poll(() => read.of("inbound").length).toBeGreaterThan(10);
    await caller.hold(false);
    caller.talk(600);
    await Promise.all([
      caller.hears(1000),
      read.hears("inbound", 600),
      read.hears("outbound", 1000),
    ]);
    expect(await written).toEqual({ status: "played", playedMs: 600 });
  });

  test("several share the helpers, are mixed, and end one by one", async () => {
    const { caller, call } = await callIn();
    const [first, second] = await Promise.all([
      call.openAudio(),
      call.openAudio({ sampleRate: 24_000 }),
    ]);
    const cut = first.write(sine(1000, 20_000));
    void second.write(sine(1500, 20_000, 24_000));
    await caller.hearsOnly(1000, 1500);
    await tapsNumber(2);

    await first.close();
    expect([(await cut).status, await first.ended]).toEqual(["cleared", { reason: "closed" }]);
    await caller.hearsOnly(1500);
    for (let open = 1; open < 8; open++) await call.openAudio();
    await expect(call.openAudio()).rejects.toMatchObject({ code: "overloaded" });
  });

  test("helpers are not calls, and go when it is closed", async () => {
    const commander = await commanderWith({});
    const raw = commander.rawEvents();
    const { caller, call } = await callIn();
    const audio = await call.openAudio({ tracks: "both" });
    await tapsNumber(3);
    expect((await commander.calls()).map(({ uuid }) => uuid)).toEqual([call.uuid]);
    await audio.close();
    await tapsNumber(0);

    void (await call.openAudio()).write(sine(1000, 20_000));
    await caller.hearsOnly(1000);
    expect(commander.switches()).toMatchObject([{ calls: 1 }]);
    await commander.close();
    for await (const event of raw) expect(event.get("Channel-Name") ?? "").not.toContain("rtp/");
    const initiated = lab.events.filter(({ type }) => type === "call.initiated");
    expect(initiated.map(({ uuid }) => uuid)).toEqual([call.uuid]);
  });

  test("a sensitive gather's tones are in no frame", async () => {
    const { caller, call } = await callIn({ keyEvents: false });
    // This Commander knows nothing of the gather, so only the switch can keep the tones from it.
    const other = await commanderWith({});
    const reads = [call, other.call(call.uuid)].map(async (each) =>
      readAll(await each.openAudio({ tracks: "both" })),
    );
    const keysIn = ({ frames }) => [
      ...new Set(frames.flatMap(({ pcm }) => analyse(pcm).key ?? [])),
    ];
    await Promise.all(reads);

    const gathering = call.gather({ sensitive: true, max: 3 });
    await call.getVariable("uuid");
    await caller.press("123");
    expect(await gathering).toMatchObject({ digits: "123" });
    await caller.press("9");
    for (const read of await Promise.all(reads))
      await expect.poll(() => keysIn(read)).toEqual(["9"]);
  });

  test("it works under listen", async () => {
    let ended: unknown;
    const server = await listen({ port: lab.socketPort }, async (call) => {
      await call.answer();
      const audio = await call.openAudio({ sampleRate: 16_000 });
      for await (const { pcm } of audio) void audio.write(pcm);
      ended = await audio.ended;
    });
    onTestFinished(() => server.close());
    const caller = await callFromPhone(lab, "socket");
    caller.talk(1200);
    await caller.hearsOnly(1200);
    caller.hangup();
    await expect.poll(() => ended).toEqual({ reason: "hangup" });
    await tapsNumber(0);
  });
});

describe("faults", () => {
  test("a call that is not answered, or has ended, is refused", async () => {
    const caller = await callFromPhone(lab, "7000");
    const call = lab.commander.call(caller.uuid);
    await expect(call.openAudio()).rejects.toThrow("Answer it first");
    await call.hangup();
    await expect(call.openAudio()).rejects.toMatchObject({ code: "no_such_call" });
  });

  test.each([0, 5, 15, 30, 45, 60, 90])(
    "a hangup %i ms into opening leaves nothing",
    async (ms) => {
      const { caller, call } = await callIn();
      setTimeout(() => caller.hangup(), ms);
      const outcome = await call.openAudio({ tracks: "both" }).then(
        async ({ ended }) => (await ended).reason,
        ({ code }) => code,
      );
      expect(["hangup", "no_such_call"]).toContain(outcome);
      await tapsNumber(0);
    },
  );

  test("if a helper is ended, the audio is lost and the call stays up", async () => {
    const { caller, call } = await callIn();
    const audio = await call.openAudio();
    const [read, written] = [readAll(audio), audio.write(sine(1000, 20_000))];
    await tapsNumber(2);
    await lab.api("uuid_kill", (await taps())[0]);
    await expect(read.done).rejects.toThrow("the switch ended the channel");
    await expect(written).rejects.toMatchObject({ code: "unavailable" });
    expect(await audio.ended).toMatchObject({ reason: "lost" });
    void (await call.openAudio()).write(sine(1500, 20_000));
    await caller.hearsOnly(1500);
  });

  test("closing the Commander ends it and its helpers", async () => {
    const commander = await commanderWith({});
    const audio = await (await callIn({}, commander)).call.openAudio();
    await commander.close();
    expect(await audio.ended).toEqual({ reason: "closed" });
    await tapsNumber(0);
  });

  test("it uses only the ports that it is given, and says when they run out", async () => {
    const audio = { host: "127.0.0.1", ports: "29990-29992", switchPorts: [61_101, 61_110] };
    const commander = await commanderWith({ audio });
    await (await callIn({}, commander)).call.openAudio();
    await tapsNumber(2);
    for (const id of await taps()) {
      expect(await lab.api("uuid_getvar", `${id} remote_port`)).toMatch(/^2999[012]$/);
      expect(await lab.api("uuid_getvar", `${id} local_port`)).toMatch(/^6110[13579]$/);
    }
    await expect((await callIn({}, commander)).call.openAudio()).rejects.toThrow("audio.ports");
    await tapsNumber(2);
  });

  test("neither end takes sound from another sender", async () => {
    const { caller, call } = await callIn();
    const read = readAll(await call.openAudio());
    await tapsNumber(2);
    const ports = [];
    for (const id of await taps())
      for (const end of ["local", "remote"])
        ports.push(Number(await lab.api("uuid_getvar", `${id} ${end}_port`)));
    const stranger = await udpSocket();
    onTestFinished(() => void stranger.close());
    for (let index = 1; index <= 10; index++) {
      const header = Buffer.from([0x80, 96, 0, index, 0, 0, index, 0, 0, 0, 0, 0]);
      const packet = Buffer.concat([header, Buffer.from(sine(1000, 20).buffer)]);
      for (const port of ports) stranger.send(packet, port, "127.0.0.1");
    }
    await Promise.all([caller.hearsOnly(), read.hears("inbound")]);
    expect(caller.heard()).toEqual([]);
    expect(read.frames.flatMap(({ pcm }) => analyse(pcm).sounds)).toEqual([]);
  });

  test("helpers outlive neither a lost connection nor a killed process", async () => {
    const { proxy, url } = await proxyFor(lab);
    const commander = await commanderWith({ logger: { ...lab.commander.logger, warn() {} } }, url);
    const [cutOff, killed, kept] = [await callIn({}, commander), await callIn(), await callIn()];
    const lost = await cutOff.call.openAudio();
    const lasting = await kept.call.openAudio();
    const program = `
      const { connect } = require("callwire");
      connect(process.argv[1]).then((to) => to.call(process.argv[2]).openAudio()).then(() => console.log("open"));`;
    const { child, printed } = startNode(["-e", program, lab.url, killed.call.uuid]);
    await printed(/open/);
    await tapsNumber(6);

    child.kill("SIGKILL");
    await proxy.close();
    expect(await lost.ended).toMatchObject({ reason: "lost" });
    await tapsNumber(2, 20_000);
    void lasting.write(sine(1000, 20_000));
    await kept.caller.hearsOnly(1000);
    expect([cutOff.caller.over, killed.caller.over]).toEqual([false, false]);
  });

  test("a main thread that is busy does not interrupt what was written", async () => {
    const { caller, call } = await callIn();
    const program = `
      const { connect } = require("callwire");
      connect(process.argv[1]).then(async (commander) => {
        const audio = await commander.call(process.argv[2]).openAudio();
        audio.write(Int16Array.from({ length: 80000 }, (_, at) => 8000 * Math.sin(at * Math.PI / 4)));
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);
      });`;
    startNode(["-e", program, lab.url, call.uuid]);
    await until(
      () => caller.heardFor(1000) >= 1000,
      () => "The sound stopped.",
    );
  });
});
