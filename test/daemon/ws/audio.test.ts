import { once } from "node:events";
import { CallwireError } from "callwire";
import { hashToken } from "callwire/daemon";
import { describe, expect, onTestFinished, test } from "vitest";
import { WebSocket } from "ws";
import { WINDOW_BYTES } from "../../../src/commander/remote/remote-writes.js";
import { startDaemon } from "../../support/daemon.js";
import { useLab } from "../../support/lab.js";
import { hasNats, startNats } from "../../support/nats.js";
import { TcpProxy } from "../../support/proxy.js";
import { scriptAudios } from "../../support/scripted-audio.js";
import { NUMBERS, ringNumber, TENANT_TOKENS, twoTenants } from "../../support/tenants.js";

const lab = useLab();

const ms = (length: number, rate = 8000) => new Int16Array((length * rate) / 1000);
const reaches = (look, value) => expect.poll(look, { interval: 5 }).toEqual(value);
const lost = (message: RegExp, code = "unavailable") => ({
  reason: "lost",
  error: { code, message: expect.stringMatching(message) },
});

async function framesOf(audio) {
  const frames = [];
  for await (const frame of audio) frames.push(frame);
  return frames;
}

/** Acme's call. If `relayed`, its client is connected to a daemon that does not hold the switch. */
async function setUp({ relayed = false, acme: settings = {}, middleware, ...more } = {}) {
  const nats = relayed ? await startNats() : undefined;
  const options = { tenants: twoTenants(lab, settings), nats: nats?.url, ...more };
  const holder = await startDaemon(lab, options);
  const daemon = relayed ? await startDaemon(lab, options) : holder;
  if (middleware) holder.use(middleware);
  const opened = scriptAudios(holder);
  const acme = await daemon.remote({ token: TENANT_TOKENS.acme });
  const { uuid } = await ringNumber(lab, acme, NUMBERS.acme);
  return { nats, holder, daemon, opened, acme, uuid, call: acme.call(uuid) };
}

/** A client that shares no code with the daemon. */
async function plainClient(daemon, token = TENANT_TOKENS.acme, options = {}) {
  const headers = { authorization: `Bearer ${token}` };
  const socket = new WebSocket(`${daemon.url}/audio`, { headers, ...options });
  onTestFinished(() => socket.terminate());
  const messages = [];
  socket.on("message", (data, binary) => messages.push(binary ? data : JSON.parse(String(data))));
  const closed = new Promise((resolve) => socket.on("close", resolve));
  await once(socket, "open");
  const next = async () => {
    while (messages.length === 0) await once(socket, "message");
    return messages.shift();
  };
  const ask = (message) => {
    const isRaw = typeof message === "string" || Buffer.isBuffer(message);
    socket.send(isRaw ? message : JSON.stringify(message));
    return next();
  };
  return { socket, messages, closed, next, ask };
}

