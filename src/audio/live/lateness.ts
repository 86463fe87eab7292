import { FRAME_MS } from "../../protocol/call-audio.js";

/** Sound is late only if the promptest of this many frames in a row is. */
const WINDOW_FRAMES = 10;
/** It is more than half a frame, so that making up a frame leaves the sound nearer its time. */
const TOLERANCE_MS = 12;
/** By this many frames, the polls have found the moment at which the call makes each. */
const SETTLING_FRAMES = 150;
/**
 * No more than this is made up, so that a long hold does not hurry all that follows it. A live
 * writer also makes up the time for which its sound has waited, or it would stay behind for good.
 */
const MOST_LATE_MS = 2000;
/** A writer is live once it has been at most a few frames ahead of the clock for this many. */
const LIVE_FRAMES = 25;
const FEW_FRAMES = 4;

/**
 * How far one audio's written sound is behind the clock. A call plays one frame for each tick of
 * its own, and never makes up a tick that it has skipped. So what is late stays late, unless some
 * of its silence is left out.
 *
 * A queue that runs empty usually means that the writer has finished, and the next sound starts
 * afresh. But a live writer, such as an echo or a relay, writes as fast as the call plays. Its gap
 * is a stall, and what it then writes at once is late.
 */
export class Lateness {
  /** When the next frame should be heard, or undefined if it starts afresh. */
  #due: number | undefined;
  /** How late the last few frames were. */
  #lags: number[] = [];
  #heard = 0;
  #levelFrames = 0;
  /** A writer counts as live until it gets ahead. */
  #promptFrames = LIVE_FRAMES;

  /** Whether a frame of silence should be left out. */
  get late(): boolean {
    return this.#lags.length === WINDOW_FRAMES && Math.min(...this.#lags) > TOLERANCE_MS;
  }

  /** Notes when a frame was heard and written, and how many more have been written. */
  onHeard(at: number, writtenAt: number, waiting: number): void {
    const live = this.#promptFrames >= LIVE_FRAMES;
    this.#due = Math.max(this.#due ?? at, (live ? writtenAt : at) - MOST_LATE_MS);
    const lag = at - this.#due;
    this.#promptFrames = waiting > FEW_FRAMES + lag / FRAME_MS ? 0 : this.#promptFrames + 1;
    this.#lags.push(lag);
    if (this.#lags.length > WINDOW_FRAMES) this.#lags.shift();
    this.#due += FRAME_MS;
    // A frame's time is only known to be no later than reported, so early ones correct the clock.
    if (++this.#heard <= SETTLING_FRAMES) this.#forgive(Math.min(0, Math.max(...this.#lags)));
    // A writer whose every frame is the last that it has written is as early as it can be.
    this.#levelFrames = waiting > 0 ? 0 : this.#levelFrames + 1;
    if (this.#levelFrames >= WINDOW_FRAMES) this.#forgive(Math.min(...this.#lags));
    if (waiting === 0 && this.#promptFrames < LIVE_FRAMES) this.reset();
  }

  /** Notes that a frame was left out. */
  onSkipped(): void {
    this.#forgive(FRAME_MS);
  }

  /** Has the next sound start afresh. */
  reset(): void {
    this.#due = undefined;
    this.#lags = [];
    this.#heard = 0;
  }

  #forgive(ms: number): void {
    if (this.#due !== undefined) this.#due += ms;
    this.#lags = this.#lags.map((lag) => lag - ms);
  }
}
