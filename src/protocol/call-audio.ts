import * as z from "zod";
import { CallwireError, hasCode, ignore } from "../errors.js";

/** A call's live sound, as flows and commands see it. */

/** The length of every frame that is handed out. */
export const FRAME_MS = 20;
/** The most audio that may wait to be played, and so the longest write. */
export const MAX_QUEUED_MS = 300_000;
/** The most writes that may wait to be played. */
export const MAX_QUEUED_WRITES = 20_000;
/** The most audio of each track that is kept for a reader, beyond which the audio ends. */
export const MAX_UNREAD_MS = 30_000;
/** The most audios that may be open on one call. */
export const MAX_AUDIOS_PER_CALL = 8;

/** `inbound` is what the call's far end says, and `outbound` is what it hears. */
export type AudioTrack = "inbound" | "outbound";

/** How a call's audio is to be given and taken. */
export interface AudioOptions {
  /** The samples per second of the frames and of what is written; 8000 if unset. */
  readonly sampleRate?: 8000 | 16000 | 24000 | 48000 | undefined;
  /** Which frames to give; `inbound` if unset. Writing works whichever is chosen. */
  readonly tracks?: AudioTrack | "both" | undefined;
}

/** The schemas of {@link AudioOptions}, for the commands and messages that carry them. */
export const audioFields = {
  sampleRate: z.literal([8000, 16000, 24000, 48000]).default(8000),
  tracks: z.enum(["inbound", "outbound", "both"]).default("inbound"),
};

/** 20 ms of one track. A track has no gaps: silence comes as frames too. */
export interface AudioFrame {
  readonly track: AudioTrack;
  /** The samples, in one channel. They are the reader's to keep or change. */
  readonly pcm: Int16Array;
  /** Where the frame begins in its track: 0, 20, 40 and so on. */
  readonly timeMs: number;
}

/** What became of one `write`. */
export interface WriteResult {
  /** `cleared` follows `clear()` or `close()`, and `hangup` means that the call ended first. */
  readonly status: "played" | "cleared" | "hangup";
  /** How much of this write the far end heard. */
  readonly playedMs: number;
}

/** Why a call's audio ended. */
export type AudioEnd =
  | { readonly reason: "closed" | "hangup" }
  | {
      /**
       * `slow_reader` means that too many frames went unread, and `lost` that the switch or its
       * sound could no longer be reached. The call itself is left as it is.
       */
      readonly reason: "slow_reader" | "lost";
      /** What the reader's loop throws, and what writes reject with. */
      readonly error: CallwireError;
    };

/**
 * The sound of a call, in both directions. Read it with `for await`, which ends with the call or on
 * `close()`. The latest 30 s wait for the loop to begin. Leaving it does not close the audio, and
 * frames are then dropped until another begins.
 */
export interface CallAudio extends AsyncIterable<AudioFrame> {
  /** The samples per second of the frames and of what is written. */
  readonly sampleRate: number;
  /** Resolves when the audio has ended. It never rejects. */
  readonly ended: Promise<AudioEnd>;
  /**
   * Queues samples of any length to be played to the far end, and resolves once they have been
   * heard. An empty write resolves when all before it has been heard.
   */
  write(pcm: Int16Array): Promise<WriteResult>;
  /** Drops what is queued. Each write that is cut short resolves with how much of it was heard. */
  clear(): void;
  /** Clears what is queued and ends the audio. The call stays up. */
  close(): Promise<void>;
}

/** Throws unless `pcm` may be written behind what is `queued` already. */
export function checkWrite(
  pcm: unknown,
  sampleRate: number,
  queued: { readonly samples: number; readonly writes: number },
): void {
  const field = "pcm";
  const seconds = MAX_QUEUED_MS / 1000;
  if (!(pcm instanceof Int16Array)) {
    const problem = `"${field}" must be an Int16Array of samples.`;
    throw new CallwireError("invalid_command", problem, { field });
  }
  if (pcm.length > seconds * sampleRate) {
    const problem = `"${field}" must be at most ${seconds} s of audio. Write it in parts.`;
    throw new CallwireError("invalid_command", problem, { field });
  }
  if (queued.samples + pcm.length > seconds * sampleRate || queued.writes >= MAX_QUEUED_WRITES) {
    const problem = `"${field}" does not fit: ${seconds} s or ${MAX_QUEUED_WRITES} writes may wait`;
    throw new CallwireError("overloaded", `${problem}. Await an earlier write.`, { field });
  }
}

/**
 * The outcome of a write that `checkWrite` refused. Most writes are not awaited, and a far end can
 * fill the queue by keeping the call on hold, so a full queue must not end the process.
 */
export function refusedWrite(error: unknown): Promise<never> {
  const outcome = Promise.reject(error);
  if (hasCode(error, "overloaded")) outcome.catch(ignore);
  return outcome;
}
