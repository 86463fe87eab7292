import * as z from "zod";
import * as wire from "../src/esl/wire.js";
import { callId } from "../src/fields/text.js";
import { defineCommand } from "../src/protocol/define-command.js";
import { inspectAnswered } from "../src/steps/inspect.js";
import { Play } from "./play.js";

const PAUSE_MS: { [key: string]: number } = { w: 500, W: 1000 };
/** The switch's own gap after each tone, with a frame to spare. */
const GAP_MS = 80;

/** Sends key presses to the far end. The switch reports no end, so it plays silence for as long as they take. */
export class SendDtmf extends defineCommand({
  name: "send_dtmf",
  summary: "Press keys towards the far end of a call.",
  fields: {
    uuid: callId,
    digits: z
      .string()
      .regex(/^[\d*#A-DwW]{1,128}$/, "must be 1 to 128 of 0-9, *, #, A-D, w and W")
      .describe("The keys; w pauses for half a second and W for a second"),
    toneMs: z.int().min(60).max(2000).default(100).describe("The length of each tone"),
  },
  result: {},
  example: { uuid: "3f2b8c1e", digits: "1w234#" },
  log: ["toneMs"],
  authorize: "owner",

  render: ({ uuid, digits, toneMs }) => wire.api("uuid_send_dtmf", uuid, `${digits}@${toneMs}`),

  async run({ uuid, digits, toneMs }, line) {
    await inspectAnswered(line, uuid);
    await line.request();
    const ms = [...digits].reduce((sum, key) => sum + (PAUSE_MS[key] ?? toneMs) + GAP_MS, GAP_MS);
    // With no audio going out, the switch stretches each gap to as much as half a second.
    await line.run(new Play({ uuid, audio: `silence_stream://${ms}` }));
    return {};
  },
}) {}
