import { Fifo } from "../../fifo.js";
import { FRAME_MS, type WriteResult } from "../../protocol/call-audio.js";
import type { PcmResampler } from "../pcm-resampler.js";
import { Lateness } from "./lateness.js";
import { isQuiet } from "./timeline.js";

/**
 * What one audio has written and the call has not yet heard. Positions count samples from the first
 * that was ever written. Its owner limits what is added.
 */
export class WriteQueue {
  readonly #rate: number;
  readonly #frameSamples: number;
  readonly #resampler: PcmResampler;
  readonly #settle: (result: WriteResult) => void;
  readonly #unsent = new Fifo<{ start: number; pcm: Int16Array; writtenAt: number }>();
  readonly #unsettled = new Fifo<{ start: number; end: number }>();
  readonly #lateness = new Lateness();
  /** Whether the last frame that was taken had no speech. */
  #inPause = false;
  /** Where the last frame that was taken ends, with any silence that was left out after it. */
  #lastTaken = { end: 0 };
  #written = 0;
  #sent = 0;
  #heard = 0;
  /** Whether the end of the last frame is still in the resampler. */
  #holdsBack = false;

  /** `settle` is called once for each write, in the order of the writes. */
  constructor(rate: number, resampler: PcmResampler, settle: (result: WriteResult) => void) {
    this.#rate = rate;
    this.#frameSamples = (rate * FRAME_MS) / 1000;
    this.#resampler = resampler;
    this.#settle = settle;
  }

  /** How many frames wait to be taken. The last may be a part of one. */
  get frames(): number {
    return (this.#written - this.#sent) / this.#frameSamples;
  }

  /** Whether `take` would give the last few milliseconds, though no frame waits. */
  get holdsBack(): boolean {
    return this.#holdsBack;
  }

  add(pcm: Int16Array, writtenAt = performance.now()): void {
    const start = this.#written;
    this.#written += pcm.length;
    if (pcm.length > 0) this.#unsent.push({ start, pcm, writtenAt });
    this.#unsettled.push({ start, end: this.#written });
    this.#hear(this.#heard);
    // The last of a live writer's lateness waits in the switch, so `take` never sees it.
    const behindAnother = this.#lastTaken.end > this.#heard;
    if (behindAnother && start === this.#sent && this.frames === 1 && this.#skips(pcm)) {
      this.#nextFrame();
      this.#lastTaken.end = this.#sent;
    }
  }

  /** Decides whether this frame is left out. */
  #skips(frame: Int16Array): boolean {
    if (!this.#inPause || !isQuiet(frame) || !this.#lateness.late) return false;
    this.#inPause = false;
    this.#lateness.onSkipped();
    return true;
  }

  /**
   * The next frame at the call's rate, filled up with silence, and what to call once it is heard.
   * Sound that is late catches up in its pauses, of which it leaves out every other frame at most.
   */
  take(): { pcm: Int16Array; onHeard: (at: number | undefined) => void } | undefined {
    if (this.frames === 0 && !this.#holdsBack) return undefined;
    const writtenAt = this.#unsent.first?.writtenAt;
    let frame = this.#nextFrame();
    if (this.frames >= 1 && this.#skips(frame)) frame = this.#nextFrame();
    this.#inPause = isQuiet(frame);
    const taken = { end: this.#sent };
    this.#lastTaken = taken;
    const onHeard = (at: number | undefined): void => {
      const waiting = (this.#written - taken.end) / this.#frameSamples;
      if (at !== undefined && taken.end > this.#heard)
        this.#lateness.onHeard(at, writtenAt ?? at, waiting);
      this.#hear(taken.end);
    };
    return { pcm: this.#resampler.push(frame), onHeard };
  }

  #nextFrame(): Int16Array {
    const frame = new Int16Array(this.#frameSamples);
    let filled = 0;
    for (let next = this.#unsent.first; next && filled < frame.length; next = this.#unsent.first) {
      const from = this.#sent - next.start;
      const part = next.pcm.subarray(from, from + frame.length - filled);
      frame.set(part, filled);
      filled += part.length;
      this.#sent += part.length;
      if (from + part.length === next.pcm.length) this.#unsent.shift();
    }
    this.#holdsBack = filled > 0 && this.#resampler.delays;
    return frame;
  }

  /** Settles every write. What the switch has been sent is still heard, unless the call is over. */
  drop(status: "cleared" | "hangup"): void {
    if (status === "cleared") this.#hear(this.#sent);
    for (const { start } of this.#unsettled.drain())
      this.#settle({ status, playedMs: this.#msOf(Math.max(0, this.#heard - start)) });
    while (this.#unsent.shift());
    this.#written = this.#sent;
    this.#lateness.reset();
  }

  close(): void {
    this.#resampler.close();
  }

  #hear(position: number): void {
    this.#heard = Math.max(this.#heard, position);
    const writes = this.#unsettled;
    for (let write = writes.first; write && write.end <= this.#heard; write = writes.first) {
      writes.shift();
      this.#settle({ status: "played", playedMs: this.#msOf(write.end - write.start) });
    }
  }

  #msOf(samples: number): number {
    return Math.round((samples * 1000) / this.#rate);
  }
}
