// A client that was written for Twilio holds a conversation. Its packages warn on Node 20, so they
// are not dependencies: CALLWIRE_TEST_OPENAI_AGENTS names a folder in which they are installed.
import { createRequire } from "node:module";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { useLab } from "../support/lab.js";
import { callFromPhone } from "../support/phone/index.js";
import { analyse, fromMulaw } from "../support/phone/sound.js";
import { mulawOf, startApplication } from "../support/stream-application.js";

const lab = useLab();
const folder = process.env.CALLWIRE_TEST_OPENAI_AGENTS;

/** The model answers each of the caller's pitches with another, of this length. */
const ANSWERS = { 600: [1500, 10_000], 1000: [2000, 500] };

/** Stands in for the Realtime API, with a detector of speech that knows only those pitches. */
async function startModel() {
  const { server, url } = await startApplication();
  const received = [];
  server.on("connection", (socket) => {
    const send = (type, fields) => socket.send(JSON.stringify({ type, event_id: "e", ...fields }));
    function answer(question) {
      const response = { id: `response${question}` };
      const item = { response_id: response.id, item_id: `answer${question}` };
      const part = { ...item, output_index: 0, content_index: 0 };
      const audio = mulawOf(...ANSWERS[question]);
      send("response.created", { response });
      for (let at = 0; at < audio.length; at += 800) {
        const delta = audio.toString("base64", at, at + 800);
        send("response.output_audio.delta", { ...part, delta });
      }
      send("response.output_audio.done", part);
      send("response.done", { response: { ...response, status: "completed", output: [] } });
    }
    let talking = 0;
    socket.on("message", (data) => {
      const message = JSON.parse(data);
      if (message.type !== "input_audio_buffer.append") return void received.push(message);
      const { sounds } = analyse(Int16Array.from(Buffer.from(message.audio, "base64"), fromMulaw));
      if (!talking && sounds.length === 1 && sounds[0] in ANSWERS) {
        talking = sounds[0];
        send("input_audio_buffer.speech_started", { item_id: "said", audio_start_ms: 0 });
      } else if (talking && sounds.length === 0) {
        send("input_audio_buffer.speech_stopped", { item_id: "said", audio_end_ms: 0 });
        answer(talking);
        talking = 0;
      }
    });
  });
  return { url, received };
}

test.runIf(folder)("OpenAI's Twilio transport can be interrupted", async () => {
  const require = createRequire(join(folder, "index.js"));
  const { RealtimeAgent, RealtimeSession } = require("@openai/agents/realtime");
  const { TwilioRealtimeTransportLayer } = require("@openai/agents-extensions");
  require("@openai/agents").setTracingDisabled(true);
  const [model, agent] = [await startModel(), await startApplication()];
  const errors = [];
  const connected = new Promise((resolve) => {
    agent.server.on("connection", (twilioWebSocket) => {
      const transport = new TwilioRealtimeTransportLayer({ twilioWebSocket, url: model.url });
      const session = new RealtimeSession(new RealtimeAgent({ name: "Desk" }), { transport });
      session.on("error", (error) => errors.push(error));
      onTestFinished(() => session.close());
      resolve(session.connect({ apiKey: "none", url: model.url }));
    });
  });
  const caller = await callFromPhone(lab, "7000");
  const call = lab.commander.call(caller.uuid);
  await call.answer();
  await call.streamStart({ url: agent.url, protocol: "twilio" });
  await connected;

  await caller.say(600, 300);
  await expect.poll(() => caller.heardFor(1500)).toBeGreaterThan(1000);
  caller.talk(1000);
  await caller.hearsOnly();
  caller.talk();
  await caller.hears(2000);
  await caller.hearsOnly();

  const cuts = model.received.filter(({ type }) => type === "conversation.item.truncate");
  expect(cuts).toMatchObject([{ item_id: "answer600" }]);
  // The client knows how much was heard only from marks, which it sets 100 ms apart here.
  expect(Math.abs(cuts[0].audio_end_ms - caller.heardFor(1500))).toBeLessThan(250);
  expect(caller.heardFor(1500)).toBeLessThan(3000);
  expect([errors, lab.typesOf(call.uuid).includes("stream.warning")]).toEqual([[], false]);
});
