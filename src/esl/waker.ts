import type { Connection } from "./connection.js";

const QUIET_INTERVAL_MS = 1;
/**
 * The busier the socket, the further apart the ticks. Each costs both ends a wake-up, and events
 * that come together share one read and, in a daemon, one commit. The interval is a millisecond for
 * each `BYTES_PER_MS`, about six events, that the last window brought. A few calls' events do not
 * count as busy, so an interval below `SHORTEST_BUSY_MS` is not used.
 */
const BYTES_PER_MS = 30_000;
const SHORTEST_BUSY_MS = 5;
const LONGEST_INTERVAL_MS = 14;
const WINDOW_MS = 100;
/** A burst lasts a few audio frames, within which a short application or a job reports back. */
const BURST_MS = 100;

/**
 * The switch looks for events to send on an idle socket only every 20 ms. While an event is
 * awaited, this writes to the socket each millisecond, which makes the switch look at once.
 */
export class Waker {
  readonly #connection: Pick<Connection, "wake" | "heard">;
  #timer: NodeJS.Timeout | undefined;
  #intervalMs = QUIET_INTERVAL_MS;
  /** How long the present window has lasted, and how much had been heard when it began. */
  #window = { ms: 0, heard: 0 };
  #holders = 0;
  #burstMsLeft = 0;
  #stopped = false;

  constructor(connection: Pick<Connection, "wake" | "heard">) {
    this.#connection = connection;
  }

  /** Wakes the switch for a moment. */
  burst(): void {
    this.#burstMsLeft = BURST_MS;
    if (!this.#stopped && this.#timer === undefined) this.#tickEvery(QUIET_INTERVAL_MS);
  }

  /** Wakes the switch until the returned function is called, once. */
  hold(): () => void {
    this.#holders++;
    this.burst();
    return () => void this.#holders--;
  }

  stop(): void {
    this.#stopped = true;
    clearInterval(this.#timer);
  }

  #tickEvery(intervalMs: number): void {
    clearInterval(this.#timer);
    this.#intervalMs = intervalMs;
    this.#window = { ms: 0, heard: this.#connection.heard };
    this.#timer = setInterval(() => this.#tick(), intervalMs);
  }

  #tick(): void {
    if (this.#burstMsLeft <= 0 && this.#holders === 0) {
      clearInterval(this.#timer);
      this.#timer = undefined;
      return;
    }
    this.#burstMsLeft -= this.#intervalMs;
    this.#window.ms += this.#intervalMs;
    if (this.#window.ms >= WINDOW_MS) {
      const bytes = ((this.#connection.heard - this.#window.heard) * WINDOW_MS) / this.#window.ms;
      const busyMs = Math.min(Math.floor(bytes / BYTES_PER_MS), LONGEST_INTERVAL_MS);
      this.#tickEvery(busyMs < SHORTEST_BUSY_MS ? QUIET_INTERVAL_MS : busyMs);
    }
    this.#connection.wake();
  }
}
