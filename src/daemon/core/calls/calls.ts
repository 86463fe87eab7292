import { CallwireError, ignore } from "../../../errors.js";
import type { CallEvent, EventBody } from "../../../events.js";
import { stamp } from "../../../freeswitch/call-events.js";
import type { Logger } from "../../../log.js";
import type { Principal } from "../../../protocol/authorizable.js";
import type { Store, Tag } from "../store.js";
import {
  byId,
  type CallChanges,
  type CallDirectory,
  type CallListener,
  type CallPage,
  type Found,
  LATELY_ENDED_MS,
  lastEndedFirst,
  newestFirst,
  type PageRequest,
  type Search,
} from "./directory.js";
import {
  advance,
  type CallRecord,
  type CallView,
  diallingRecord,
  failedDialRecord,
  firstRecord,
  type NewDial,
  NO_LENGTH,
} from "./record.js";
import { withStableId } from "./stable-id.js";
import { type SharedSwitch, StoredCalls } from "./stored-calls.js";
import { maySee, publicFieldsOf, viewOf } from "./visibility.js";

/**
 * Ended calls kept in memory, for the events and commands that trail a hangup. Older ones are read
 * from the store.
 */
const MAX_RECENT = 4096;

/** The events by which a client learns of a call. */
const OFFERS = new Set(["call.initiated", "call.parked"]);

export interface CallsOptions {
  readonly store: Store;
  readonly logger: Logger;
  /** The tenant that inbound calls to this number belong to. */
  ownerOfNumber(number: string): string | undefined;
  readonly shared?: SharedSwitch;
}

/**
 * Every call on the switch and whose it is. Events pass through here to be given their owner and
 * journalled.
 */
export class Calls implements CallDirectory {
  readonly #options: CallsOptions;
  readonly #stored: StoredCalls;
  /** One entry per call that is up or being dialled. */
  readonly #live = new Map<string, CallRecord>();
  readonly #recent = new Map<string, CallRecord>();
  /** The ids of the live calls that each tenant has placed, so that a dial need not count them. */
  readonly #placed = new Map<string | null, Set<string>>();
  /** The ids passed to `doubt`, so at most one entry for each dial in progress. */
  readonly #doubted = new Set<string>();
  readonly #listeners = new Set<CallListener>();
  readonly #releaseListeners = new Set<(call: CallRecord) => void>();
  readonly #endListeners = new Set<(uuid: string) => void>();

  constructor(options: CallsOptions) {
    this.#options = options;
    this.#stored = new StoredCalls(options.store, options.shared, (uuid) => this.find(uuid));
  }

