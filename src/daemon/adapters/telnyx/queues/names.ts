import { sha256 } from "../../../../digest.js";

const HASHED = "telnyx-";

/** A queue as callwire's commands name it: the same as in Telnyx's API, if they can take that. */
export function nativeName(name: string): string {
  if (/^\w[\w.-]{0,99}$/.test(name) && !name.startsWith(HASHED)) return name;
  return HASHED + sha256(name, 32);
}
