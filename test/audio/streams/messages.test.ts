import { createHmac } from "node:crypto";
import { Loggable, StreamStart } from "callwire";
import fc from "fast-check";
import { expect, test } from "vitest";
import { parseRequest, Refusal } from "../../../src/audio/streams/requests.js";
import { MP3 } from "../../support/files.js";
import { analyse } from "../../support/phone/sound.js";
import { mulawOf, samplesOf } from "../../support/stream-application.js";
import { running } from "./rig.js";

const RTP = { protocol: "telnyx", twoWayMode: "rtp" };
const SILENCE = Buffer.alloc(160, 0xff).toString("base64");
const pitchIn = (samples) => analyse(Int16Array.from(samples.slice(800, 960))).sounds;

/** Has a stream send one message of each kind. */
async function converse({ app, audio, press, stop }) {
  for (const track of ["inbound", "outbound", "inbound"]) audio.say(new Int16Array(160), track);
  await app.nth("media", 3);
  press("#");
  app.mark("hello");
  await app.nth("mark");
  await stop();
  expect(await app.closed).toBe(1000);
}

const FRAMES = [
  { track: "inbound", chunk: "1", timestamp: "0", payload: SILENCE },
  { track: "outbound", chunk: "1", timestamp: "0", payload: SILENCE },
  { track: "inbound", chunk: "2", timestamp: "20", payload: SILENCE },
];

test("Twilio's messages", async () => {
  const stream = await running({
    tracks: "both",
    parameters: { name: 'Zoë "Z"\n' },
    accountId: "AC1",
    authToken: "secret",
  });
  await converse(stream);
  const { streamId: streamSid, app, url, host } = stream;
  const ids = { accountSid: "AC1", callSid: "c1" };
  const mediaFormat = { encoding: "audio/x-mulaw", sampleRate: 8000, channels: 1 };
  const start = { ...ids, streamSid, tracks: ["inbound", "outbound"], mediaFormat };
  expect(streamSid).toMatch(/^MZ[\da-f]{32}$/);
  expect(app.messages).toEqual([
    { event: "connected", protocol: "Call", version: "1.0.0" },
    ...[
      { event: "start", start: { ...start, customParameters: { name: 'Zoë "Z"\n' } } },
      ...FRAMES.map((media) => ({ event: "media", media })),
      { event: "dtmf", dtmf: { track: "inbound_track", digit: "#" } },
      { event: "mark", mark: { name: "hello" } },
      { event: "stop", stop: ids },
    ].map((message, at) => ({ ...message, streamSid, sequenceNumber: `${at + 1}` })),
  ]);
  expect(app.request.headers["x-twilio-signature"]).toBe(
    createHmac("sha1", "secret").update(url).digest("base64"),
  );
  const common = { uuid: "c1", streamId: streamSid };
  expect(stream.events).toEqual([
    { type: "stream.started", ...common, url: `ws://${host}`, protocol: "twilio" },
    { type: "stream.ended", ...common, reason: "stopped" },
  ]);
});

test("Telnyx's messages", async () => {
  const stream = await running({
    protocol: "telnyx",
    tracks: "both",
    streamId: "s1",
    accountId: "u1",
    sessionId: "first",
    clientState: "aGk=",
    tags: ["vip"],
    parameters: { a: "b" },
    authToken: "secret",
  });
  await converse(stream);
  const ids = { user_id: "u1", call_control_id: "c1" };
  const token = { "x-telnyx-streaming-auth-token": "secret" };
  const start = {
    ...ids,
    call_session_id: "first",
    from: "+15550100",
    to: "+15550199",
    tags: ["vip"],
    client_state: "aGk=",
    custom_parameters: { a: "b" },
    media_format: { encoding: "PCMU", sample_rate: 8000, channels: 1 },
  };
  expect(stream.app.request.headers).toMatchObject(token);
  expect(stream.app.messages).toEqual([
    { event: "connected", version: "1.0.0", connected: token },
    ...[
      { event: "start", start },
      ...FRAMES.map((media) => ({ event: "media", media })),
      { event: "dtmf", dtmf: { digit: "#" }, occurred_at: expect.stringMatching(/^\d{4}-.*Z$/) },
      { event: "mark", mark: { name: "hello" } },
      { event: "stop", stop: ids },
    ].map((message, at) => ({ ...message, stream_id: "s1", sequence_number: `${at + 1}` })),
  ]);
});

test("a mark waits for its audio, and clear returns the others in order", async () => {
  const { app, audio } = await running();
  for (const name of ["a", "b", "c"]) {
    app.play(mulawOf(1000, 200));
    app.mark(name);
  }
  await app.flushed();
  expect([app.marks(), audio.samples.length, pitchIn(audio.samples)]).toEqual([[], 4800, [1000]]);
  audio.settle("played", 2);
  await app.flushed();
  expect(app.marks()).toEqual(["a"]);
  app.send({ event: "clear" });
  await app.nth("mark", 3);
  expect([app.marks(), audio.samples]).toEqual([["a", "b", "c"], []]);
});

test("a mark whose audio is cut off by the stream's end does not return", async () => {
  const { app, stop } = await running();
  app.play(mulawOf(1000, 200));
  app.mark("unheard");
  await app.flushed();
  await Promise.all([stop(), app.closed]);
  expect(app.marks()).toEqual([]);
});

