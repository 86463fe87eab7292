import { once } from "node:events";
import { CallwireError } from "callwire";
import { expect, onTestFinished, test, vi } from "vitest";
import { CONNECT_MS, MAX_MESSAGE_BYTES, PING_MS } from "../../../src/audio/streams/socket.js";
import { MAX_WARNINGS } from "../../../src/audio/streams/stream.js";
import { deferred } from "../../../src/promises.js";
import { freePort } from "../../support/lab.js";
import { startApplication } from "../../support/stream-application.js";
import { begin, running } from "./rig.js";

const media = (payload) => JSON.stringify({ event: "media", media: { payload } });
const mark = (name) => JSON.stringify({ event: "mark", mark: { name } });
const seconds = (count) => Buffer.alloc(8000 * count, 0xff);

function useFakeTimers() {
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
  onTestFinished(() => void vi.useRealTimers());
}

test.each([
  ["must be JSON", 100003, Buffer.from([0xff, 0xfe])],
  ['"event" must be', 100003, "null"],
  ['"media.payload" must be text', 100003, media(7)],
  ['"media.payload" must be base64', 100004, media("AA==AA==")],
  ['"media.payload" must be at most 120 s', 100004, media(seconds(121).toString("base64"))],
  ['"mark.name" must be text', 100003, mark("a".repeat(1001))],
])("a message is refused with %s, and the stream goes on", async (problem, code, data) => {
  for (const fields of [{ protocol: "twilio" }, { protocol: "telnyx", twoWayMode: "rtp" }]) {
    const { app, audio, warnings } = await running(fields);
    app.socket.send(data);
    app.mark("next");
    await app.nth("mark");
    const detail = expect.stringContaining(problem);
    expect([warnings(), audio.samples]).toEqual([[detail], []]);
    const told = fields.protocol === "telnyx" ? [{ payload: { code, detail } }] : [];
    expect(app.all("error")).toMatchObject(told);
  }
});

test("audio beyond the queue's limit is refused, and what was queued is kept", async () => {
  const { app, audio, warnings } = await running();
  for (let count = 0; count < 4; count++) app.play(seconds(100));
  await app.flushed();
  expect(warnings()).toEqual([expect.stringContaining("At most 300 s")]);
  expect(audio.queued).toHaveLength(3);
});

test("a one-way stream plays nothing, and warns only so often", async () => {
  const { app, audio, warnings } = await running({ twoWay: false });
  for (let count = 0; count < 30; count++) app.play(Buffer.alloc(160));
  await app.flushed();
  expect(warnings()).toEqual(Array(MAX_WARNINGS).fill("A one-way stream takes no media message."));
  expect(audio.samples).toEqual([]);
});

test.each([
  ["closed", /code 4001/, ({ app }) => app.socket.close(4001)],
  ["disconnected", /dropped|ECONNRESET/, ({ app }) => app.socket.terminate()],
  ["bad_message", /4194304/, ({ app }) => app.socket.send("a".repeat(MAX_MESSAGE_BYTES + 1))],
  ["bad_message", /UTF8/, ({ app }) => app.socket.send(Buffer.from([0xff]), { binary: false })],
  ["lost", /gone/, ({ audio }) => audio.end("lost", new CallwireError("unavailable", "gone"))],
  ["hangup", /^$/, ({ audio }) => audio.end("hangup")],
])("a stream ends as %s (%s), once, and lets go of everything", async (reason, detail, cause) => {
  const stream = await running();
  cause(stream);
  const [ended] = await Promise.all([stream.ended, stream.app.closed]);
  expect([ended.reason, ended.detail ?? ""]).toEqual([reason, expect.stringMatching(detail)]);
  expect([stream.events.length, stream.audio.closed]).toEqual([2, true]);
});

test("an application that reads nothing is dropped when the buffer is full", async () => {
  const stream = await running({ protocol: "telnyx", codec: "L16", sampleRate: 48000 });
  stream.app.socket.pause();
  while (!stream.audio.closed) {
    stream.audio.say(new Int16Array(48000));
    await new Promise(setImmediate);
  }
  expect(await stream.ended).toMatchObject({ reason: "slow_reader" });
});

test("an application may say nothing for as long as it answers pings", async () => {
  useFakeTimers();
  const { app, ended, events } = await running();
  for (let round = 0; round < 3; round++) {
    vi.advanceTimersByTime(PING_MS);
    await once(app.socket, "ping");
    await app.flushed();
  }
  expect(events).toHaveLength(1);
  app.socket.pause();
  vi.advanceTimersByTime(2 * PING_MS);
  expect(await ended).toMatchObject({ reason: "timeout" });
});

async function expectNoStart({ started, events, audio }, code, problem) {
  const error = await started.catch((error) => error);
  expect([error.code, error.message]).toEqual([code, expect.stringMatching(problem)]);
  expect(error.message).not.toContain("secret");
  expect([events, audio.closed]).toEqual([[], true]);
}

test("a port where nothing listens is named", async () => {
  const url = `ws://me:secret@127.0.0.1:${await freePort()}/secret?secret`;
  await expectNoStart(begin({ url }), "media_error", /127\.0\.0\.1.*ECONNREFUSED/);
});

test("a redirect is not followed", async () => {
  const elsewhere = await startApplication();
  const verifyClient = (_, reply) => reply(false, 302, "Found", { Location: elsewhere.url });
  const { url } = await startApplication({ verifyClient });
  await expectNoStart(begin({ url }), "media_error", /HTTP 302. Redirects are not followed/);
  expect(elsewhere.peers).toEqual([]);
});

test.each([
  ["media_error", /within 5 s/, () => vi.advanceTimersByTime(CONNECT_MS)],
  ["media_error", /was stopped/, ({ stop }) => stop()],
  ["no_such_call", /no call c1/, ({ audio }) => audio.end("hangup")],
])("a start that the application does not answer ends as %s %s", async (code, problem, cause) => {
  useFakeTimers();
  const asked = deferred();
  const verifyClient = ({ req }, _reply) => asked.resolve(req.socket);
  const stream = begin({ url: (await startApplication({ verifyClient })).url });
  const unanswered = await asked.promise;
  onTestFinished(() => void unanswered.destroy());
  cause(stream);
  await expectNoStart(stream, code, problem);
});
