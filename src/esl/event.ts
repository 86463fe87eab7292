import type { SwitchEvent } from "../events.js";
import { HeaderSearch } from "./header-search.js";
import { type Frame, notEsl } from "./parser.js";

type Headers = ReturnType<SwitchEvent["toJSON"]>;

/** An event whose headers are already known. */
export function eventOf(headers: Headers): SwitchEvent {
  const get = (header: string): string | undefined => {
    const value = Object.hasOwn(headers, header) ? headers[header] : undefined;
    return Array.isArray(value) ? value[0] : value;
  };
  return { name: get("Event-Name") ?? "", get, toJSON: () => headers };
}

/** The headers whose names start with `prefix`. An event that has none is not decoded. */
export function headersStartingWith(
  event: SwitchEvent,
  prefix: string,
): [string, Headers[string]][] {
  if (event instanceof JsonEvent && !event.mentions(prefix)) return [];
  return Object.entries(event.toJSON()).filter(([name]) => name.startsWith(prefix));
}

/** The event in a frame, if it holds one. */
export function eventIn(frame: Frame): SwitchEvent | undefined {
  if (frame.type === "text/event-json") return new JsonEvent(frame.body);
  if (frame.type !== "text/event-plain") return undefined;
  const end = frame.body.indexOf("\n\n");
  const headers = decodePlain(frame.body.toString("utf8", 0, end === -1 ? undefined : end));
  if (end !== -1 && end + 2 < frame.body.length)
    headers._body = frame.body.toString("utf8", end + 2);
  return eventOf(headers);
}

/** The headers of a plain event, or of the reply to `connect`. */
export function decodePlain(block: string): Headers {
  const entries: [string, string | string[]][] = [];
  for (const line of block.split("\n")) {
    const colon = line.indexOf(": ");
    if (colon === -1) continue;
    const value = percentDecode(line.slice(colon + 2));
    entries.push([
      line.slice(0, colon),
      value.startsWith("ARRAY::") ? value.slice(7).split("|:") : value,
    ]);
  }
  return Object.fromEntries(entries);
}

/**
 * Undoes percent-encoding. Unlike `decodeURIComponent`, it takes a lone % and invalid UTF-8, both
 * of which the switch sends.
 */
export function percentDecode(value: string): string {
  return value.replace(/(?:%[0-9a-f]{2})+/gi, (run) =>
    Buffer.from(run.replaceAll("%", ""), "hex").toString(),
  );
}

const QUOTE = 34;
const BACKSLASH = 92;

/**
 * An event in the switch's JSON: one flat object, with no white space between tokens. It is some 6
 * KB, of which a few headers are ever read, so each is found by search and the rest is never
 * decoded.
 */
export class JsonEvent implements SwitchEvent {
  readonly name: string;
  readonly #bytes: Buffer;
  /** One character per byte, so that a position in it is a position in the bytes. */
  readonly #text: string;
  #parsed: SwitchEvent | undefined;

  constructor(bytes: Buffer) {
    this.#bytes = bytes;
    this.#text = bytes.toString("latin1");
    if (!this.#text.startsWith('{"') || !this.#text.endsWith("}")) this.#parse();
    this.name = this.get("Event-Name") ?? "";
  }

  get(header: string): string | undefined {
    const text = this.#text;
    const search = HeaderSearch.for(header, text);
    if (this.#parsed || search === undefined) return this.#parse().get(header);
    const start = search.valueIn(text);
    if (start === -1) return undefined;
    if (text.charCodeAt(start) !== QUOTE) return this.#parse().get(header);

    let escaped = false;
    let end = start + 1;
    for (let code = text.charCodeAt(end); code !== QUOTE; code = text.charCodeAt(++end)) {
      if (end >= text.length) throw notEsl("an event is not JSON");
      if (code === BACKSLASH) [escaped, end] = [true, end + 1];
    }
    // Decoding from the bytes also makes a string of its own: a slice of the text would keep the
    // whole event alive.
    if (!escaped) return this.#bytes.toString("utf8", start + 1, end);
    return String(parseJson(this.#bytes.toString("utf8", start, end + 1)));
  }

  /** Whether this ASCII text is anywhere in the event. */
  mentions(text: string): boolean {
    return this.#text.includes(text);
  }

  toJSON(): Headers {
    return this.#parse().toJSON();
  }

  #parse(): SwitchEvent {
    if (this.#parsed === undefined) {
      const entries = Object.entries(Object(parseJson(this.#bytes.toString())));
      const asText = (value: unknown): string =>
        typeof value === "string" ? value : JSON.stringify(value);
      const header = (value: unknown): string | string[] =>
        Array.isArray(value) ? value.map(asText) : asText(value);
      this.#parsed = eventOf(
        Object.fromEntries(entries.map(([name, value]) => [name, header(value)])),
      );
    }
    return this.#parsed;
  }
}

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw notEsl("an event is not JSON");
  }
}