test.each([
  ["PCMU", 8000, [0xce]],
  ["PCMA", 8000, [0xfa]],
  ["L16", 16000, [0xe8, 0x03]],
])("%s is sent and taken back", async (codec, rate, bytes) => {
  const { app, audio } = await running({ ...RTP, codec });
  audio.say(new Int16Array(rate / 50).fill(1000));
  const payload = Buffer.from((await app.nth("media")).media.payload, "base64");
  expect(app.messages[1].start.media_format).toMatchObject({ encoding: codec, sample_rate: rate });
  expect([...payload]).toEqual(Array.from({ length: rate / 50 }, () => bytes).flat());
  app.play(payload.subarray(0, 33));
  app.play(payload.subarray(33));
  await app.flushed();
  expect(audio.samples.filter((sample) => Math.abs(sample - 1000) < 20)).toHaveLength(rate / 50);
});

test.each([16000, 22050, 24000, 48000])("L16 at %i Hz keeps its pitch and length", async (rate) => {
  const { app, audio } = await running({ ...RTP, twoWayCodec: "L16", twoWaySampleRate: rate });
  app.play(Buffer.from(samplesOf(1500, 400, rate).buffer));
  await app.flushed();
  expect(pitchIn(audio.samples)).toEqual([1500]);
  expect(audio.samples.length / 8).toBeCloseTo(400, 0);
  app.send({ event: "clear" });
  app.play(Buffer.alloc(rate / 5));
  await app.flushed();
  expect(new Set(audio.samples)).toEqual(new Set([0]));
});

test("MP3 files and their marks are played in order, past one that is not audio", async () => {
  const { app, audio } = await running({ protocol: "telnyx" });
  for (const [name, file] of Object.entries({ a: MP3, b: mulawOf(600, 20), c: MP3 })) {
    app.play(file);
    app.mark(name);
  }
  const marks = () => audio.queued.filter(({ pcm }) => pcm.length === 0).length;
  await expect.poll(marks).toBe(3);
  expect(pitchIn(audio.samples)).toEqual([1200]);
  expect(audio.samples.length / 8).toBeCloseTo(1200, -2.5);
  expect((await app.nth("error")).payload.detail).toMatch(/neither WAV nor MP3.* mode is rtp/);
  audio.settle("played", audio.queued.length - 2);
  await app.flushed();
  expect(app.marks()).toEqual(["a", "b"]);
});

test("clear also drops the files that are still being decoded", async () => {
  const { app, audio } = await running({ protocol: "telnyx" });
  for (let count = 0; count < 20; count++) app.play(MP3);
  app.mark("dropped");
  app.send({ event: "clear" });
  app.play(Buffer.from("This is refused once the decoder has come to it."));
  await Promise.all([app.nth("mark"), app.nth("error")]);
  expect(audio.samples).toEqual([]);
});

test("any bytes are parsed or refused, and a payload is read whole", () => {
  const parse = (text) => parseRequest(Buffer.from(text));
  const event = fc.constantFrom("media", "mark", "clear", "other");
  const inner = fc.record({ payload: fc.jsonValue(), name: fc.jsonValue() });
  const shaped = fc.record({ event, media: inner, mark: inner }).map((it) => JSON.stringify(it));
  const total = fc.property(fc.oneof(fc.string(), fc.json(), shaped), (text) => {
    try {
      return ["media", "mark", "clear"].includes(parse(text).event);
    } catch (error) {
      return error instanceof Refusal;
    }
  });
  const whole = fc.property(fc.uint8Array(), fc.constantFrom("base64", "base64url"), (raw, as) => {
    const media = { payload: Buffer.from(raw).toString(as) };
    return parse(JSON.stringify({ event: "media", media })).bytes.equals(raw);
  });
  for (const property of [total, whole]) fc.assert(property, { seed: 1, numRuns: 300 });
});

const build = (fields) => new StreamStart({ ...StreamStart.definition.example, ...fields });

test.each([
  [{ url: "https://a.example/" }, '"url" must be a ws:// or wss:// URL'],
  [{ url: "ws+unix:/a.sock" }, '"url" must be a ws:// or wss:// URL'],
  [{ url: "wss://a.example/#x" }, '"url" must not have a fragment'],
  [{ authToken: "a\r\nb: c" }, '"authToken" must be printable'],
  [{ codec: "L16" }, '"codec" is only for the telnyx protocol'],
  [{ ...RTP, codec: "OPUS" }, '"codec" must be one of PCMU, PCMA, L16'],
  [{ ...RTP, sampleRate: 16000 }, '"sampleRate" must be 8000'],
  [{ ...RTP, twoWaySampleRate: 16000 }, '"twoWaySampleRate" must be 8000'],
  [{ ...RTP, twoWay: false }, '"twoWayMode" has no use'],
  [{ protocol: "telnyx", twoWayCodec: "PCMA" }, '"twoWayCodec" has no use'],
])("%j is refused", (fields, problem) => {
  expect(() => build(fields)).toThrow(problem);
});

test("no secret may be logged", () => {
  const url = "wss://me:secret@a.example:8443/secret?key=secret";
  const fields = Loggable.fields(build({ url, authToken: "secret", parameters: { a: "secret" } }));
  expect(fields.url).toBe("wss://a.example:8443");
  expect(JSON.stringify(fields)).not.toContain("secret");
});
