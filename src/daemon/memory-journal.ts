import { randomUUID } from "node:crypto";
import type { CallEvent } from "../events.js";
import type { Journal, JournalEvent, JournalSpan } from "./journal.js";

/** Keeps the latest `capacity` events in memory. Followers hear of an event before `append` returns. */
export class MemoryJournal implements Journal {
  readonly id = randomUUID();
  readonly #capacity: number;
  readonly #ring: JournalEvent[] = [];
  readonly #followers = new Set<(event: JournalEvent) => void>();
  #head = 0;

  constructor(capacity = 100_000) {
    this.#capacity = capacity;
  }

  async append(event: CallEvent): Promise<void> {
    const stored = { ...event, seq: this.#head + 1 };
    this.#ring[this.#head++ % this.#capacity] = stored;
    for (const follower of this.#followers) follower(stored);
  }

  async span(): Promise<JournalSpan> {
    return { floor: this.#head - this.#ring.length, head: this.#head };
  }

  async read(after: number, limit: number): Promise<readonly JournalEvent[] | "expired"> {
    if (after < this.#head - this.#ring.length) return "expired";
    const length = Math.max(0, Math.min(limit, this.#head - after));
    const start = after % this.#capacity;
    const page = this.#ring.slice(start, start + length);
    return page.concat(this.#ring.slice(0, length - page.length));
  }

  follow(listener: (event: JournalEvent) => void): () => void {
    this.#followers.add(listener);
    return () => void this.#followers.delete(listener);
  }
}
