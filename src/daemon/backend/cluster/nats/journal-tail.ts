import { AckPolicy, DeliverPolicy, type JsMsg } from "@nats-io/jetstream";
import { nanos } from "@nats-io/transport-node";
import { type Broadcast, loggedBroadcast } from "../../../../commander/event-stream.js";
import { hasCode, ignore, messageOf } from "../../../../errors.js";
import type { Logger } from "../../../../log.js";
import type { Entry } from "../../../core/store.js";
import type { Nats } from "./connect.js";
import { entryOf, type JournalStream } from "./journal-stream.js";
import { keepReading, stopWith } from "./keep-reading.js";

export interface TailParts {
  readonly nats: Nats;
  readonly stream: JournalStream;
  readonly logger: Logger;
  /** Resolves once it is known whether NATS has kept the journal since it was last reached. */
  verified(): Promise<void>;
  /** Is told of each `seq` that the tail reaches, before its followers are. */
  onReached(seq: number): void;
  /** Is given each entry before the followers are. */
  onRead(entry: Entry): void;
}

/**
 * Reads one owner's new entries from the journal's stream, or everyone's, for all of this daemon's
 * followers of that owner. NATS does the filtering, so other entries cost this daemon nothing.
 */
export class JournalTail {
  readonly followers: Broadcast<Entry>;
  readonly #owner: string | undefined;
  readonly #parts: TailParts;
  #position: number;
  #stop: () => void;
  #refused = false;

  constructor(owner: string | undefined, after: number, parts: TailParts) {
    this.followers = loggedBroadcast(parts.logger, "a follower of the journal");
    this.#owner = owner;
    this.#parts = parts;
    this.#position = after;
    this.#stop = this.#start();
  }

  /** Followers have been told of every entry of theirs up to this `seq`. */
  get position(): number {
    return this.#position;
  }

  /** Reads on from an earlier `seq`, because NATS has lost what followed it. */
  rewind(after: number): void {
    this.#stop();
    this.#position = Math.min(this.#position, after);
    this.#stop = this.#start();
  }

  close(): void {
    this.#stop();
  }

  #start(): () => void {
    return keepReading(this.#parts.nats, this.#parts.logger, (signal) => this.#read(signal));
  }

  /** Returns as soon as a delivery may have been lost. The next session starts at `position`. */
  async #read(signal: AbortSignal): Promise<void> {
    const { nats, verified } = this.#parts;
    await verified();
    if (signal.aborted) return;
    const consumer = nats.jetstream.consumers.getConsumerFromInfo(await this.#addConsumer());
    let delivered = 0;
    const callback = (message: JsMsg): void => {
      if (signal.aborted || message.info.deliverySequence !== delivered + 1) return messages.stop();
      delivered++;
      // Asked to start beyond the stream's end, NATS starts at the end, which may be too early.
      if (message.seq <= this.#position) return;
      this.#reach(message.seq);
      const entry = entryOf(message);
      this.#parts.onRead(entry);
      this.followers.publish(entry);
    };
    const messages = await consumer.consume({
      callback,
      max_messages: 1000,
      expires: 5000,
      idle_heartbeat: 1000,
      abort_on_missing_resource: true,
    });
    const statuses = messages.status();
    stopWith(signal, messages);
    try {
      for await (const status of statuses) {
        if (signal.aborted || status.type === "heartbeats_missed") return;
        if (status.type !== "heartbeat") continue;
        if (status.lastConsumerSequence > delivered) return;
        // A heartbeat says how far NATS has looked. Without it, each reconnect would have NATS
        // search the journal from a quiet tenant's last event.
        this.#reach(status.lastStreamSequence);
      }
    } finally {
      messages.stop();
      if (nats.up) consumer.delete().catch(ignore);
    }
  }

  async #addConsumer() {
    const { nats, stream, logger } = this.#parts;
    const config = {
      filter_subject: stream.subject(this.#owner),
      deliver_policy: DeliverPolicy.StartSequence,
      opt_start_seq: this.#position + 1,
      ack_policy: AckPolicy.None,
      mem_storage: true,
      num_replicas: 1,
      inactive_threshold: nanos(10_000),
    };
    try {
      const admin = await nats.admin();
      const info = await nats.ask(() => admin.consumers.add(stream.name, config));
      this.#refused = false;
      return info;
    } catch (error) {
      // A limit of the NATS account does not pass by itself, and subscribers wait meanwhile.
      if (hasCode(error, "forbidden") && !this.#refused) {
        this.#refused = true;
        logger.error({ owner: this.#owner, reason: messageOf(error) }, "events cannot be read");
      }
      throw error;
    }
  }

  #reach(seq: number): void {
    this.#position = Math.max(this.#position, seq);
    this.#parts.onReached(seq);
  }
}
