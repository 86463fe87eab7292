import * as z from "zod";
import { CallwireError } from "../src/errors.js";
import * as wire from "../src/esl/wire.js";
import { audio } from "../src/fields/media.js";
import { callId, milliseconds } from "../src/fields/text.js";
import { confineAudio } from "../src/protocol/confine.js";
import { defineCommand } from "../src/protocol/define-command.js";
import { confineQueue, MAX_QUEUE_SIZE, queue } from "../src/steps/queue.js";

export class Enqueue extends defineCommand({
  name: "enqueue",
  summary: "Put a call at the back of a queue.",
  fields: {
    uuid: callId,
    queue,
    audio: audio.optional().describe("Hold audio, looped"),
    maxSize: z.int().min(1).max(MAX_QUEUE_SIZE).default(300).describe("Refuse the call if this many wait"),
    maxWaitMs: milliseconds.optional().describe("Leave the queue after this long"),
  },
  result: { position: z.int() },
  example: { uuid: "3f2b8c1e", queue: "support" },
  authorize: (enqueue, tenant) => ({
    ...confineQueue(enqueue, tenant),
    audio: enqueue.audio && confineAudio(tenant, enqueue.audio),
  }),
  render: () => wire.api("status"),
  run: () => Promise.reject(new CallwireError("switch_error", "Queues do not run yet.")),
}) {}
