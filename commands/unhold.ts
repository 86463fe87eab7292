import * as wire from "../src/esl/wire.js";
import { callId } from "../src/fields/text.js";
import { defineCommand } from "../src/protocol/define-command.js";
import { changeHold } from "../src/steps/holding.js";

/** Takes a call off hold. Harmless on one that is not held. */
export class Unhold extends defineCommand({
  name: "unhold",
  summary: "Take a call off hold.",
  fields: { uuid: callId },
  result: {},
  example: { uuid: "3f2b8c1e" },
  authorize: "owner",

  render: ({ uuid }) => wire.api("uuid_hold", "off", uuid),

  run: ({ uuid }, line) => changeHold(line, uuid, "CHANNEL_UNHOLD"),
}) {}
