// What the daemon needs from storage. A standalone daemon implements it on SQLite and a cluster on
// NATS, and test/daemon/backend/store-contract.ts holds both to the same behaviour.
import type { CallEvent } from "../../events.js";
import type { CallLogStore } from "./calls/call-log.js";

/** How long a journal keeps an event, unless told otherwise. */
export const DEFAULT_RETENTION_MS = 7 * 24 * 3600_000;

/** How many writes may wait in one queue of a store, before it refuses more. */
export const MAX_QUEUED_WRITES = 100_000;

/** How much a journal keeps. */
export interface JournalLimits {
  /** How long an event is kept: 7 days if unset. */
  readonly retentionMs?: number | undefined;
  /** The most events kept. If unset there is no limit, except for 100,000 in a store in memory. */
  readonly maxEvents?: number | undefined;
  /**
   * NATS drops the oldest events beyond this size. SQLite counts as full at it, as it does on a
   * full disk; its write-ahead log is not counted.
   */
  readonly maxBytes?: number | undefined;
}

/** How much a store keeps. */
export interface StoreLimits extends JournalLimits {
  /** How long the call log keeps a call, from its start: 30 days if unset. */
  readonly callLogMs?: number | undefined;
}

/** An event with its place in the journal. */
export type JournalEvent = CallEvent & { readonly seq: number };

/**
 * What the daemon knew of an event's call when it stored the event. It decides who may see the
 * event and how much of it, and is never shown to a client. Its field names are stored.
 */
export interface Tag {
  /** The tenant whose call it is, or null. */
  readonly owner: string | null;
  /** Set if the event names a second call, which does not belong to that tenant. */
  readonly foreign?: true;
  /**
   * Set if the entry repeats an earlier event for a tenant that was given the call afterwards.
   * Operators saw the earlier one, so they are not shown this.
   */
  readonly retold?: true;
  /** In a cluster, the call's switch. Only the events that offer a call to clients have it. */
  readonly switch?: string;
  /** The notes that adapters had put on the call. */
  readonly notes?: { readonly [key: string]: unknown };
}

/** One entry of the journal. */
export interface Entry extends Tag {
  readonly event: JournalEvent;
}

/** The events that a journal holds: those with a `seq` above `floor`, up to `head`. */
export interface JournalSpan {
  readonly floor: number;
  readonly head: number;
}

/** The ordered record of events that clients read and resume from. */
export interface Journal {
  /** Names the journal, so that a client can tell when its `seq` numbers come from another. */
  readonly id: string;
  /** Stores an event under the next `seq`, in the order called, and resolves once it is durable. */
  append(event: CallEvent, tag: Tag): Promise<void>;
  span(): Promise<JournalSpan>;
  /**
   * Gives up to `limit` entries that follow `after`, oldest first: everyone's, or one owner's, and
   * of every call or of one. It gives `expired` if retention has dropped some that followed it.
   */
  read(
    after: number,
    limit: number,
    owner?: string,
    uuid?: string,
  ): Promise<readonly Entry[] | "expired">;
  /** The latest `limit` entries of one call, oldest first. */
  ofCall(uuid: string, limit: number): Promise<readonly Entry[]>;
  /**
   * Calls `listener` with each entry after `position(owner)`, in order, once it is durable and
   * readable: everyone's, or one owner's. In a cluster, a daemon reads only what it follows, so
   * follow no more than is needed. Returns the function that stops it.
   */
  follow(listener: (entry: Entry) => void, owner?: string): () => void;
  /**
   * The `seq` up to which the followers of this owner, or of everyone, have been told. It is never
   * above the head, and in a cluster it may be some seconds behind.
   */
  position(owner?: string): number;
  /**
   * Calls `listener` when the journal has been wiped, and so has a new `id` and numbers its events
   * afresh. Returns the function that stops it. A journal that cannot be wiped while open has none.
   */
  onWiped?(listener: () => void): () => void;
}

/** Up to `limit` keys that start with `prefix` and sort after `after`. */
export interface KeyRange {
  readonly prefix?: string;
  readonly after?: string;
  readonly limit: number;
}

/**
 * JSON values by key. A write resolves once it is durable, and a read sees every write that has
 * resolved.
 */
export interface Bucket<T> {
  get(key: string): Promise<T | undefined>;
  /** Writes to one key take effect in the order called. */
  put(key: string, value: T): Promise<void>;
  /** Writes only if the key is free, and says whether it was. Of concurrent callers, one wins. */
  create(key: string, value: T): Promise<boolean>;
  delete(key: string): Promise<void>;
  /** Gives the entries in a range, in the order of their keys. */
  list(range: KeyRange): Promise<[key: string, value: T][]>;
}

/** A durable reader of the journal. */
export interface Consumer {
  /** How many of its entries have not been acknowledged. */
  backlog(): Promise<number>;
  /** Stops handing out entries. Those not yet acknowledged go to the next consumer of this name. */
  close(): Promise<void>;
}

export interface ConsumerOptions {
  /** The consumer's progress is kept under this name. A new name starts at the journal's head. */
  readonly name: string;
  /** The tenant whose entries it gets. If unset, it gets everyone's. */
  readonly owner?: string | undefined;
  /** The most entries handed out and not yet acknowledged. */
  readonly window: number;
  /** Is given each entry at least once, in order. Entries may be acknowledged in any order. */
  handle(entry: Entry, acknowledge: () => void): void;
  /**
   * Is called when another daemon may take over. The handler should drop the entries that it has
   * not acknowledged, because they are handed out again by whichever daemon does.
   */
  onRevoked?(): void;
}

/**
 * Everything that the daemon keeps. While it cannot write, bucket writes reject and appends wait.
 */
export interface Store {
  readonly journal: Journal;
  readonly callLog: CallLogStore;
  /** With `ttlMs`, an entry is dropped that long after it was last written. */
  bucket<T>(name: string, options?: { ttlMs?: number }): Bucket<T>;
  consume(options: ConsumerOptions): Promise<Consumer>;
  /** Why it cannot write now, in words that anyone may read; undefined if it can. */
  readonly fault: string | undefined;
  /** How many writes are waiting to be durable. */
  readonly queued: number;
  /** Finishes the writes that it can, and closes its consumers. */
  close(): Promise<void>;
}
