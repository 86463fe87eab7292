import type { CallEvent, EventBody } from "../../../events.js";
import type { Principal } from "../../../protocol/authorizable.js";
import type { CallRecord, CallView, NewDial } from "./record.js";

/** The fields of a call that are set by hand. Notes are merged with those that it has. */
export type CallChanges = Pick<CallRecord, "taken" | "notes" | "queue" | "supervisors">;
/** Is given an event, and the record of the event's call with that event applied. */
export type CallListener = (event: CallEvent, call: CallRecord | undefined) => unknown;

/** Asks for up to `limit` calls whose ids sort after `after`. */
export interface PageRequest {
  readonly after?: string | undefined;
  readonly limit: number;
}

export interface CallPage {
  readonly data: CallView[];
  /** The `after` of the next page, or null. */
  readonly next: string | null;
}

/** How long a search still finds a call that has ended. */
export const LATELY_ENDED_MS = 15 * 60_000;

/** What the console asks for when its user filters the list of calls. */
export interface Search {
  /** In lower case: part of an id, a number, a caller's name or an owner. */
  readonly text: string;
  readonly maxLive: number;
  readonly maxEnded: number;
}

export interface Found {
  /** How many live calls match, which may be more than `live` holds. */
  readonly liveCount: number;
  /** The newest first. */
  readonly live: CallView[];
  /** Those that ended within `LATELY_ENDED_MS`, with the latest to end first. */
  readonly ended: CallView[];
}

/** The calls on every switch, whichever daemon holds it. */
export interface CallDirectory {
  /** One call as this principal sees it. Another tenant's call is undefined, like an unknown id. */
  get(principal: Principal, uuid: string): Promise<CallView | undefined>;
  /** A page of this principal's live calls, by id. */
  list(principal: Principal, page: PageRequest): Promise<CallPage>;
  /** The live and lately ended calls of this principal that match a text. */
  search(principal: Principal, search: Search): Promise<Found>;
  /** A call that is live or ended within the last day. */
  lookUp(uuid: string): Promise<CallRecord | undefined>;
  /** A call that is live or has just ended, on a switch that this daemon holds. */
  find(uuid: string): CallRecord | undefined;
  /** The live calls on the switches that this daemon holds. */
  held(): Iterable<CallRecord>;
  /** Changes a live call's record. Resolves once that is durable. */
  update(uuid: string, changes: CallChanges): Promise<void>;
  /**
   * Makes an ended call of a dial that was refused after its sender had given out the id, and
   * publishes its hangup. A dial that the switch itself fails becomes an ended call without this.
   */
  endRefusedDial(dial: NewDial): Promise<void>;
  /** Journals an event of the daemon's own. */
  publish(body: EventBody, owner?: string): void;
  /** Journals an event under this id, and resolves once that is durable. */
  publishDurably(body: EventBody, id: string, owner: string): Promise<void>;
  /**
   * Hears each event, only on the daemon that accepts it. The event is not durable yet, so clients
   * must be told from the journal instead. Returns the function that stops the listener.
   */
  onEvent(listener: CallListener): () => void;
}

export function newestFirst(a: CallView, b: CallView): number {
  return a.startedAt > b.startedAt ? -1 : 1;
}

export function lastEndedFirst(a: CallView, b: CallView): number {
  return Date.parse(b.endedAt ?? "") - Date.parse(a.endedAt ?? "");
}

export function byId(a: CallView, b: CallView): number {
  return a.uuid < b.uuid ? -1 : 1;
}
