import * as z from "zod";
import { CallwireError } from "../src/errors.js";
import * as wire from "../src/esl/wire.js";
import { defineCommand } from "../src/protocol/define-command.js";
import { confineQueue, queue } from "../src/steps/queue.js";

export class QueueList extends defineCommand({
  name: "queue_list",
  summary: "List the calls in a queue.",
  fields: { queue },
  result: { calls: z.array(z.object({ uuid: z.string(), position: z.int(), waitedMs: z.number() })) },
  example: { queue: "support" },
  authorize: confineQueue,
  render: () => wire.api("status"),
  run: () => Promise.reject(new CallwireError("switch_error", "Queues do not run yet.")),
}) {}
