import { newAffinity } from "../../esl/socket-pool.js";

/** The most chores that are not urgent in one round. */
const LARGEST_ROUND = 32;
/**
 * A switch with time to spare does a chore in about a millisecond, and in two trips across the
 * network at most. It is short of time if a round takes longer than this much for each chore, on top
 * of this many times the quickest round.
 */
const SLOW_CHORE_MS = 2;
const SLOW_TRIPS = 3;
/** A slow round is followed by a rest that is as long, up to this. */
const LONGEST_REST_MS = 100;

/** It gives undefined if it has become needless, and must not throw. */
type Chore = () => Promise<unknown> | undefined;

/**
 * The requests that a daemon makes of one switch for its own purposes, which no client waits for.
 * They go in rounds, one round at a time, so a switch with time to spare gets each at once. A switch
 * that is short of time gets smaller rounds, with rests between them. The chores then wait here, out
 * of the way of clients' commands, and many are needless by the time that their round comes. Its
 * users add at most a few for each live call.
 */
export class Chores {
  /** Keeps the requests that use it on one socket, which leaves the other sockets free. */
  readonly affinity = newAffinity();
  readonly #urgent = new Map<string, Chore>();
  readonly #others = new Map<string, Chore>();
  readonly #running = new Set<Promise<unknown>>();
  #working = false;
  #room = LARGEST_ROUND;
  #quickestMs = Number.POSITIVE_INFINITY;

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

  /** Begins every waiting chore at once, and resolves when all are done. */
  async finish(): Promise<void> {
    await Promise.all([...this.#running, this.#run(this.#take(Number.POSITIVE_INFINITY))]);
  }

  async #work(): Promise<void> {
    while (this.#urgent.size + this.#others.size > 0) {
      const [round, began] = [this.#take(this.#room), performance.now()];
      const done = await this.#run(round);
      const tookMs = performance.now() - began;
      // Chores that were needless, or had no switch to ask, say nothing of its speed.
      if (done === 0) continue;
      this.#quickestMs = Math.min(this.#quickestMs, tookMs);
      const slow = tookMs > SLOW_TRIPS * this.#quickestMs + SLOW_CHORE_MS * done;
      this.#room = slow ? Math.ceil(this.#room / 2) : Math.min(this.#room + 1, LARGEST_ROUND);
      if (slow)
        await new Promise((rested) => setTimeout(rested, Math.min(tookMs, LONGEST_REST_MS)));
    }
    this.#working = false;
  }

  #take(room: number): Chore[] {
    const round = [...this.#urgent.values()];
    const size = round.length + room;
    this.#urgent.clear();
    for (const [key, chore] of this.#others) {
      if (round.length >= size) break;
      this.#others.delete(key);
      round.push(chore);
    }
    return round;
  }

  /** Gives how many of the chores succeeded. */
  async #run(round: Chore[]): Promise<number> {
    const running = Promise.allSettled(round.flatMap((chore) => chore() ?? []));
    this.#running.add(running);
    const outcomes = await running;
    this.#running.delete(running);
    return outcomes.filter(({ status }) => status === "fulfilled").length;
  }
}
