import { LATELY_ENDED_MS } from "../core/calls/directory.js";

const MAX_KEPT = 2000;

/**
 * The calls that have ended lately, whose commands the console keeps. `onDrop` hears of each that
 * has grown too old when another ends, or that the bound pushes out.
 */
export class EndedCalls {
  readonly #onDrop: (uuid: string) => void;
  readonly #calls: { readonly uuid: string; readonly at: number }[] = [];

  constructor(onDrop: (uuid: string) => void) {
    this.#onDrop = onDrop;
  }

  add(uuid: string): void {
    this.#calls.push({ uuid, at: Date.now() });
    this.#prune();
  }

  #prune(): void {
    const limit = Date.now() - LATELY_ENDED_MS;
    for (let oldest = this.#calls[0]; oldest; oldest = this.#calls[0]) {
      if (this.#calls.length <= MAX_KEPT && oldest.at > limit) break;
      this.#calls.shift();
      this.#onDrop(oldest.uuid);
    }
  }
}