  /** Takes up the calls that were live when the daemon last ran. */
  async load(): Promise<void> {
    await this.#stored.load((call) => {
      this.#set(call);
      if (call.state === "ended")
        this.#log(call).then(() => this.#stored.saveWithNext(call.uuid), ignore);
      else this.#endStreams(call);
    });
  }

  /** A stream ends with the process that runs it, which says nothing if it crashes. */
  #endStreams({ uuid, streams = [] }: CallRecord): void {
    const detail = "The daemon that ran the stream has gone.";
    for (const streamId of streams)
      this.publish({ type: "stream.ended", uuid, streamId, reason: "lost", detail });
  }

  /** Takes up calls that have just ended, so that the events which trail them have their owners. */
  async loadEnded(uuids: readonly string[]): Promise<void> {
    for (const call of await Promise.all(uuids.map((uuid) => this.#stored.ended.get(uuid))))
      if (call && !this.find(call.uuid)) this.#set(call);
  }

  get live(): ReadonlyMap<string, CallRecord> {
    return this.#live;
  }

  held(): Iterable<CallRecord> {
    return this.#live.values();
  }

  /** A call that is live or has just ended. */
  find(uuid: string): CallRecord | undefined {
    return this.#live.get(uuid) ?? this.#recent.get(uuid);
  }

  async lookUp(uuid: string): Promise<CallRecord | undefined> {
    return this.find(uuid) ?? this.#stored.ended.get(uuid);
  }

  /** How many live calls this tenant has placed. */
  placedBy(tenant: string): number {
    return this.#placed.get(tenant)?.size ?? 0;
  }

  async get(principal: Principal, uuid: string): Promise<CallView | undefined> {
    const call = await this.lookUp(uuid);
    return call && maySee(principal, call) ? viewOf(principal, call) : undefined;
  }

  async list(principal: Principal, page: PageRequest): Promise<CallPage> {
    const { after = "", limit } = page;
    const visible = [...this.#live.values()]
      .filter((call) => call.uuid > after && maySee(principal, call))
      .sort(byId);
    const data = visible.slice(0, limit).map((call) => viewOf(principal, call));
    return { data, next: visible.length > limit ? (data.at(-1)?.uuid ?? null) : null };
  }

  async search(principal: Principal, { text, maxLive, maxEnded }: Search): Promise<Found> {
    const mentions = ({ uuid, from, to, callerName, owner }: CallRecord): boolean =>
      [uuid, from, to, callerName, owner].some((field) => field?.toLowerCase().includes(text));
    const matches = (call: CallRecord): boolean =>
      maySee(principal, call) && (text === "" || mentions(call));
    const view = (call: CallRecord): CallView => viewOf(principal, call);
    const live = [...this.#live.values()].filter(matches).sort(newestFirst);
    const since = new Date(Date.now() - LATELY_ENDED_MS).toISOString();
    const ended = (maxEnded > 0 ? [...this.#recent.values()].reverse() : [])
      .filter((call) => (call.endedAt ?? "") > since && matches(call))
      .sort(lastEndedFirst);
    return {
      liveCount: live.length,
      live: live.slice(0, maxLive).map(view),
      ended: ended.slice(0, maxEnded).map(view),
    };
  }

  /** Calls `listener` with each claim that is forgotten because its dial was refused. */
  onRelease(listener: (call: CallRecord) => void): void {
    this.#releaseListeners.add(listener);
  }

  /** Calls `listener` with the id of each call whose end would now survive a crash. */
  onEndStored(listener: (uuid: string) => void): void {
    this.#endListeners.add(listener);
  }

  onEvent(listener: CallListener): () => void {
    this.#listeners.add(listener);
    return () => void this.#listeners.delete(listener);
  }

  /**
   * Applies an event to its call and journals it, unless it is a repeat. Give `owner` for an event
   * that belongs to a tenant although it may name no known call. What it gives resolves once the
   * event is durable.
   */
  accept(reported: CallEvent, owner?: string): Promise<void> | undefined {
    if (this.#stored.fenced) return undefined;
    const before = this.#recordFor(reported);
    // The call ended while no daemon was listening, so nothing has said that it left its room.
    if (reported.type === "call.hangup" && reported.recovered && before?.room) {
      this.publish({ type: "conference.left", uuid: before.uuid, room: before.room });
      return this.accept(reported, owner);
    }
    const event = this.#options.shared ? withStableId(reported, before) : reported;
    const advanced = before && advance(before, event);
    if (advanced === "repeat") return undefined;
    const call =
      advanced && event.type === "call.parked" ? this.#withOwner(advanced, event) : advanced;
    const other = "other" in event ? this.find(event.other) : undefined;
    const tag: Tag = {
      owner: owner ?? call?.owner ?? null,
      ...("other" in event && other?.owner !== call?.owner && { foreign: true }),
      ...(call?.notes && { notes: call.notes }),
      ...(OFFERS.has(event.type) &&
        this.#options.shared && { switch: this.#options.shared.switch }),
    };
    const { store, logger } = this.#options;
    // A new call is recorded first, as not yet begun, so that recovery looks for every call that
    // the journal names.
    if (before && before !== this.find(before.uuid))
      this.#stored.live.put(before.uuid, before).catch(ignore);
    // An ended call is logged first, so that a client which hears of the hangup finds it there.
    const logged = call !== before && call?.state === "ended" ? this.#log(call) : undefined;
    const journalled = store.journal.append(event, tag);
    journalled.catch((error: unknown) =>
      logger.error({ err: error, type: event.type }, "an event was not journalled"),
    );
    if (call && call !== before) {
      this.#set(call);
      const stored = logged ? journalled.then(() => logged) : journalled;
      this.#stored.saveAfter(stored, call, before);
      if (logged) stored.then(() => this.#endStored(call.uuid), ignore);
    }
    for (const listener of this.#listeners) listener(event, call);
    return journalled;
  }

  async publishDurably(body: EventBody, id: string, owner: string): Promise<void> {
    if (this.#stored.fenced)
      throw new CallwireError("unavailable", "This daemon has lost the switch.");
    await this.accept(stamp(body, id, Date.now()), owner);
  }

  publish(body: EventBody, owner?: string): void {
    this.accept(stamp(body, crypto.randomUUID(), Date.now()), owner);
  }

  /**
   * Registers a call about to be dialled. It is its owner's at once, and resolves once that would
   * survive a crash.
   */
  claim(dial: NewDial): Promise<void> {
    this.#set(diallingRecord(dial));
    return this.#stored.save(dial.uuid);
  }

  /**
   * Keeps events away from a claim whose id may be another call's. Returns the function that ends
   * the doubt.
   */
  doubt(uuid: string): () => void {
    this.#doubted.add(uuid);
    return () => void this.#doubted.delete(uuid);
  }

  /** Whether a call with this id ended within the last day. */
  async wasUsed(uuid: string): Promise<boolean> {
    return this.#recent.has(uuid) || (await this.#stored.ended.get(uuid)) !== undefined;
  }

  async endRefusedDial(dial: NewDial): Promise<void> {
    // The record goes first, because no holder of a switch can be asked about this call by the
    // daemon that delivers its hangup.
    const ended = failedDialRecord(dial, new Date().toISOString());
    await this.#stored.ended.put(dial.uuid, ended).catch(ignore);
    this.#set(diallingRecord(dial));
    this.release(dial.uuid, ended.cause);
  }

  /**
   * Ends a claim for which the switch made no call. A dial that failed with a `cause` becomes an
   * ended call. One that was refused is forgotten, so that it can be sent again with the same id.
   */
  release(uuid: string, cause?: string): void {
    const call = this.#live.get(uuid);
    if (call?.state !== "dialling") return;
    if (cause !== undefined)
      return this.publish({ type: "call.hangup", uuid, cause, ...NO_LENGTH });
    this.#remove(call);
    if (this.#stored.fenced) return;
    this.#stored.live.delete(uuid).catch(ignore);
    for (const listener of this.#releaseListeners) listener(call);
  }

  async update(uuid: string, changes: CallChanges): Promise<void> {
    const call = this.#live.get(uuid);
    if (call === undefined) return;
    this.#set({
      ...call,
      ...changes,
      ...(changes.notes && { notes: { ...call.notes, ...changes.notes } }),
    });
    await this.#stored.save(uuid);
  }

  #log(call: CallRecord): Promise<void> {
    const { store, logger } = this.#options;
    const logged = store.callLog.add(publicFieldsOf(call));
    logged.catch((error: unknown) =>
      logger.error({ err: error, uuid: call.uuid }, "a call was not put in the call log"),
    );
    return logged;
  }

  #endStored(uuid: string): void {
    for (const listener of this.#endListeners) listener(uuid);
  }

  #recordFor(event: CallEvent): CallRecord | undefined {
    if (event.uuid === null || this.#doubted.has(event.uuid)) return undefined;
    const known = this.find(event.uuid);
    // Another client of the switch may use an id again. Recovery reports only calls that it has
    // seen to be up.
    if (event.type !== "call.initiated" || (known && known.state !== "ended")) return known;
    const owner = event.direction === "inbound" && this.#options.ownerOfNumber(event.to);
    return firstRecord(event, owner || null);
  }

  /**
   * Gives a call that is nobody's to the tenant whose number it has been parked at. A call never
   * changes tenant: the far end of a call can transfer it, and so a tenant could otherwise send
   * another's call to its own number.
   */
  #withOwner(call: CallRecord, parked: CallEvent<"call.parked">): CallRecord {
    const { store, logger, ownerOfNumber } = this.#options;
    const owner = ownerOfNumber(parked.to);
    if (owner === undefined || owner === call.owner) return call;
    if (call.owner !== null) {
      const fields = { uuid: call.uuid, owner: call.owner, numberOwner: owner };
      logger.warn(
        fields,
        "a call was parked at another tenant's number, and stays with its own tenant",
      );
      return call;
    }
    // The tenant's view of a call starts as any other's does, and shows nothing of where the call
    // was before.
    const retell = (body: EventBody): void => {
      const event = stamp(body, crypto.randomUUID(), Date.parse(parked.time));
      // If the journal refuses these, it refuses `parked` too, and that is logged.
      store.journal.append(event, { owner, retold: true }).catch(ignore);
    };
    const { id: _id, time: _time, ...body } = parked;
    retell({ ...body, type: "call.initiated" });
    if (call.answeredAt) retell({ type: "call.answered", uuid: call.uuid });
    return { ...call, owner };
  }

  #set(call: CallRecord): void {
    if (call.state !== "ended") {
      this.#live.set(call.uuid, call);
      this.#recent.delete(call.uuid);
      if (call.placed)
        this.#placed.set(call.owner, (this.#placed.get(call.owner) ?? new Set()).add(call.uuid));
      return;
    }
    this.#remove(call);
    this.#recent.set(call.uuid, call);
    if (this.#recent.size <= MAX_RECENT) return;
    const [oldest = ""] = this.#recent.keys();
    this.#recent.delete(oldest);
    this.#stored.forget(oldest);
  }

  #remove({ uuid, owner }: CallRecord): void {
    this.#live.delete(uuid);
    this.#placed.get(owner)?.delete(uuid);
  }
}
