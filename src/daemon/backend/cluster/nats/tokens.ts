import { sha256 } from "../../../../digest.js";

/**
 * Tokens are kept short because NATS drops a connection that sends a line of over 4 kB, and names
 * files after streams and consumers.
 */
const MAX_TOKEN = 200;

/** Encodes any text as one token of a subject, key or name. Letters, digits and hyphens stay. */
export function toToken(text: string): string {
  return (
    text.replace(
      /[^A-Za-z0-9-]/g,
      (unit) => `_${unit.charCodeAt(0).toString(16).padStart(4, "0")}`,
    ) || "_"
  );
}

/** Reverses `toToken`. */
export function fromToken(token: string): string {
  if (token === "_") return "";
  return token.replace(/_([0-9a-f]{4})/g, (_, hex: string) =>
    String.fromCharCode(Number.parseInt(hex, 16)),
  );
}

/** Like `toToken`, but hashes a long text, so the result cannot always be reversed. */
export function toShortToken(text: string): string {
  const token = toToken(text);
  return token.length <= MAX_TOKEN ? token : `_h${sha256(token)}`;
}
