import * as z from "zod";
import type { Tenant } from "../protocol/authorizable.js";
import { confineName } from "../protocol/confine.js";

/** The most calls in one queue. */
export const MAX_QUEUE_SIZE = 1000;

/** The name of a queue. */
export const queue = z
  .string()
  .regex(/^\w[\w.-]{0,199}$/, "must be a name of letters, digits, _ . or -")
  .describe("The queue's name");

/** The `authorize` of a command whose only tenant's text is a queue. */
export function confineQueue(command: { queue: string }, tenant: Tenant): { queue: string } {
  return { queue: confineName(tenant, command.queue) };
}
