import { checkDelays, checkOption } from "../options.js";

/** When a process counts as overloaded. */
export interface OverloadLimits {
  /** Events are late if they wait longer than this to be handled; 200 if unset. */
  readonly lagMs?: number | undefined;
  /** How many more calls may arrive while events are late and not catching up; 100 if unset. */
  readonly burst?: number | undefined;
  /** For how long calls may arrive meanwhile, however few they are; 3,000 if unset. */
  readonly forMs?: number | undefined;
}

/** Checks the option `overload`, and gives its limits if it is on. */
export function overloadOption(
  given: boolean | OverloadLimits = false,
): OverloadLimits | undefined {
  if (typeof given === "boolean") return given ? {} : undefined;
  const isLimit = ([key, value]: [string, unknown]): boolean =>
    ["lagMs", "burst", "forMs"].includes(key) && (value === undefined || Number.isInteger(value));
  const valid = typeof given === "object" && given !== null && Object.entries(given).every(isLimit);
  checkOption("overload", valid, "true, false or { lagMs, burst, forMs } with whole numbers");
  checkOption("overload.burst", (given.burst ?? 1) >= 1, "at least 1");
  checkDelays({ "overload.lagMs": given.lagMs ?? 1, "overload.forMs": given.forMs ?? 1 });
  return given;
}

/** A gap this long between two events is a pause, or else there was nothing to read. */
const PAUSE_MS = 500;
/** An overload is over once no event has been late, and no call refused, for this long. */
const CALM_MS = 2000;
/**
 * No overload begins below this many times `lagMs`. A load at the very limit keeps events a little
 * late for a long time, and its callers are better off answered late than refused.
 */
const TOLERATED = 2.5;
/** During an overload, events count as late from this share of `lagMs`. */
const STRICTER = 0.5;
/** The calls a second that are taken when events are on time again, at the least. */
const LOWEST_RATE = 20;
/** That rate doubles in this time while events are on time, and halves in it while they are late. */
const DOUBLING_MS = 1000;
/** Calls may come together, up to this many seconds' worth of the rate. */
const TOGETHER_S = 0.25;

/** Events have all been late since the time `since`, when the lag was `firstLag`. */
interface Late {
  readonly is: "late";
  readonly since: number;
  readonly firstLag: number;
  /** Whether a pause has been excused already. */
  readonly paused: boolean;
  /** How many calls have arrived since then, and the lag at the first of them. */
  calls: number;
  firstCallLag?: number | undefined;
}

/** Calls are taken at `rate` a second, of which `credit` are unused. */
interface Overloaded {
  readonly is: "overloaded";
  troubledAt: number;
  adjustedAt: number;
  rate: number;
  credit: number;
}

/**
 * Decides which new calls to take, from the lag of each event.
 *
 * A burst or a pause also makes events late, but its calls had arrived by the time that showed, and
 * the lag then falls. So an overload begins only if calls go on arriving while events are late, and
 * the lag is both high and no lower after them.
 *
 * During one, no call is taken while events are late. A call's cost shows only some time after it
 * is taken, so when they are on time again, calls are let in at a rate that grows gradually.
 */
export class OverloadDetector {
  readonly #lagMs: number;
  readonly #burst: number;
  readonly #forMs: number;
  readonly #now: () => number;
  #state: { readonly is: "on time" } | Late | Overloaded = { is: "on time" };
  #lag = 0;
  #notedAt = 0;
  /** When the latest event happened. */
  #happenedAt = 0;

  constructor({ lagMs = 200, burst = 100, forMs = 3000 }: OverloadLimits, now: () => number) {
    this.#lagMs = lagMs;
    this.#burst = burst;
    this.#forMs = forMs;
    this.#now = now;
  }

  /** The lag of the latest event, in milliseconds. With no events, nothing is late. */
  get lag(): number {
    return this.#now() - this.#notedAt < PAUSE_MS ? this.#lag : 0;
  }

  /** Whether events are late. */
  get late(): boolean {
    return this.lag > this.#lagMs * (this.#state.is === "overloaded" ? STRICTER : 1);
  }

  /** Whether an overload has begun and is not over. Some calls may be taken all the same. */
  get overloaded(): boolean {
    return this.#state.is === "overloaded" && this.#now() - this.#state.troubledAt < CALM_MS;
  }

  /** Takes the lag at an event that has just been read, and how long ago that event happened. */
  note(lag: number, ageMs = lag): void {
    const now = this.#now();
    const paused = now - this.#notedAt >= PAUSE_MS;
    const state = this.#state;
    // A process that is starved of the processor may read nothing for seconds.
    const stillLate = Math.min(lag, this.#lag) > this.#lagMs;
    this.#lag = lag;
    this.#notedAt = now;
    this.#happenedAt = now - ageMs;
    if (state.is === "overloaded" && (stillLate || this.overloaded)) {
      this.#adjust(state, now);
    } else if (lag <= this.#lagMs) {
      if (state.is !== "on time") this.#state = { is: "on time" };
    } else if (state.is !== "late" || (paused && !state.paused)) {
      this.#state = {
        is: "late",
        since: now,
        firstLag: lag,
        paused: state.is === "late",
        calls: 0,
      };
    }
  }

  /** Says whether to take a new call. Call it once for each. */
  admit(): boolean {
    const now = this.#now();
    if (this.#state.is === "late" && this.late) this.#countWhileLate(this.#state, now);
    const state = this.#state;
    if (state.is !== "overloaded" || !this.overloaded) return true;
    this.#adjust(state, now);
    if (!this.late && state.credit >= 1) {
      state.credit--;
      return true;
    }
    state.troubledAt = now;
    return false;
  }

  #countWhileLate(state: Late, now: number): void {
    const arrivedAfterMs = this.#happenedAt - state.since;
    if (arrivedAfterMs <= 0) return;
    state.firstCallLag ??= this.#lag;
    if (++state.calls <= this.#burst && arrivedAfterMs <= this.#forMs) return;
    if (this.#lag <= this.#lagMs * TOLERATED) return;
    // After a pause the lag falls from the start. After a burst it falls from a later peak, which
    // must be told from the jitter of a lag that stays high.
    const fallen = Math.max(state.firstLag, state.firstCallLag - this.#lagMs * STRICTER);
    this.#state =
      this.#lag < fallen
        ? { ...state, since: now, firstLag: this.#lag, calls: 0, firstCallLag: undefined }
        : { is: "overloaded", troubledAt: now, adjustedAt: now, rate: LOWEST_RATE, credit: 0 };
  }

  #adjust(state: Overloaded, now: number): void {
    const ms = now - state.adjustedAt;
    state.adjustedAt = now;
    if (this.late) {
      state.troubledAt = now;
      state.rate = Math.max(LOWEST_RATE, state.rate / 2 ** (ms / DOUBLING_MS));
      return;
    }
    const full = state.rate * TOGETHER_S;
    // A rate that is not being used says nothing of what can be carried.
    if (state.credit < full) state.rate *= 2 ** (ms / DOUBLING_MS);
    state.credit = Math.min(full, state.credit + (state.rate * ms) / 1000);
  }
}
