import * as z from "zod";
import { quoteVariables } from "../src/esl/quote.js";
import * as wire from "../src/esl/wire.js";
import { output, recordingPath } from "../src/fields/media.js";
import { callId, milliseconds } from "../src/fields/text.js";
import { confineFormat, confineRecording } from "../src/protocol/confine.js";
import { defineCommand } from "../src/protocol/define-command.js";
import { startRecording } from "../src/steps/recording.js";

/** Records both directions of a call while other commands go on. Resolves once recording has begun. */
export class Record extends defineCommand({
  name: "record",
  summary: "Start recording a call.",
  fields: {
    uuid: callId,
    output: output.describe("The file on the switch"),
    format: z
      .string()
      .regex(/^[a-z0-9]{2,8}$/, "must be a file extension, such as wav")
      .optional()
      .describe("The extension to add if output has none; wav if unset"),
    channels: z.enum(["mono", "stereo"]).default("mono").describe("In stereo the caller is left, what they hear right"),
    maxMs: milliseconds.optional().describe("Stop after this long"),
  },
  check: ({ output, format }) =>
    format === undefined || recordingPath(output, format).toLowerCase().endsWith(`.${format}`)
      ? undefined
      : ["format", 'differs from the extension of "output"'],
  result: { output: z.string() },
  example: { uuid: "3f2b8c1e", output: "/recordings/1.wav", channels: "stereo" },
  log: ["output", "format", "channels", "maxMs"],
  authorize({ output, format }, tenant) {
    confineFormat(format, "format");
    return { output: confineRecording(tenant, output) };
  },

  render({ uuid, output, format, channels, maxMs }) {
    const settings = quoteVariables({ RECORD_STEREO: String(channels === "stereo") });
    return wire.api(
      "uuid_record",
      uuid,
      "start",
      recordingPath(output, format),
      String(maxMs ? Math.ceil(maxMs / 1000) + 1 : 0),
      settings,
    );
  },

  run: ({ uuid, output, format, maxMs }, line) => startRecording(line, uuid, recordingPath(output, format), maxMs),
}) {}

/** `Record`, under a name that does not shadow TypeScript's type. */
export { Record as RecordCall };
