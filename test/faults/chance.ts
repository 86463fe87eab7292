/** Whether this is `npm run faults` rather than `npm test`. */
export const longRun = import.meta.env.MODE === "long";
export const SEED = Number(process.env.CALLWIRE_FAULT_SEED ?? 1);

const PIECES = [
  "a",
  "it's",
  ",",
  " ",
  "back\\slash",
  '"',
  "é",
  "電話",
  "📞",
  "-ERR ",
  "+OK",
  "Content-Length: 5",
  "%20",
];

/** A seeded source of choices. */
export class Chance {
  #state: number;

  constructor(seed: number) {
    this.#state = Math.imul(seed + 1, 0x9e3779b1) || 1;
  }

  /** A whole number from 0 to `limit - 1`, by xorshift. */
  below(limit: number) {
    this.#state ^= this.#state << 13;
    this.#state ^= this.#state >>> 17;
    this.#state ^= this.#state << 5;
    return Math.floor(((this.#state >>> 0) / 2 ** 32) * limit);
  }

  oneIn(times: number) {
    return this.below(times) === 0;
  }

  pick<T>(items: readonly T[]) {
    return items[this.below(items.length)];
  }

  /** Ordinary text, with the characters that quoting and framing get wrong. */
  text() {
    return `${Array.from({ length: this.below(8) }, () => this.pick(PIECES)).join("")}.`;
  }

  /** An independent source, so that one flow's choices do not depend on another's timing. */
  fork() {
    return new Chance(this.below(2 ** 31));
  }
}
