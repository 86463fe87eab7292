import { setImmediate as nextTurn } from "node:timers/promises";
import type { Subscribed } from "../../commander/remote/rpc.js";
import { CallwireError, ignore } from "../../errors.js";
import type { Entry, Journal } from "./store.js";

/** How many entries a feed that is behind reads at a time. */
const PAGE = 256;

/** Where a feed's events go, such as a client's WebSocket. */
export interface Reader {
  deliver(entry: Entry): void;
  /** Resolves once what has been delivered is on its way, or the reader is gone. */
  drained(): Promise<void>;
  /**
   * The feed has ended: the journal dropped events that the reader had not reached, or failed with
   * `error`.
   */
  lost(error?: unknown): void;
}

/** Where to resume from: after this `seq` of the journal with this id. */
export interface Cursor {
  readonly after?: number | undefined;
  readonly journal?: string | undefined;
}

const CURSOR_FAULTS = {
  other_journal: "is from another journal: the daemon has other data, or is another one",
  cursor_expired: "has expired: events that followed it are no longer kept",
};

/** A client asked a feed, or a page of events, for a place that the journal cannot resume from. */
export class CursorError extends CallwireError {
  readonly reason: keyof typeof CURSOR_FAULTS;

  constructor(after: number, reason: CursorError["reason"], fault = CURSOR_FAULTS[reason]) {
    const message = `Cursor ${after} ${fault}. Leave out "after", and check your calls.`;
    super("invalid_command", message, { field: "after" });
    this.reason = reason;
  }
}

/**
 * One client's subscription. It gives the journal's events after a cursor at the reader's pace, and
 * from then on each new event at once. It keeps only its place, so a slow reader costs no memory
 * while it is behind.
 */
export class Feed {
  readonly #journal: Journal;
  readonly #reader: Reader;
  /** The tenant whose entries it gives. If unset, it gives everyone's. */
  #owner: string | undefined;
  #stops: (() => void)[] = [];
  #state: { is: "behind"; caughtUp?: Promise<void> } | { is: "live" } | { is: "stopped" } = {
    is: "behind",
  };
  #head = 0;
  #cursor = 0;

  constructor(journal: Journal, reader: Reader, owner?: string) {
    this.#journal = journal;
    this.#reader = reader;
    this.#owner = owner;
  }

  /** While older events are still being sent, this resolves once they have been. */
  get caughtUp(): Promise<void> | undefined {
    return this.#state.is === "behind" ? this.#state.caughtUp : undefined;
  }

  get stopped(): boolean {
    return this.#state.is === "stopped";
  }

  /** Resolves with the journal's position once the cursor is found good, and then sends events. */
  start(cursor: Cursor): Promise<Subscribed> {
    const placed = this.#place(cursor);
    const caughtUp = placed
      .then(
        () => this.#catchUp(),
        () => this.stop(),
      )
      .catch((error: unknown) => this.#lose(error));
    this.#state = { is: "behind", caughtUp };
    return placed;
  }

  stop(): void {
    this.#state = { is: "stopped" };
    this.#unfollow();
  }

  /** Goes on from its place with another owner's entries, as when a tenant becomes an operator. */
  changeOwner(owner: string | undefined): void {
    const before = this.#owner;
    this.#owner = owner;
    if (owner === before || this.#stops.length === 0) return;
    const live = this.#state.is === "live";
    if (live) this.#cursor = Math.max(this.#cursor, this.#journal.position(before));
    this.#follow();
    if (!live) return;
    const caughtUp = this.#catchUp().catch((error: unknown) => this.#lose(error));
    this.#state = { is: "behind", caughtUp };
  }

  #follow(): void {
    this.#unfollow();
    const tell = (entry: Entry): void => {
      this.#head = Math.max(this.#head, entry.event.seq);
      if (this.#state.is === "live" && entry.event.seq > this.#cursor) this.#reader.deliver(entry);
    };
    this.#stops = [
      this.#journal.follow(tell, this.#owner),
      // The cursor means nothing in a journal that numbers its events afresh.
      this.#journal.onWiped?.(() => this.#lose()) ?? ignore,
    ];
    this.#head = Math.max(this.#head, this.#journal.position(this.#owner));
  }

  #unfollow(): void {
    for (const stop of this.#stops.splice(0)) stop();
  }

  async #place({ after, journal }: Cursor): Promise<Subscribed> {
    const { floor, head } = await this.#journal.span();
    this.#head = head;
    this.#cursor = after ?? head;
    if (after !== undefined && ((journal ?? this.#journal.id) !== this.#journal.id || after > head))
      throw new CursorError(after, "other_journal");
    if (this.#cursor < floor) {
      const fault = `has expired: the oldest event kept is ${floor + 1}`;
      throw new CursorError(this.#cursor, "cursor_expired", fault);
    }
    if (!this.stopped) this.#follow();
    return { seq: head, journal: this.#journal.id };
  }

  async #catchUp(): Promise<void> {
    // This yields so that the answer to the subscription is written before the first event.
    await nextTurn();
    while (!this.stopped && this.#cursor < this.#head) {
      const head = this.#head;
      const page = await this.#journal.read(this.#cursor, PAGE, this.#owner);
      if (this.stopped) return;
      if (page === "expired") return this.#lose();
      for (const entry of page) this.#reader.deliver(entry);
      this.#cursor = page.at(-1)?.event.seq ?? this.#cursor;
      // A short page shows that the rest, up to the head as it was, are other owners'.
      if (page.length < PAGE) this.#cursor = Math.max(this.#cursor, head);
      await this.#reader.drained();
      // The store may answer without any I/O, and a long backlog must not starve other clients.
      await nextTurn();
    }
    if (!this.stopped) this.#state = { is: "live" };
  }

  #lose(error?: unknown): void {
    this.stop();
    this.#reader.lost(error);
  }
}
