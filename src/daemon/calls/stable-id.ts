import { createHash } from "node:crypto";
import type { CallEvent } from "../../events.js";
import { ONCE_ONLY } from "./record.js";

/** Gives an event that a call has only once the same id whichever daemon reports it, so that a journal keeps one. */
export function withStableId(event: CallEvent): CallEvent {
  if (!ONCE_ONLY.test(event.type)) return event;
  const hex = createHash("sha256").update(`${event.type} ${event.uuid}`).digest("hex");
  return { ...event, id: hex.replace(/^(.{8})(.{4}).(.{3}).(.{3})(.{12}).*/, "$1-$2-8$3-8$4-$5") };
}
