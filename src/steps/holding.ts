import type { Done, Line } from "../protocol/line.js";
import { inspectAnswered } from "./inspect.js";

/** Sends the line's `uuid_hold`, and waits for the event that confirms it. */
export async function changeHold(line: Line, uuid: string, confirmation: string): Promise<Done> {
  const confirmed = line.until((event) => event.name === confirmation);
  // The switch says +OK for a call that does not exist, and refuses one that is already in that state.
  await inspectAnswered(line, uuid);
  if ((await line.exchange()).startsWith("+OK")) await confirmed;
  return {};
}
