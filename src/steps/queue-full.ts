import { CallwireError } from "../errors.js";

/** The one `overloaded` that is known only after asking the switch, and yet is safe to retry. */
export class QueueFull extends CallwireError {}

/** Rethrows, undoing the `outcome_unknown` that any other `overloaded` becomes once a request has been sent. */
export function keepQueueFull(error: unknown): never {
  throw error instanceof CallwireError && error.cause instanceof QueueFull ? error.cause : error;
}
