import { sha256 } from "../../../digest.js";
import { CallwireError, ignore } from "../../../errors.js";
import { forEachIn } from "../bucket-keys.js";
import type { Bucket, Store } from "../store.js";
import { advance, type CallRecord } from "./record.js";

/** How long an ended call can be looked up, and its id cannot be dialled again. */
export const ENDED_TTL_MS = 24 * 3600_000;
/** How many of a call's latest events are applied again when its stored record is loaded. */
const REPLAYED_EVENTS = 64;
/**
 * How long a live call's record may trail its events. Loading applies those again, so nothing is
 * lost meanwhile, and a call's first few events cost one write.
 */
const TRAIL_MS = 250;

/** The bucket of ended calls, by id. Every daemon of a cluster shares it. */
export function endedCallsIn(store: Store): Bucket<CallRecord> {
  return store.bucket("ended-calls", { ttlMs: ENDED_TTL_MS });
}

/** In a cluster: the one switch whose calls these are, and whether this daemon still holds it. */
export interface SharedSwitch {
  readonly switch: string;
  fence(): boolean;
}

/** Keeps the store's copy of each call's record in step with the one in memory. */
export class StoredCalls {
  readonly live: Bucket<CallRecord>;
  readonly ended: Bucket<CallRecord>;
  readonly #store: Store;
  readonly #shared: SharedSwitch | undefined;
  readonly #find: (uuid: string) => CallRecord | undefined;
  /** Calls whose record could not be written, to be written again once the store works. */
  readonly #unsaved = new Set<string>();
  /** The calls that have changed within `TRAIL_MS`, each with the journalling of its last event. */
  readonly #trailing = new Map<string, Promise<void>>();

  /** `find` gives the record that is in memory. */
  constructor(
    store: Store,
    shared: SharedSwitch | undefined,
    find: (uuid: string) => CallRecord | undefined,
  ) {
    const scope = shared && sha256(shared.switch, 16);
    this.live = store.bucket(scope ? `calls-${scope}` : "calls");
    this.ended = endedCallsIn(store);
    this.#store = store;
    this.#shared = shared;
    this.#find = find;
  }

  /** Whether this daemon has lost the switch, after which only the next holder may write. */
  get fenced(): boolean {
    return this.#shared?.fence() === false;
  }

  /** Gives each record that was live, with the events journalled after it was last written. */
  async load(take: (call: CallRecord) => void): Promise<void> {
    await forEachIn(this.live, async (call) => take(await this.#caughtUp(call)));
  }

  /** Writes a call's record now. */
  async save(uuid: string): Promise<void> {
    const call = this.#find(uuid);
    this.#unsaved.delete(uuid);
    if (call === undefined) return;
    if (this.fenced)
      throw new CallwireError(
        "unavailable",
        "This daemon has lost the switch. It is safe to retry.",
      );
    try {
      if (call.state !== "ended") await this.live.put(uuid, call);
      else await Promise.all([this.ended.put(uuid, call), this.live.delete(uuid)]);
    } catch (error) {
      this.#unsaved.add(uuid);
      throw error;
    }
    for (const other of [...this.#unsaved]) this.save(other).catch(ignore);
  }

  /**
   * Writes a record that an event has changed, once that event is `journalled`. The record must not
   * run ahead of the journal, or a crash between the two would lose the event for good.
   */
  saveAfter(journalled: Promise<void>, call: CallRecord, before: CallRecord | undefined): void {
    const { uuid } = call;
    // Loading picks a call's events by its `startedAt`, which a dial first has by this host's clock.
    if (call.state === "ended" || call.startedAt !== before?.startedAt) {
      this.#trailing.delete(uuid);
      return this.#saveOnce(uuid, journalled);
    }
    if (this.#trailing.size === 0) setTimeout(() => this.#saveTrailing(), TRAIL_MS).unref();
    this.#trailing.set(uuid, journalled);
  }

  /** Has a call's record written along with the next that is. */
  saveWithNext(uuid: string): void {
    this.#unsaved.add(uuid);
  }

  /** Notes that a call's record is no longer in memory. */
  forget(uuid: string): void {
    this.#unsaved.delete(uuid);
  }

  #saveOnce(uuid: string, journalled: Promise<void>): void {
    journalled.then(() => this.save(uuid)).catch(ignore);
  }

  #saveTrailing(): void {
    for (const [uuid, journalled] of this.#trailing) this.#saveOnce(uuid, journalled);
    this.#trailing.clear();
  }

  async #caughtUp(stored: CallRecord): Promise<CallRecord> {
    const entries = await this.#store.journal.ofCall(stored.uuid, REPLAYED_EVENTS);
    let call = stored;
    for (const { event, owner } of entries) {
      const next = event.time >= stored.startedAt ? advance(call, event) : call;
      if (next === "repeat") continue;
      call =
        event.type === "call.parked" && next !== call
          ? { ...next, owner: next.owner ?? owner }
          : next;
    }
    return call;
  }
}