describe.for([false, true])("relayed by another daemon: %s", (relayed) => {
  const each = test.skipIf(relayed && !hasNats);

  each("frames and samples arrive unchanged, and a hangup ends the loop", async () => {
    const { call, opened } = await setUp({ relayed });
    const audio = await call.openAudio({ sampleRate: 16000, tracks: "both" });
    const pcm = Int16Array.from({ length: 320 }, (_, index) => index * 205 - 32768);
    for (const track of ["inbound", "outbound", "inbound"]) opened[0].say(pcm, track);
    const speech = Int16Array.from({ length: 80_001 }, (_, index) => index * 7);
    const expected = speech.slice(1);
    const written = audio.write(speech.subarray(1));
    speech.fill(0);
    await reaches(() => opened[0].samples, 80_000);
    const arrived = Buffer.concat(opened[0].written.map(({ buffer }) => Buffer.from(buffer)));
    expect(arrived.equals(Buffer.from(expected.buffer))).toBe(true);
    opened[0].play(1240);
    await opened[0].end({ reason: "hangup" });
    expect(await framesOf(audio)).toEqual([
      { track: "inbound", pcm, timeMs: 0 },
      { track: "outbound", pcm, timeMs: 0 },
      { track: "inbound", pcm, timeMs: 20 },
    ]);
    expect(await written).toEqual({ status: "hangup", playedMs: 1240 });
    expect(await audio.ended).toEqual({ reason: "hangup" });
    expect(await audio.write(ms(20, 16000))).toEqual({ status: "hangup", playedMs: 0 });
  });

  each("each write has its own result, through clear and close", async () => {
    const { call, opened } = await setUp({ relayed });
    const audio = await call.openAudio();
    const writes = [250, 0, 500, 0, 30].map((length) => audio.write(ms(length)));
    await reaches(() => opened[0].samples, 780 * 8);
    opened[0].play(390);
    audio.clear();
    writes.push(audio.write(ms(300)));
    await reaches(() => opened[0].samples, 1080 * 8);
    opened[0].play(120);
    await audio.close();
    expect((await Promise.all(writes)).map(Object.values).join(" ")).toBe(
      "played,250 played,0 cleared,140 cleared,0 cleared,0 cleared,120",
    );
    expect(await audio.ended).toEqual({ reason: "closed" });
    expect(await opened[0].ended).toEqual({ reason: "closed" });
    expect(await framesOf(audio)).toEqual([]);
  });

  each("clear overtakes the longest write, and makes room at once", async () => {
    const { call, opened } = await setUp({ relayed });
    const audio = await call.openAudio({ sampleRate: 48000 });
    await expect(audio.write(ms(300_001, 48000))).rejects.toMatchObject({ field: "pcm" });
    await expect(audio.write([1])).rejects.toMatchObject({ code: "invalid_command" });
    const long = audio.write(ms(300_000, 48000));
    await expect(audio.write(ms(1, 48000))).rejects.toMatchObject({ code: "overloaded" });
    audio.clear();
    const next = audio.write(ms(20, 48000));
    expect(await long).toEqual({ status: "cleared", playedMs: 0 });
    expect(opened[0].clearedAt[0] * 2).toBeLessThan(WINDOW_BYTES + 9600);
    await reaches(() => opened[0].written.at(-1).length, 960);
    opened[0].play(20);
    expect(await next).toEqual({ status: "played", playedMs: 20 });
  });

  each("a reader that falls 30 s behind loses the audio, and keeps the call", async () => {
    const { call, opened } = await setUp({ relayed });
    const audio = await call.openAudio();
    const reader = audio[Symbol.asyncIterator]();
    opened[0].say();
    await reader.next();
    const written = audio.write(ms(20));
    for (let frame = 0; frame <= 1500; frame++) opened[0].say();
    expect(await audio.ended).toMatchObject({ reason: "slow_reader" });
    await expect(reader.next()).rejects.toThrow("30 s of it went unread");
    await expect(written).rejects.toMatchObject({ code: "overloaded" });
    await opened[0].ended;
    await call.answer();
  });

  each("a loss at the switch comes with its reason", async () => {
    const { call, opened } = await setUp({ relayed });
    const audio = await call.openAudio();
    const written = audio.write(ms(20));
    await opened[0].end({ reason: "lost", error: new CallwireError("unavailable", "No sound.") });
    expect(await audio.ended).toMatchObject(lost(/^No sound\.$/));
    await expect(framesOf(audio)).rejects.toThrow("No sound.");
    await expect(written).rejects.toThrow("No sound.");
  });

  each("only the call's tenant and operators may open it", async () => {
    const { daemon, uuid, opened, acme } = await setUp({ relayed });
    const [zenith, ops] = await Promise.all(
      [TENANT_TOKENS.zenith, TENANT_TOKENS.ops].map((token) => daemon.remote({ token })),
    );
    const nobodys = (await lab.call()).uuid;
    const outcome = (commander, id) =>
      commander
        .call(id)
        .openAudio()
        .then(
          () => "opened",
          ({ code, message }) => `${code} ${message.replace(id, "ID")}`,
        );
    const missing = await outcome(zenith, "never-was");
    expect(missing).toMatch(/^no_such_call/);
    expect(await outcome(zenith, uuid)).toBe(missing);
    expect(await outcome(acme, nobodys)).toBe(missing);
    expect(opened).toEqual([]);
    expect(await outcome(acme, uuid)).toBe("opened");
    expect(await outcome(ops, uuid)).toBe("opened");
  });

  each("a revoked token ends it", async () => {
    const { daemon, call, opened } = await setUp({ relayed });
    const audio = await call.openAudio();
    daemon.reload({ tenants: twoTenants(lab, { tokens: [hashToken("another")] }) });
    expect(await audio.ended).toMatchObject(lost(/revoked/, "unauthenticated"));
    await opened[0].ended;
  });

  each("a holder that stops ends it as lost, with its writes", async () => {
    const { holder, call, opened } = await setUp({ relayed });
    const audio = await call.openAudio();
    const written = audio.write(ms(100));
    await reaches(() => opened[0].samples, 800);
    await holder.close();
    expect(await audio.ended).toMatchObject(lost(/shutting down|let go of the switch/));
    await expect(written).rejects.toMatchObject({ code: "unavailable" });
    await opened[0].ended;
  });

  each("it opens in order with the call's commands", async () => {
    const seen = [];
    const middleware = ({ name }, next) => {
      seen.push(name);
      return next();
    };
    const { call } = await setUp({ relayed, middleware });
    const before = Array.from({ length: 200 }, () => call.getVariable("step"));
    await Promise.all([...before, call.openAudio(), call.answer()]);
    expect(seen.slice(-3)).toEqual(["get_variable", "open_audio", "answer"]);
  });
});

