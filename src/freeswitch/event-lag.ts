import { ignore } from "../errors.js";
import { bgapi } from "../esl/wire.js";
import type { SwitchEvent } from "../events.js";

/** The least time between two checks of the switch's clock. */
const CHECK_MS = 250;

/** Runs a job on the switch, as `Switch.job` does. */
export type RunJob = (wireOf: (id: string) => string) => Promise<unknown>;

/**
 * Measures how long a switch's events have waited when they are read, whether in the switch's
 * queue, in the socket or behind this process's event loop. The two hosts' clocks may differ by any
 * amount, so the lag is the rise of an event's age over the lowest age seen.
 */
export class EventLag {
  readonly #runJob: RunJob;
  readonly #now: () => number;
  /** The age that an event has if it is read at once. */
  #floor = Number.POSITIVE_INFINITY;
  #age = 0;
  #nextCheck = Number.NEGATIVE_INFINITY;

  /** `now` must never step, and may count from any moment. */
  constructor(runJob: RunJob, now: () => number) {
    this.#runJob = runJob;
    this.#now = now;
  }

  /** The lag of an event that has just been read, in milliseconds, if it has a time. */
  of(event: SwitchEvent): number | undefined {
    const firedAt = Number(event.get("Event-Date-Timestamp")) / 1000;
    if (!(firedAt > 0 && Number.isFinite(firedAt))) return undefined;
    this.#age = this.#now() - firedAt;
    this.#floor = Math.min(this.#floor, this.#age);
    return this.#age - this.#floor;
  }

  /**
   * Tells a real lag from a switch's clock that has drifted or been set back. A job's result comes
   * through the same queue as other events, so the event read last by then has waited no longer
   * than the job took. The rest of its age is the difference of the clocks.
   */
  check(): void {
    const began = this.#now();
    if (began < this.#nextCheck) return;
    this.#nextCheck = Number.POSITIVE_INFINITY;
    this.#runJob((id) => bgapi({ id }, "strmicroepoch"))
      .then(() => {
        this.#floor = Math.max(this.#floor, this.#age - (this.#now() - began));
      }, ignore)
      .finally(() => {
        this.#nextCheck = began + CHECK_MS;
      });
  }
}
