import { setImmediate as nextTurn, setTimeout as sleep } from "node:timers/promises";
import { DiscardPolicy, type StreamInfo } from "@nats-io/jetstream";
import { nanos } from "@nats-io/transport-node";
import { codeOf } from "../../../../errors.js";
import type { Logger } from "../../../../log.js";
import { deferred } from "../../../../promises.js";
import type { CallLogStore, LogPage, LogQuery } from "../../../core/calls/call-log.js";
import type { CallView } from "../../../core/calls/record.js";
import { type CallLogIndex, openCallLogIndex } from "../call-log-index.js";
import { Appender } from "./appender.js";
import { type Nats, OPEN_MS } from "./connect.js";
import { unavailable } from "./errors.js";
import { keepReading } from "./keep-reading.js";
import { scan } from "./scan.js";
import { checkFormat, FORMAT, findOrCreate } from "./streams.js";

/** The most calls that are indexed in one turn of the event loop. */
const BATCH = 200;
/** The most calls that are read before they are indexed. */
const READ = 5000;
/** How long a page waits for the index to reach the end of the stream. */
const CATCH_UP_MS = 2000;
const POLL_MS = 5;
/**
 * Every daemon indexes every call, and one at a time that would cost several times as much. So new
 * calls gather for this long, unless a page is asked for.
 */
const GATHER_MS = 2000;

/**
 * The call log that every daemon shares: a stream with a message for each ended call. Each daemon
 * follows it into an index of its own, and answers from that.
 */
export class NatsCallLog implements CallLogStore {
  readonly appender: Appender;
  readonly #nats: Nats;
  readonly #index: CallLogIndex;
  readonly #retentionMs: number;
  readonly #stream: string;
  readonly #subject: string;
  #unfollow: (() => void) | undefined;
  /** When the stream that the index is of was made, and the last `seq` that it has of it. */
  #indexed = { created: "", seq: 0 };
  #indexFault: string | undefined;
  /** A page resolves this to have the index brought up to date at once. */
  #wanted = deferred();

  static async open(nats: Nats, retentionMs: number, logger: Logger): Promise<NatsCallLog> {
    const index = await openCallLogIndex(retentionMs, logger);
    const log = new NatsCallLog(nats, index, retentionMs, logger);
    await nats.ask(() => log.#ensure({ update: true }), OPEN_MS);
    log.#unfollow = keepReading(nats, logger, (signal) => log.#follow(signal));
    return log;
  }

  private constructor(nats: Nats, index: CallLogIndex, retentionMs: number, logger: Logger) {
    this.#nats = nats;
    this.#index = index;
    this.#retentionMs = retentionMs;
    this.#stream = `${nats.name}-call-log`;
    this.#subject = `${nats.name}.call-log`;
    // A retry may store a call twice, since the index ignores the second.
    this.appender = new Appender(nats, logger);
  }

  add(call: CallView): Promise<void> {
    const id = `${call.startedAt} ${call.uuid}`;
    return this.appender.append(id, this.#subject, JSON.stringify(call));
  }

  async page(query: LogQuery): Promise<LogPage> {
    const info = await this.#nats.ask(() => this.#info());
    const deadline = performance.now() + CATCH_UP_MS;
    while (this.#indexed.created !== info.created || this.#indexed.seq < headOf(info)) {
      this.#wanted.resolve();
      if (performance.now() < deadline) await sleep(POLL_MS);
      else throw unavailable(this.#indexFault ?? "this daemon is still reading the call log");
    }
    return this.#index.page(query);
  }

  async close(): Promise<void> {
    await this.appender.close();
    this.#unfollow?.();
    this.#index.close();
  }

  async #info(): Promise<StreamInfo> {
    return (await this.#nats.admin()).streams.info(this.#stream);
  }

  /** Makes the stream if it is missing. With `update`, an existing one gets this daemon's limit. */
  async #ensure({ update = false } = {}): Promise<StreamInfo> {
    const { streams } = await this.#nats.admin();
    const limit = { max_age: nanos(this.#retentionMs) };
    const config = {
      ...limit,
      name: this.#stream,
      description: FORMAT,
      subjects: [this.#subject],
      discard: DiscardPolicy.Old,
      num_replicas: this.#nats.replicas,
    };
    const info = await findOrCreate(
      "noStream",
      () => this.#info(),
      () => streams.add(config),
    );
    checkFormat(info);
    if (update && info.config.max_age !== limit.max_age) await streams.update(this.#stream, limit);
    return info;
  }

  /** Keeps the index up to date, until `signal` aborts. */
  async #follow(signal: AbortSignal): Promise<void> {
    const { created, state } = await this.#ensure();
    if (signal.aborted) return;
    // NATS may have come back without its data, or without the latest of it.
    if (created !== this.#indexed.created || state.last_seq < this.#indexed.seq) {
      this.#index.clear();
      this.#indexed = { created, seq: 0 };
    }
    while (!signal.aborted) {
      this.#wanted = deferred();
      const info = await this.#nats.ask(() => this.#info());
      if (info.created !== created) return;
      await this.#indexUpTo(headOf(info), signal);
      const timer = setTimeout(this.#wanted.resolve, GATHER_MS).unref();
      await this.#wanted.promise;
      clearTimeout(timer);
    }
  }

  async #indexUpTo(last: number, signal: AbortSignal): Promise<void> {
    while (!signal.aborted && this.#indexed.seq < last) {
      const calls: [seq: number, call: CallView][] = [];
      const between = [this.#indexed.seq, last] as const;
      const range = { stream: this.#stream, filter: this.#subject, between, limit: READ };
      await scan(this.#nats, range, (message) => calls.push([message.seq, message.json()]));
      // The calls that were there a moment ago have expired since.
      if (calls.length === 0) return;
      while (!signal.aborted && calls.length > 0) {
        const batch = calls.splice(0, BATCH);
        this.#addToIndex(batch);
        this.#indexed.seq = batch.at(-1)?.[0] ?? last;
        await nextTurn();
      }
    }
  }

  #addToIndex(calls: Parameters<CallLogIndex["add"]>[0]): void {
    try {
      this.#index.add(calls);
      this.#indexFault = undefined;
    } catch (error) {
      this.#indexFault = `its temporary folder cannot take the call log (${codeOf(error)})`;
      throw error;
    }
  }
}

function headOf({ state }: StreamInfo): number {
  return state.messages === 0 ? 0 : state.last_seq;
}
