import * as z from "zod";
import { CallwireError } from "../src/errors.js";
import * as wire from "../src/esl/wire.js";
import { callId } from "../src/fields/text.js";
import { defineCommand } from "../src/protocol/define-command.js";
import { confineQueue, queue } from "../src/steps/queue.js";

export class Dequeue extends defineCommand({
  name: "dequeue",
  summary: "Join a call to the one that has waited longest in a queue.",
  fields: { uuid: callId, queue },
  result: { other: z.string().nullable(), waitedMs: z.number() },
  example: { uuid: "3f2b8c1e", queue: "support" },
  authorize: confineQueue,
  render: () => wire.api("status"),
  run: () => Promise.reject(new CallwireError("switch_error", "Queues do not run yet.")),
}) {}