test.skipIf(!hasNats)("the loss of NATS ends a relayed audio at both daemons", async () => {
  const { nats, call, opened } = await setUp({ relayed: true });
  const audio = await call.openAudio();
  await nats.stop();
  expect(await audio.ended).toMatchObject(lost(/NATS was lost/));
  await opened[0].ended;
});

test("a tenant's commands, its rate and the limit on audios all apply", async () => {
  const limits = { audiosPerTenant: 1 };
  const { daemon, call, uuid } = await setUp({ acme: { commands: ["answer"] }, limits });
  const audios = async () =>
    /^callwire_audios (\d+)/m.exec(await (await fetch(`${daemon.http}/metrics`)).text())[1];
  await expect(call.openAudio()).rejects.toMatchObject({ code: "forbidden" });
  await reaches(audios, "0");
  daemon.reload({ tenants: twoTenants(lab, { commands: ["open_audio"], commandsPerSecond: 1 }) });
  const audio = await call.openAudio();
  await expect(call.openAudio()).rejects.toThrow("too many of this tenant's audios");
  await (await daemon.remote()).call(uuid).openAudio();
  await audio.close();
  await reaches(audios, "1");
  // A slow machine may have earned another command by now.
  const reopen = () =>
    call.openAudio().then(
      (again) => again.close(),
      (error) => error,
    );
  await expect.poll(reopen).toMatchObject({ retryAfterMs: expect.any(Number) });
});

test("a dead network ends it at both ends, and it can be opened again", async () => {
  const { daemon, uuid, opened } = await setUp({ limits: { pingMs: 300 } });
  const proxy = await TcpProxy.to(daemon.port);
  onTestFinished(() => proxy.close());
  const call = (await daemon.remote({ port: proxy.port, heartbeatMs: 600 })).call(uuid);
  const audio = await call.openAudio();
  proxy.losing = { up: true, down: true };
  expect(await audio.ended).toMatchObject(lost(/daemon/));
  await opened[0].ended;
  proxy.cut();
  await call.openAudio();
  expect(opened).toHaveLength(2);
});

