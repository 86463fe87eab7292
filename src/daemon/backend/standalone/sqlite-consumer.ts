import { type Broadcast, loggedBroadcast } from "../../../commander/event-stream.js";
import type { Logger } from "../../../log.js";
import type { Bucket, Consumer, ConsumerOptions, Entry } from "../../core/store.js";
import type { SqliteJournal } from "./sqlite-journal.js";

/** After a crash, what was acknowledged within about this time is handed out again. */
const SAVE_MS = 200;
const PAGE = 500;
/**
 * A consumer with no entries of its own still saves its place this often, to stay ahead of
 * retention.
 */
const SAVE_EVERY_SEQ = 10_000;

/**
 * A consumer's stored place. Every entry up to `handed` has been acknowledged, except those in
 * `pending`. So one stuck entry does not make a restart repeat all that followed it.
 */
export interface Progress {
  readonly handed: number;
  readonly pending: readonly number[];
}

export interface ConsumerParts {
  readonly journal: SqliteJournal;
  readonly saved: Bucket<Progress>;
  readonly logger: Logger;
  readonly checkpoints: Broadcast<void>;
}

/** Tells all of a journal's consumers when to save their places, whoever's entries have come. */
export function checkpointsOf(journal: SqliteJournal, logger: Logger): Broadcast<void> {
  const checkpoints = loggedBroadcast<void>(logger, "a consumer of the journal");
  journal.follow(({ event }) => event.seq % SAVE_EVERY_SEQ === 0 && checkpoints.publish());
  return checkpoints;
}

/**
 * A durable reader of the SQLite journal. While it keeps up, it takes entries as they commit and
 * reads nothing.
 */
export class SqliteConsumer implements Consumer {
  readonly #options: ConsumerOptions;
  readonly #parts: ConsumerParts;
  /** The `seq` of each entry that the handler has yet to acknowledge: at most `window`. */
  readonly #unacknowledged = new Set<number>();
  /** What the last consumer of this name left unacknowledged, and this one has yet to hand out. */
  #inherited: number[] = [];
  /** The `seq` up to which entries have been handed out, or passed over as another owner's. */
  #handed = 0;
  /** Whether it has handed out all of its entries, so that any after `#handed` are others'. */
  #caughtUp = false;
  #stops: (() => void)[] = [];
  #saveTimer: NodeJS.Timeout | undefined;
  #pumping: NodeJS.Immediate | undefined;
  #state: "new" | "running" | "closed" = "new";

  constructor(options: ConsumerOptions, parts: ConsumerParts) {
    this.#options = options;
    this.#parts = parts;
  }

  async start(): Promise<void> {
    const { journal, saved, checkpoints } = this.#parts;
    const { head } = journal;
    const progress = await saved.get(this.#options.name);
    if (this.#state === "closed") return;
    this.#state = "running";
    this.#handed = progress?.handed ?? head;
    this.#inherited = [...(progress?.pending ?? [])];
    if (progress === undefined) await this.#save();
    if (this.#state !== "running") return;
    this.#stops = [
      journal.follow((entry) => this.#onEntry(entry), this.#options.owner),
      checkpoints.subscribe(() => this.#caughtUp && this.#saveSoon()),
    ];
    this.#caughtUp = this.#inherited.length === 0 && this.#handed === journal.head;
    this.#pumpSoon();
  }

  async backlog(): Promise<number> {
    const unread = this.#parts.journal.countFollowing(this.#place, this.#options.owner);
    return this.#unacknowledged.size + this.#inherited.length + unread;
  }

  async close(): Promise<void> {
    const before = this.#state;
    this.#state = "closed";
    // Another follower may be closing it, before it has been told of the latest entry.
    this.#fallBehind(Math.max(this.#handed, this.#parts.journal.head - 1));
    for (const stop of this.#stops) stop();
    clearImmediate(this.#pumping);
    if (before === "running") await this.#save();
  }

  get #place(): number {
    return this.#caughtUp ? this.#parts.journal.head : this.#handed;
  }

  #onEntry(entry: Entry): void {
    if (this.#caughtUp && this.#unacknowledged.size < this.#options.window)
      return this.#hand(entry);
    this.#fallBehind(entry.event.seq - 1);
    this.#pumpSoon();
  }

  /** Stops taking entries as they commit, after the one with this `seq`. */
  #fallBehind(seq: number): void {
    if (this.#caughtUp) this.#handed = seq;
    this.#caughtUp = false;
  }

  #pumpSoon(): void {
    const full = this.#unacknowledged.size >= this.#options.window;
    if (this.#caughtUp || full || this.#state !== "running") return;
    this.#pumping ??= setImmediate(() => {
      try {
        this.#pump();
      } catch (error) {
        // The next entry or acknowledgement tries again.
        this.#parts.logger.error(
          { err: error, consumer: this.#options.name },
          "the journal could not be read",
        );
        return;
      } finally {
        this.#pumping = undefined;
      }
      this.#pumpSoon();
    });
  }

  /** Reads the next page from the database and hands it out, starting with inherited entries. */
  #pump(): void {
    const { journal, logger } = this.#parts;
    const { name, owner, window } = this.#options;
    const room = Math.min(PAGE, window - this.#unacknowledged.size);
    const again = this.#inherited.slice(0, room);
    const entries =
      again.length > 0 ? journal.at(again) : journal.following(this.#handed, room, owner);
    if (again.length > 0 ? entries.length < again.length : this.#handed < journal.floor) {
      logger.warn(
        { consumer: name, floor: journal.floor },
        "retention may have dropped events before their delivery",
      );
    }
    this.#inherited = this.#inherited.slice(again.length);
    for (const entry of entries) this.#hand(entry);
    this.#caughtUp = again.length === 0 && entries.length < room && this.#state === "running";
  }

  #hand(entry: Entry): void {
    const { seq } = entry.event;
    this.#handed = Math.max(this.#handed, seq);
    this.#unacknowledged.add(seq);
    if (this.#state !== "running") return;
    try {
      this.#options.handle(entry, () => {
        if (!this.#unacknowledged.delete(seq)) return;
        this.#saveSoon();
        this.#pumpSoon();
      });
    } catch (error) {
      this.#parts.logger.error(
        { err: error, consumer: this.#options.name, seq },
        "a consumer of the journal failed",
      );
    }
  }

  #saveSoon(): void {
    if (this.#state === "running")
      this.#saveTimer ??= setTimeout(() => this.#save(), SAVE_MS).unref();
  }

  async #save(): Promise<void> {
    clearTimeout(this.#saveTimer);
    this.#saveTimer = undefined;
    const progress = {
      handed: this.#place,
      pending: [...this.#unacknowledged, ...this.#inherited],
    };
    // The store logs its own fault. A place that is not saved costs only repeats after a restart.
    await this.#parts.saved.put(this.#options.name, progress).catch(() => this.#saveSoon());
  }
}
