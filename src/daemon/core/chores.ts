import { setTimeout as sleep } from "node:timers/promises";
import { newAffinity } from "../../esl/socket-pool.js";

/** How many chores that are not urgent may share a round. */
const ROUND = 32;
/** A round that takes longer than this shows a busy switch, and is followed by as long a rest. */
const SLOW_ROUND_MS = 4;
const LONGEST_REST_MS = 50;

type Chore = () => Promise<unknown>;

/**
 * The requests that a daemon makes of one switch for its own purposes, which no client waits for.
 * They go in rounds, one round at a time. A switch with time to spare therefore gets each at once.
 * On a busy one they wait here, out of the way of clients' commands, and many are withdrawn before
 * they have cost it anything. Its users add at most a few chores for each live call.
 */
export class Chores {
  /** Keeps the requests that use it on one socket, which leaves the other sockets free. */
  readonly affinity = newAffinity();
  readonly #urgent = new Map<string, Chore>();
  readonly #others = new Map<string, Chore>();
  #working = false;

  /** Replaces a waiting chore that has the same key. Urgent ones all go in the next round. */
  add(key: string, chore: Chore, { urgent = false } = {}): void {
    (urgent ? this.#urgent : this.#others).set(key, chore);
    if (this.#working) return;
    this.#working = true;
    // The chores that one event leads to share a round.
    queueMicrotask(() => void this.#work());
  }

  /** Drops the chore with this key, unless it has begun. */
  withdraw(key: string): void {
    this.#urgent.delete(key);
    this.#others.delete(key);
  }

  /** Begins every waiting chore, as before the connection is closed. */
  flush(): void {
    void this.#begin(Number.POSITIVE_INFINITY);
  }

  async #work(): Promise<void> {
    while (this.#urgent.size + this.#others.size > 0) {
      const began = performance.now();
      await this.#begin(ROUND);
      const tookMs = performance.now() - began;
      if (tookMs > SLOW_ROUND_MS)
        await sleep(Math.min(tookMs, LONGEST_REST_MS), undefined, { ref: false });
    }
    this.#working = false;
  }

  #begin(mostOthers: number): Promise<unknown> {
    const round = [...this.#urgent.values()];
    const size = round.length + mostOthers;
    this.#urgent.clear();
    for (const [key, chore] of this.#others) {
      if (round.length >= size) break;
      this.#others.delete(key);
      round.push(chore);
    }
    return Promise.allSettled(round.map(async (chore) => chore()));
  }
}
