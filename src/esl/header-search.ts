/** Finds a header in the text of an event in the switch's JSON, without decoding the rest. */

const COMMA = 44;
const BRACE = 123;
/**
 * Names that the switch's JSON spells with no escapes, and that cannot follow the closing quote of
 * a string.
 */
const PLAIN_NAME = /^[A-Za-z_][\w.-]*$/;
/**
 * V8 looks for text of up to this length by leaping from one occurrence of its first character to
 * the next. If that character is rare, this is several times as fast as its search for longer text.
 */
const ANCHOR_LENGTH = 6;
const SAMPLE_LENGTH = 8192;
const MAX_SEARCHES = 1024;

/** The same few headers are asked of every event. This is emptied when it is full. */
const searches = new Map<string, HeaderSearch>();

export class HeaderSearch {
  /** The name with its quotes and colon. */
  readonly #key: string;
  /** The part of the key that is looked for, and where in the key it starts. */
  readonly #anchor: string;
  readonly #offset: number;

  /** Gives undefined unless the name is plain. `sample` shows which characters are rare. */
  static for(name: string, sample: string): HeaderSearch | undefined {
    const known = searches.get(name);
    if (known || !PLAIN_NAME.test(name)) return known;
    if (searches.size >= MAX_SEARCHES) searches.clear();
    const search = new HeaderSearch(name, sample);
    searches.set(name, search);
    return search;
  }

  private constructor(name: string, sample: string) {
    const counts = [...name].map(
      (character) => sample.slice(0, SAMPLE_LENGTH).split(character).length,
    );
    this.#key = `"${name}":`;
    this.#offset = 1 + counts.indexOf(Math.min(...counts));
    this.#anchor = this.#key.slice(this.#offset, this.#offset + ANCHOR_LENGTH);
  }

  /** Where the header's value starts, or -1. Of repeated names the last counts, as in JSON.parse. */
  valueIn(text: string): number {
    let value = -1;
    for (let at = text.indexOf(this.#anchor); at !== -1; at = text.indexOf(this.#anchor, at + 1)) {
      const start = at - this.#offset;
      const before = text.charCodeAt(start - 1);
      // Inside a string every quote is escaped, so a comma or brace, a bare quote and a letter can
      // only start a name.
      if ((before === COMMA || before === BRACE) && text.startsWith(this.#key, start))
        value = start + this.#key.length;
    }
    return value;
  }
}
