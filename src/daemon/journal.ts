import type { CallEvent } from "../events.js";

/** An event with its place in the journal. */
export type JournalEvent = CallEvent & { readonly seq: number };

/** The events that a journal holds: those with a `seq` above `floor`, up to `head`. */
export interface JournalSpan {
  readonly floor: number;
  readonly head: number;
}

/** The ordered record of events that clients read and resume from. */
export interface Journal {
  /** Differs between journals whose `seq` numbers are unrelated. */
  readonly id: string;
  /** Stores an event under the next `seq`, in the order called. */
  append(event: CallEvent): Promise<void>;
  span(): Promise<JournalSpan>;
  /** Up to `limit` events that follow `after`, oldest first; `expired` if some that followed it are gone. */
  read(after: number, limit: number): Promise<readonly JournalEvent[] | "expired">;
  /** Calls `listener` with each event, in order, once it is stored and readable. Returns the function that stops it. */
  follow(listener: (event: JournalEvent) => void): () => void;
}
