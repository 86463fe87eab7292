import { CallwireError } from "../src/errors.js";
import * as wire from "../src/esl/wire.js";
import { callId } from "../src/fields/text.js";
import { defineCommand } from "../src/protocol/define-command.js";

export class LeaveQueue extends defineCommand({
  name: "leave_queue",
  summary: "Take a call out of its queue.",
  fields: { uuid: callId },
  result: {},
  example: { uuid: "3f2b8c1e" },
  authorize: "owner",
  render: () => wire.api("status"),
  run: () => Promise.reject(new CallwireError("switch_error", "Queues do not run yet.")),
}) {}
