import type { Channel } from "./channel.js";
import type { Recording } from "./recording.js";
import type { Sound } from "./sounds.js";

/** One thing played to a call. `finished` turns true if it plays to its end. */
export type Heard =
  | { readonly audio: string; readonly text?: undefined; readonly finished: boolean }
  | { readonly text: string; readonly audio?: undefined; readonly finished: boolean };

/** `read` is sound from the far end; `write` is sound sent to it. */
export type Direction = "read" | "write";

/** Older entries and digits are forgotten. */
const MOST_REMEMBERED = 1000;
const KEY_GAP_MS = 40;
const PAUSE_MS: Record<string, number> = { w: 500, W: 1000 };

/** Stands in for a call's audio: it knows when there is sound and what it is, but carries none. */
export class Media {
  readonly heard: Heard[] = [];
  readonly recordings = new Map<string, Recording>();
  /** Keys sent to the far end. */
  digits = "";
  readonly #channel: Channel;
  readonly #sources = { read: 0, write: 0 };
  readonly #muted = { read: false, write: false };
  #keysBusyUntil = 0;

  constructor(channel: Channel) {
    this.#channel = channel;
  }

  /** Notes that a sound has started. Returns a function to call if it plays to its end. */
  hear(sound: Sound): () => void {
    const entry = { ...sound.content, finished: false };
    if (this.heard.push(entry) > MOST_REMEMBERED) this.heard.shift();
    this.#channel.signal({ type: "heard" });
    return () => {
      entry.finished = true;
    };
  }

  /** Starts a source of sound. Returns a function that ends it. */
  sound(direction: Direction): () => void {
    let sounding = true;
    this.#sources[direction]++;
    this.#changed();
    return () => {
      if (!sounding) return;
      sounding = false;
      this.#sources[direction]--;
      this.#changed();
    };
  }

  get muted(): boolean {
    return this.#muted.read || this.#muted.write;
  }

  mute(direction: Direction, muted: boolean): void {
    this.#muted[direction] = muted;
    this.#changed();
  }

  isAudible(direction: Direction): boolean {
    if (this.#muted[direction]) return false;
    if (this.#sources[direction] > 0) return true;
    const { peer, otherLeg, executor } = this.#channel;
    const source = direction === "read" ? peer : executor.isDoing("bridge") ? otherLeg : undefined;
    // Sound is followed one leg back, which is enough for a recording to tell speech from silence.
    const opposite = direction === "read" ? "write" : "read";
    return source !== undefined && source.media.#sources[opposite] > 0 && !source.media.#muted[opposite];
  }

  /** Sends a key, or the pause `w` or `W`, after those already on their way. */
  sendKey(digit: string, ms: number): void {
    const { exchange } = this.#channel;
    const now = exchange.clock.now();
    const pause = PAUSE_MS[digit];
    const ends = Math.max(now, this.#keysBusyUntil) + (pause ?? ms);
    this.#keysBusyUntil = ends + KEY_GAP_MS;
    if (pause) return;
    exchange.after(ends - now, () => {
      if (!this.#channel.live) return;
      const { peer, profile } = this.#channel;
      const key = digit.toUpperCase();
      this.digits = (this.digits + key).slice(-MOST_REMEMBERED);
      peer?.executor.receiveKey(key, profile.endpoint === "sofia" ? "RTP" : "UNKNOWN", ms * 8);
    });
  }

  close(): void {
    for (const recording of this.recordings.values()) recording.stop();
  }

  #changed(): void {
    for (const channel of [this.#channel, this.#channel.peer, this.#channel.otherLeg]) {
      for (const recording of channel?.media.recordings.values() ?? []) recording.listen();
    }
  }
}
