import { ignore } from "../../errors.js";
import { Fifo } from "../../fifo.js";
import { type Deferred, deferred } from "../../promises.js";
import {
  type AudioEnd,
  type AudioFrame,
  type AudioTrack,
  type CallAudio,
  checkWrite,
  FRAME_MS,
  refusedWrite,
  type WriteResult,
} from "../../protocol/call-audio.js";
import { FrameQueue, slowReader } from "../frame-queue.js";
import type { EngineLink } from "./engine-link.js";

/** What an audio is made of. */
export interface AudioParts {
  /** Its number among the audios of its call. */
  readonly id: number;
  readonly sampleRate: number;
  readonly tracks: readonly AudioTrack[];
  readonly link: Pick<EngineLink, "tell" | "ask">;
  /** Called as it ends. It resolves once the taps are gone, if no other audio needs them. */
  release(): Promise<void>;
}

/** The {@link CallAudio} of a Commander that is connected to the call's switch. */
export class TappedAudio implements CallAudio {
  readonly sampleRate: number;
  readonly #ended = deferred<AudioEnd>();
  readonly ended = this.#ended.promise;
  readonly #parts: AudioParts;
  readonly #frames: FrameQueue;
  readonly #timeMs = { inbound: 0, outbound: 0 };
  readonly #writes = new Fifo<{ samples: number; outcome: Deferred<WriteResult> }>();
  #queuedSamples = 0;
  #end: AudioEnd | undefined;

  constructor(parts: AudioParts) {
    this.#parts = parts;
    this.sampleRate = parts.sampleRate;
    this.#frames = new FrameQueue(parts.tracks.length);
  }

  [Symbol.asyncIterator](): AsyncIterator<AudioFrame> {
    return this.#frames[Symbol.asyncIterator]();
  }

  write(pcm: Int16Array): Promise<WriteResult> {
    const queued = { samples: this.#queuedSamples, writes: this.#writes.length };
    try {
      checkWrite(pcm, this.sampleRate, queued);
    } catch (error) {
      return refusedWrite(error);
    }
    const outcome = deferred<WriteResult>();
    // Most writes are not awaited, and the reader's loop reports the audio's failure too.
    outcome.promise.catch(ignore);
    if (this.#end) settle(outcome, this.#end);
    else {
      this.#writes.push({ samples: pcm.length, outcome });
      this.#queuedSamples += pcm.length;
      // The copy lets the writer use its array again, and leaves behind the rest of a larger one.
      this.#parts.link.tell({ type: "write", audio: this.#parts.id, pcm: pcm.slice() });
    }
    return outcome.promise;
  }

  clear(): void {
    // What is written next must not be refused for the sake of what is about to be dropped.
    this.#queuedSamples = 0;
    for (const write of [...this.#writes.drain()]) this.#writes.push({ ...write, samples: 0 });
    this.#parts.link.tell({ type: "clear", audio: this.#parts.id });
  }

  async close(): Promise<void> {
    await this.finish({ reason: "closed" });
  }

  /** Takes a frame from the engine. */
  onFrame(track: AudioTrack, pcm: Int16Array): void {
    const timeMs = this.#timeMs[track];
    this.#timeMs[track] += FRAME_MS;
    if (!this.#frames.push({ track, pcm, timeMs }))
      void this.finish({ reason: "slow_reader", error: slowReader() });
  }

  /** Takes the outcome of the oldest write from the engine. */
  onWritten(result: WriteResult): void {
    const write = this.#writes.shift();
    this.#queuedSamples -= write?.samples ?? 0;
    if (this.#end && "error" in this.#end) write?.outcome.reject(this.#end.error);
    else write?.outcome.resolve(result);
  }

  /** Ends it, unless it has ended already. */
  finish(end: AudioEnd): Promise<AudioEnd> {
    if (this.#end === undefined) void this.#windUp(end);
    return this.ended;
  }

  async #windUp(end: AudioEnd): Promise<void> {
    const { id, link, release } = this.#parts;
    this.#end = end;
    if (end.reason === "closed" || end.reason === "slow_reader") this.#frames.discard();
    this.#frames.end("error" in end ? end.error : undefined);
    await link.ask({ type: "detach", audio: id, status: statusAfter(end) });
    for (const { outcome } of this.#writes.drain()) settle(outcome, end);
    await release();
    this.#ended.resolve(end);
  }
}

const statusAfter = ({ reason }: AudioEnd) => (reason === "hangup" ? "hangup" : "cleared");

/** Settles a write of which nothing was heard before the audio ended. */
function settle(outcome: Deferred<WriteResult>, end: AudioEnd): void {
  if ("error" in end) outcome.reject(end.error);
  else outcome.resolve({ status: statusAfter(end), playedMs: 0 });
}
