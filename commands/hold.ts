import * as wire from "../src/esl/wire.js";
import { callId } from "../src/fields/text.js";
import { defineCommand } from "../src/protocol/define-command.js";
import { changeHold } from "../src/steps/holding.js";

/** Puts a call on SIP hold. Audio queued on it waits until `Unhold`. */
export class Hold extends defineCommand({
  name: "hold",
  summary: "Put a call on hold.",
  fields: { uuid: callId },
  result: {},
  example: { uuid: "3f2b8c1e" },
  authorize: "owner",

  render: ({ uuid }) => wire.api("uuid_hold", uuid),

  run: ({ uuid }, line) => changeHold(line, uuid, "CHANNEL_HOLD"),
}) {}
