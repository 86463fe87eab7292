import { setImmediate as nextTurn, setTimeout as sleep } from "node:timers/promises";
import { DeliverPolicy, DiscardPolicy, type StreamInfo } from "@nats-io/jetstream";
import { nanos } from "@nats-io/transport-node";
import { codeOf } from "../../../../errors.js";
import type { Logger } from "../../../../log.js";
import type { CallLogStore, LogPage, LogQuery } from "../../../core/calls/call-log.js";
import type { CallView } from "../../../core/calls/record.js";
import { type CallLogIndex, openCallLogIndex } from "../call-log-index.js";
import { Appender } from "./appender.js";
import { type Nats, OPEN_MS } from "./connect.js";
import { unavailable } from "./errors.js";
import { keepReading, stopWith } from "./keep-reading.js";
import { checkFormat, FORMAT, findOrCreate } from "./streams.js";

/** The most calls that are indexed in one turn of the event loop. */
const BATCH = 200;
/** How long a page waits for the index to reach the end of the stream. */
const CATCH_UP_MS = 2000;
const POLL_MS = 5;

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
    const { created, state } = await this.#nats.ask(() => this.#info());
    const head = state.messages === 0 ? 0 : state.last_seq;
    const deadline = performance.now() + CATCH_UP_MS;
    while (this.#indexed.created !== created || this.#indexed.seq < head) {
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

  /** Indexes each call that the index lacks, and then each new one, until `signal` aborts. */
  async #follow(signal: AbortSignal): Promise<void> {
    const { created, state } = await this.#ensure();
    if (signal.aborted) return;
    // NATS may have come back without its data, or without the latest of it.
    if (created !== this.#indexed.created || state.last_seq < this.#indexed.seq) {
      this.#index.clear();
      this.#indexed = { created, seq: 0 };
    }
    const consumer = await this.#nats.jetstream.consumers.get(this.#stream, {
      deliver_policy: DeliverPolicy.StartSequence,
      opt_start_seq: this.#indexed.seq + 1,
      inactive_threshold: 10_000,
    });
    const messages = await consumer.consume({ max_messages: 5 * BATCH });
    stopWith(signal, messages);
    const batch: [seq: number, call: CallView][] = [];
    for await (const message of messages) {
      if (signal.aborted) return;
      if (message.seq <= this.#indexed.seq) continue;
      batch.push([message.seq, message.json<CallView>()]);
      if (batch.length < BATCH && message.info.pending > 0) continue;
      this.#addToIndex(batch.splice(0));
      this.#indexed.seq = message.seq;
      await nextTurn();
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