test("an opening that is given up leaves nothing open, and nor does closing", async () => {
  const { acme, call, opened } = await setUp();
  const stop = new AbortController();
  const opening = call.openAudio({}, { signal: stop.signal });
  stop.abort(new Error("Never mind."));
  await expect(opening).rejects.toThrow("Never mind.");
  await expect(call.openAudio({ sampleRate: 44100 })).rejects.toMatchObject({
    field: "sampleRate",
  });
  const audio = await call.openAudio();
  await acme.close();
  expect(await audio.ended).toEqual({ reason: "closed" });
  await Promise.all(opened.map(({ ended }) => ended));
});

describe("the wire protocol", () => {
  test("is as documented, and refuses bad messages by name", async () => {
    const { daemon, uuid, opened } = await setUp();
    const { ask, next, closed } = await plainClient(daemon);
    expect(await ask({ type: "open", uuid })).toEqual({ type: "opened", sampleRate: 8000 });
    opened[0].say();
    opened[0].say(new Int16Array(160).fill(0x0102));
    await next();
    expect((await next()).toString("hex")).toBe(`0100140000000000${"0201".repeat(160)}`);
    for (const bad of ["{", "[]", { type: "pause" }])
      expect(await ask(bad)).toMatchObject({ type: "refused", error: { field: "type" } });
    expect(await ask(Buffer.alloc(3))).toMatchObject({ write: 1, error: { field: "pcm" } });
    const minute = Buffer.alloc(960_000);
    for (let count = 1; count <= 6; count++)
      expect(await ask(minute)).toEqual({ type: "received", bytes: 3 + count * minute.length });
    expect(await next()).toMatchObject({
      type: "refused",
      write: 7,
      error: { code: "overloaded" },
    });
    opened[0].play(60_020);
    expect(await next()).toEqual({ type: "written", write: 2, status: "played", playedMs: 60_000 });
    expect(await ask({ type: "clear" })).toMatchObject({ status: "cleared", playedMs: 20 });
    for (const write of [4, 5, 6]) expect(await next()).toMatchObject({ write, playedMs: 0 });
    expect(await ask({ type: "close" })).toEqual({ type: "ended", reason: "closed" });
    expect(await closed).toBe(1000);
  });

  test("needs a token and a proper opening", async () => {
    const { daemon, uuid, opened } = await setUp({ limits: { pingMs: 500 } });
    await expect(plainClient(daemon, "wrong")).rejects.toThrow("401");
    expect((await fetch(`${daemon.http}/v1/ws/audio`)).status).toBe(426);
    for (const [first, problem] of [
      [Buffer.alloc(2), 'must be "open"'],
      ["{", "takes an object"],
      [{ type: "clear" }, '"type"'],
      [{ type: "open" }, '"uuid" is required'],
      [{ type: "open", uuid, samplerate: 8000 }, "sampleRate"],
      [undefined, "within 500 ms"],
    ]) {
      const { ask, next, closed } = await plainClient(daemon);
      const answer = await (first === undefined ? next() : ask(first));
      expect(answer).toMatchObject({ type: "refused", error: { code: "invalid_command" } });
      expect(answer.error.message).toContain(problem);
      await closed;
    }
    expect(opened).toEqual([]);
  });

  test("a client that stops reading is told so, and its backlog is bounded", async () => {
    const { daemon, uuid, opened } = await setUp();
    const { socket, ask, messages, closed } = await plainClient(daemon);
    await ask({ type: "open", uuid, sampleRate: 48000 });
    socket.pause();
    let ended = false;
    void opened[0].ended.then(() => {
      ended = true;
    });
    while (!ended) {
      for (let frame = 0; frame < 200; frame++) opened[0].say();
      await new Promise(setImmediate);
    }
    socket.resume();
    await closed;
    expect(messages.at(-1)).toMatchObject({ type: "ended", reason: "slow_reader" });
  });
});

test("the config's audio keys are checked", async () => {
  await expect(startDaemon(lab, { audio: { ports: "many" } })).rejects.toThrow('"audio.ports"');
  await expect(startDaemon(lab, { audio: { hots: "::1" } })).rejects.toThrow(/audio\.hots.*host/);
});
