import { setTimeout as sleep } from "node:timers/promises";
import { type Broadcast, loggedBroadcast } from "../../../../commander/event-stream.js";
import { ignore } from "../../../../errors.js";
import type { CallEvent } from "../../../../events.js";
import type { Logger } from "../../../../log.js";
import type { Entry, Journal, JournalSpan, Tag } from "../../../core/store.js";
import { Appender } from "./appender.js";
import type { Nats } from "./connect.js";
import { entryOf, type JournalStream, type StreamState } from "./journal-stream.js";
import { JournalTail, type TailParts } from "./journal-tail.js";
import { keepReading } from "./keep-reading.js";
import { scan } from "./scan.js";

/** How often the stream's head and id are asked for, since a daemon may be reading none of it. */
const LOOK_MS = 5000;
/** A tail outlasts its last follower by this long, because clients come back. */
const LINGER_MS = 10_000;
/** The header in which NATS keeps the id that a message was published with. */
const MESSAGE_ID = "Nats-Msg-Id";

/**
 * The journal that every daemon shares. An entry's `seq` is its place in the stream. A daemon reads
 * only the entries of the owners that it has followers for.
 */
export class NatsJournal implements Journal {
  readonly appender: Appender;
  /** Hears of the entries that are read for followers, and causes none to be read. */
  onRead: (entry: Entry) => void = ignore;
  readonly #nats: Nats;
  readonly #stream: JournalStream;
  readonly #logger: Logger;
  readonly #tailParts: TailParts;
  /** One for each tenant that is followed, and under undefined one for everyone. */
  readonly #tails = new Map<string | undefined, { tail: JournalTail; linger?: NodeJS.Timeout }>();
  readonly #wipes: Broadcast<void>;
  readonly #stops: (() => void)[];
  #id: string;
  /** The highest `seq` that this daemon has learned of. */
  #head: number;
  /** The check of the stream that is made once for each connection to NATS. */
  #verified: Promise<void> | undefined;
  #closed = false;

  constructor(nats: Nats, stream: JournalStream, logger: Logger, { id, head }: StreamState) {
    this.#nats = nats;
    this.#stream = stream;
    this.#logger = logger;
    this.#wipes = loggedBroadcast(logger, "a follower of the journal");
    this.#id = id;
    this.#head = head;
    const onReached = (seq: number): void => {
      this.#head = Math.max(this.#head, seq);
    };
    const onRead = (entry: Entry): void => this.onRead(entry);
    this.#tailParts = { nats, stream, logger, onReached, onRead, verified: () => this.#verify() };
    this.appender = new Appender(nats, logger, {
      position: () => this.#head,
      onStored: onReached,
      search: (after, found) => this.#searchIds(after, found),
    });
    this.#stops = [
      nats.onStatus(() => {
        this.#verified = undefined;
      }),
      keepReading(nats, logger, (signal) => this.#watch(signal)),
    ];
  }

  get id(): string {
    return this.#id;
  }

  async append(event: CallEvent, tag: Tag): Promise<void> {
    const { seq: _, ...fields } = event;
    const subject = this.#stream.subject(tag.owner ?? null, event.uuid ?? null);
    await this.appender.append(event.id, subject, JSON.stringify({ ...tag, event: fields }));
  }

  async span(): Promise<JournalSpan> {
    const { id, floor, head } = await this.#stream.span();
    if (id === this.#id) this.#head = Math.max(this.#head, head);
    else this.#rewind({ id, floor, head });
    return { floor, head };
  }

  async read(
    after: number,
    limit: number,
    owner?: string,
    uuid?: string,
  ): Promise<readonly Entry[] | "expired"> {
    const entries: Entry[] = [];
    const filter = this.#stream.subject(owner, uuid);
    const last = await this.#stream.lastOf(filter, after);
    if (last !== undefined) {
      const range = { stream: this.#stream.name, filter, between: [after, last], limit } as const;
      await scan(this.#nats, range, (message) => entries.push(entryOf(message)));
    }
    // The floor is read after the scan, so that entries which expired during it are noticed.
    return after < (await this.span()).floor ? "expired" : entries;
  }

  async ofCall(uuid: string, limit: number): Promise<readonly Entry[]> {
    const entries: Entry[] = [];
    const range = { stream: this.#stream.name, filter: this.#stream.subject(undefined, uuid) };
    await scan(this.#nats, range, (message) => {
      if (entries.push(entryOf(message)) > limit) entries.shift();
    });
    return entries;
  }

  follow(listener: (entry: Entry) => void, owner?: string): () => void {
    if (this.#closed) return ignore;
    const open = this.#tails.get(owner) ?? {
      tail: new JournalTail(owner, this.#head, this.#tailParts),
    };
    this.#tails.set(owner, open);
    clearTimeout(open.linger);
    const { followers } = open.tail;
    const unsubscribe = followers.subscribe(listener);
    const drop = (): void => {
      open.tail.close();
      if (this.#tails.get(owner) === open) this.#tails.delete(owner);
    };
    return () => {
      unsubscribe();
      if (followers.hasSubscribers) return;
      clearTimeout(open.linger);
      open.linger = setTimeout(drop, LINGER_MS).unref();
    };
  }

  position(owner?: string): number {
    return this.#tails.get(owner)?.tail.position ?? this.#head;
  }

  onWiped(listener: () => void): () => void {
    return this.#wipes.subscribe(listener);
  }

  async close(): Promise<void> {
    await this.appender.close();
    this.#closed = true;
    for (const stop of this.#stops) stop();
    for (const { tail } of this.#tails.values()) tail.close();
    this.#tails.clear();
  }

  async #watch(signal: AbortSignal): Promise<void> {
    await this.#verify();
    for (;;) {
      await sleep(LOOK_MS, undefined, { signal, ref: false });
      await this.span().catch((error: unknown) => {
        // The stream may have been deleted, and the next check makes it again.
        this.#verified = undefined;
        throw error;
      });
    }
  }

  /** NATS may have come back without the stream, or without the latest of it. */
  #verify(): Promise<void> {
    const check = async (): Promise<void> => {
      const known = this.#head;
      const state = await this.#nats.ask(() => this.#stream.ensure());
      if (state.id !== this.#id || state.head < Math.min(known, this.#head)) this.#rewind(state);
    };
    this.#verified ??= check().catch((error: unknown) => {
      this.#verified = undefined;
      throw error;
    });
    return this.#verified;
  }

  #rewind({ id, head }: StreamState): void {
    this.#logger.error(
      { journal: id, head, heard: this.#head },
      "NATS has lost events of the journal",
    );
    const wiped = id !== this.#id;
    this.#id = id;
    this.#head = head;
    for (const { tail } of this.#tails.values()) tail.rewind(wiped ? 0 : head);
    if (wiped) this.#wipes.publish();
  }

  async #searchIds(after: number, found: (token: string) => void): Promise<number> {
    await this.#verify();
    const { head } = await this.span();
    const filter = this.#stream.subject();
    const range = { stream: this.#stream.name, filter, between: [after, head] } as const;
    if (head > after)
      await scan(this.#nats, range, (message) => found(message.headers?.get(MESSAGE_ID) ?? ""));
    return head;
  }
}
