import type { Principal } from "../../protocol/authorizable.js";
import { reveal } from "../../protocol/confine.js";
import type { Entry, JournalEvent } from "./store.js";

/** The owner whose entries are read for this principal. An operator is read everyone's. */
export function ownerReadBy(principal: Principal): string | undefined {
  return principal.operator ? undefined : principal.name;
}

/**
 * Gives a journal entry's event as this principal sees it, or undefined if it may not see it. Every
 * event that leaves the daemon passes through here, whichever transport carries it.
 */
export function eventFor(
  principal: Principal,
  { event, owner, foreign, retold }: Entry,
): JournalEvent | undefined {
  // A retold event is a repeat for the call's new owner, and an operator has had the original.
  if (principal.operator) return retold ? undefined : event;
  if (owner !== principal.name) return undefined;
  return reveal(principal, foreign && "other" in event ? { ...event, other: "" } : event);
}
