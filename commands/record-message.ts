import * as z from "zod";
import { quoteVariables } from "../src/esl/quote.js";
import * as wire from "../src/esl/wire.js";
import { output, playStatus, recordingPath } from "../src/fields/media.js";
import { callId, milliseconds } from "../src/fields/text.js";
import { confineRecording } from "../src/protocol/confine.js";
import { defineCommand } from "../src/protocol/define-command.js";
import { keySet } from "../src/steps/keys.js";
import { takeMessage } from "../src/steps/message.js";
import { Play } from "./play.js";

/** Records the caller alone, as for voicemail, after the audio already queued. Resolves once the file is closed. */
export class RecordMessage extends defineCommand({
  name: "record_message",
  summary: "Record the caller until a key, silence or a hangup.",
  fields: {
    uuid: callId,
    output: output.describe("The file on the switch"),
    maxMs: milliseconds.default(180_000).describe("The longest message"),
    silenceMs: milliseconds.default(5000).describe("End after this much silence"),
    terminator: keySet.default("#").describe("Keys that end the message; empty for none"),
    beep: z.boolean().default(true).describe("Play a beep first"),
  },
  result: { output: z.string(), durationMs: z.number(), status: playStatus },
  example: { uuid: "3f2b8c1e", output: "/recordings/message.wav", maxMs: 60_000 },
  log: ["output", "maxMs", "silenceMs"],
  authorize: ({ output }, tenant) => ({ output: confineRecording(tenant, output) }),

  // Not the `record` application, which hangs the call up when it cannot open the file.
  render({ uuid, output, maxMs, silenceMs }) {
    const settings = quoteVariables({
      RECORD_STEREO: "false",
      RECORD_READ_ONLY: "true",
      RECORD_SILENCE_THRESHOLD: "200",
      RECORD_INITIAL_TIMEOUT_MS: String(silenceMs),
      RECORD_FINAL_TIMEOUT_MS: String(silenceMs),
    });
    // The switch's limit counts whole clock seconds, so it is only the backstop.
    return wire.api("uuid_record", uuid, "start", recordingPath(output), String(Math.ceil(maxMs / 1000) + 2), settings);
  },

  run(message, line) {
    const cue = message.beep ? "tone_stream://%(250,0,1000)" : "silence_stream://20";
    return takeMessage(
      line,
      { ...message, output: recordingPath(message.output) },
      new Play({ uuid: message.uuid, audio: cue }),
    );
  },
}) {}
