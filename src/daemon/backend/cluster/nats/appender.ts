import { setImmediate as nextTurn, setTimeout as sleep } from "node:timers/promises";
import { CallwireError, messageOf } from "../../../../errors.js";
import type { Logger } from "../../../../log.js";
import { MAX_QUEUED_WRITES } from "../../../core/store.js";
import type { Nats } from "./connect.js";
import { failureOf, refusalIn, TOO_LARGE, unavailable } from "./errors.js";
import { toShortToken } from "./tokens.js";

/** This many events are sent together, without waiting for each other's answers. */
const MAX_BATCH = 500;
const RETRY_MS = 200;
/** The server's limit on a message includes its headers, so this much is left for them. */
const HEADER_BYTES = 512;

interface Append {
  readonly id: string;
  readonly subject: string;
  readonly payload: Buffer;
  settled: boolean;
  resolve(): void;
  reject(error: unknown): void;
}

/**
 * What an appender can learn of its stream. After an outage that is longer than NATS remembers ids,
 * only this keeps a retry from storing an event twice.
 */
export interface AppendedStream {
  /** A `seq` that the stream has reached. */
  position(): number;
  onStored(seq: number): void;
  /** Calls `found` with the id, as a token, of each message after `after`. Gives the last `seq`. */
  search(after: number, found: (token: string) => void): Promise<number>;
}

/**
 * Publishes the journal's events in order. A batch is tried until all of it is stored, and only
 * then is the next one sent.
 */
export class Appender {
  readonly #nats: Nats;
  readonly #logger: Logger;
  readonly #stream: AppendedStream | undefined;
  /** Together with the batch, it holds at most `MAX_QUEUED_WRITES` events. */
  readonly #queue: Append[] = [];
  #batch: Append[] = [];
  /** The stream has none of the batch's unsettled events up to this `seq`. */
  #searched = 0;
  #running: Promise<void> | undefined;
  #maxBytes: number;
  #fault: string | undefined;
  #refused = 0;
  #closed = false;

  /** Without `stream`, a retry may store an event twice. */
  constructor(nats: Nats, logger: Logger, stream?: AppendedStream) {
    this.#nats = nats;
    this.#logger = logger;
    this.#stream = stream;
    this.#maxBytes = nats.connection.info?.max_payload ?? Infinity;
  }

  get fault(): string | undefined {
    return this.#fault;
  }

  get queued(): number {
    return this.#queue.length + this.#batch.filter(({ settled }) => !settled).length;
  }

  async append(id: string, subject: string, json: string): Promise<void> {
    if (this.#closed) throw unavailable("it is closed");
    if (this.#queue.length + this.#batch.length >= MAX_QUEUED_WRITES) {
      if (this.#refused++ % 10_000 === 0)
        this.#logger.error({ refused: this.#refused }, "the store is losing events");
      throw unavailable(`${MAX_QUEUED_WRITES} events are waiting already`);
    }
    const payload = Buffer.from(json);
    this.#maxBytes = this.#nats.connection.info?.max_payload ?? this.#maxBytes;
    if (payload.length + HEADER_BYTES > this.#maxBytes) {
      throw new CallwireError(
        "invalid_command",
        `An event of ${payload.length} bytes is over NATS's max_payload.`,
      );
    }
    await new Promise<void>((resolve, reject) => {
      this.#queue.push({ id, subject, payload, settled: false, resolve, reject });
      this.#running ??= this.#run();
    });
  }

  /** Stores what it can, and rejects the rest. */
  async close(): Promise<void> {
    this.#closed = true;
    await this.#running;
    const lost = [...this.#batch.splice(0), ...this.#queue.splice(0)];
    if (lost.length > 0)
      this.#logger.error(
        { lost: lost.length, reason: this.#fault },
        "events were lost at shutdown",
      );
    for (const { reject } of lost) reject(unavailable(this.#fault ?? "it is closed"));
  }

  async #run(): Promise<void> {
    // The events that one read from the switch brings are left to gather into one batch.
    await nextTurn();
    while (this.#batch.length + this.#queue.length > 0) {
      if (this.#batch.length === 0) {
        this.#batch = this.#queue.splice(0, MAX_BATCH);
        this.#searched = this.#stream?.position() ?? 0;
      }
      const fault = await this.#send().then(() => undefined, reasonFor);
      if (fault !== undefined && this.#fault === undefined)
        this.#logger.error({ reason: fault }, "the store cannot write");
      if (fault === undefined && this.#fault !== undefined)
        this.#logger.warn({}, "the store can write again");
      this.#fault = fault;
      this.#batch = this.#batch.filter(({ settled }) => !settled);
      if (fault === undefined) continue;
      if (this.#closed) break;
      await sleep(RETRY_MS);
    }
    if (!this.#closed) this.#fault = undefined;
    this.#running = undefined;
  }

  /** Settles the events that the stream has, although their answers were lost. */
  async #settleStored(stream: AppendedStream): Promise<void> {
    const byToken = new Map(this.#batch.map((append) => [toShortToken(append.id), append]));
    this.#searched = await stream.search(this.#searched, (token) => {
      const append = byToken.get(token);
      if (append) settle(append);
    });
  }

  async #send(): Promise<void> {
    if (this.#fault !== undefined && this.#stream) await this.#settleStored(this.#stream);
    const publish = async (append: Append): Promise<void> => {
      if (append.settled) return;
      try {
        const { seq } = await this.#nats.jetstream.publish(append.subject, append.payload, {
          msgID: toShortToken(append.id),
        });
        this.#stream?.onStored(seq);
        settle(append);
      } catch (error) {
        if (refusalIn(error) !== TOO_LARGE) throw error;
        // It can never be stored, and would hold up every event behind it.
        append.settled = true;
        append.reject(failureOf(error));
      }
    };
    await this.#nats.ask(() => Promise.all(this.#batch.map(publish)));
  }
}

function settle(append: Append): void {
  append.settled = true;
  append.resolve();
}

function reasonFor(error: unknown): string {
  return messageOf(error instanceof CallwireError ? (error.cause ?? error) : error);
}
