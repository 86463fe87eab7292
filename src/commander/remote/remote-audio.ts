import { FrameQueue, slowReader } from "../../audio/frame-queue.js";
import { type CallwireError, ignore } from "../../errors.js";
import { deferred } from "../../promises.js";
import {
  type AudioEnd,
  type AudioFrame,
  type AudioOptions,
  type CallAudio,
  checkWrite,
  refusedWrite,
  type WriteResult,
} from "../../protocol/call-audio.js";
import {
  type AudioChannel,
  type AudioFault,
  type AudioMessage,
  type AudioNotice,
  audioLost,
  decodeFrame,
} from "./audio-messages.js";
import { RemoteWrites } from "./remote-writes.js";
import { isJsonObject, parseJson, receivedError } from "./rpc.js";

type State =
  | { readonly is: "opening" | "open" }
  /** This side has ended it, and the daemon has yet to say what became of the writes. */
  | { readonly is: "closing"; readonly end: AudioEnd }
  | { readonly is: "ended"; readonly end: AudioEnd };

/**
 * A call's audio that is open in a daemon, whose `ServedAudio` is at the other end of the channel.
 * A RemoteCommander has one, and so has a daemon of a cluster that does not hold the call's switch.
 */
export class RemoteAudio implements CallAudio {
  readonly sampleRate: number;
  readonly #opened = deferred();
  /** Settles when the daemon has opened the audio, or has failed to. */
  readonly opened = this.#opened.promise;
  readonly #ended = deferred<AudioEnd>();
  readonly ended = this.#ended.promise;
  readonly #channel: AudioChannel;
  readonly #frames: FrameQueue;
  readonly #writes: RemoteWrites;
  #state: State = { is: "opening" };

  constructor(channel: AudioChannel, { sampleRate = 8000, tracks }: AudioOptions) {
    this.sampleRate = sampleRate;
    this.#channel = channel;
    this.#frames = new FrameQueue(tracks === "both" ? 2 : 1);
    this.#writes = new RemoteWrites(sampleRate, (bytes) => channel.send(bytes));
    channel.onMessage = (message) => this.#receive(message);
    void channel.closed.then((reason) => this.lose(audioLost(reason)));
  }

  [Symbol.asyncIterator](): AsyncIterator<AudioFrame> {
    return this.#frames[Symbol.asyncIterator]();
  }

  write(pcm: Int16Array): Promise<WriteResult> {
    try {
      checkWrite(pcm, this.sampleRate, this.#writes.queued);
    } catch (error) {
      return refusedWrite(error);
    }
    const outcome = "end" in this.#state ? lateWrite(this.#state.end) : this.#writes.add(pcm);
    // Most writes are not awaited, and the reader's loop reports the audio's failure too.
    outcome.catch(ignore);
    return outcome;
  }

  clear(): void {
    if (this.#state.is !== "open") return;
    this.#writes.clear();
    this.#channel.send(JSON.stringify({ type: "clear" }));
  }

  async close(): Promise<void> {
    this.#beginClosing({ reason: "closed" });
    await this.ended;
  }

  /** Ends it without waiting for the daemon, which then closes its own side. */
  lose(error: CallwireError): void {
    this.#finish({ reason: "lost", error });
  }

  #beginClosing(end: AudioEnd): void {
    if (this.#state.is !== "open") return;
    this.#state = { is: "closing", end };
    this.#endFrames(end);
    if ("error" in end) this.#writes.end(end.error);
    else this.#writes.clear();
    this.#channel.send(JSON.stringify({ type: "close" }));
  }

  #receive(message: AudioMessage): void {
    if (typeof message !== "string") {
      const frame = decodeFrame(message);
      if (frame && !this.#frames.push(frame))
        this.#beginClosing({ reason: "slow_reader", error: slowReader() });
      return;
    }
    const notice = parseJson(message);
    // The daemon's side is checked against the same type.
    if (isJsonObject(notice)) this.#onNotice(notice as AudioNotice);
    else this.lose(audioLost("the daemon sent a message that is not JSON"));
  }

  #onNotice(notice: AudioNotice): void {
    switch (notice.type) {
      case "opened":
        if (this.#state.is === "opening") this.#state = { is: "open" };
        return this.#opened.resolve();
      case "received":
        return this.#writes.onReceived(notice.bytes);
      case "written":
        return this.#writes.onWritten(notice);
      case "refused":
        // This side keeps to the daemon's bounds, so only the opening is ever refused.
        return this.lose(errorOf(notice.error));
      case "ended": {
        const { reason, error } = notice;
        if (reason === "closed" || reason === "hangup") return this.#finish({ reason });
        return this.#finish({
          reason: reason === "slow_reader" ? reason : "lost",
          error: error ? errorOf(error) : audioLost("the daemon ended it"),
        });
      }
    }
  }

  #finish(reported: AudioEnd): void {
    if (this.#state.is === "ended") return;
    const end = this.#state.is === "closing" ? this.#state.end : reported;
    this.#state = { is: "ended", end };
    this.#opened.reject("error" in end ? end.error : audioLost("it ended before it had opened"));
    this.#endFrames(end);
    this.#writes.end("error" in end ? end.error : statusAfter(end));
    this.#channel.close();
    this.#ended.resolve(end);
  }

  #endFrames(end: AudioEnd): void {
    if (end.reason === "closed" || end.reason === "slow_reader") this.#frames.discard();
    this.#frames.end("error" in end ? end.error : undefined);
  }
}

function errorOf({ message, ...data }: AudioFault): CallwireError {
  return receivedError(message, data);
}

function statusAfter({ reason }: AudioEnd): "hangup" | "cleared" {
  return reason === "hangup" ? "hangup" : "cleared";
}

/** The outcome of a write that was made after the audio had ended. */
async function lateWrite(end: AudioEnd): Promise<WriteResult> {
  if ("error" in end) throw end.error;
  return { status: statusAfter(end), playedMs: 0 };
}
