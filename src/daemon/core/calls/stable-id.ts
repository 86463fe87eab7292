import { sha256 } from "../../../digest.js";
import type { CallEvent } from "../../../events.js";
import { type CallRecord, MILESTONES } from "./record.js";

/**
 * Gives an event that a call has only once the same id whichever daemon reports it, so that a
 * journal keeps one.
 */
export function withStableId(event: CallEvent, call: CallRecord | undefined): CallEvent {
  // Recovery reports only a call's first park, so a later one has one reporter, and must not pass
  // for the first.
  if (!MILESTONES.test(event.type) || (event.type === "call.parked" && call?.parked)) return event;
  return { ...event, id: uuidFrom(`${event.type} ${event.uuid}`, 8) };
}

/** A UUID of the given version that is a hash of `text`, and so the same on every daemon. */
export function uuidFrom(text: string, version: 4 | 8): string {
  const hex = sha256(text);
  return hex.replace(/^(.{8})(.{4}).(.{3}).(.{3})(.{12}).*/, `$1-$2-${version}$3-8$4-$5`);
}
