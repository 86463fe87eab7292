import { AckPolicy, DeliverPolicy, type JsMsg } from "@nats-io/jetstream";
import { nanos } from "@nats-io/transport-node";
import { ignore } from "../../../../errors.js";
import type { Nats } from "./connect.js";
import { unavailable } from "./errors.js";

const PAGE = 1000;

export interface ScanRange {
  readonly stream: string;
  /** The subjects to read, with wildcards. */
  readonly filter: string;
  /**
   * The scan starts after the first of these sequence numbers, and ends at the second, which must
   * be a message of `filter`. NATS's own count of what is left cannot end such a scan, because
   * 2.9.10 miscounts when it starts among the messages of a wildcard.
   */
  readonly between?: readonly [after: number, last: number];
  readonly limit?: number;
}

/**
 * Calls `visit` with each message that a stream holds at this moment under a subject, oldest first.
 * It reads through a short-lived consumer of its own.
 */
export async function scan(
  nats: Nats,
  range: ScanRange,
  visit: (message: JsMsg) => void,
): Promise<void> {
  const { stream, filter, limit = Infinity } = range;
  const [after = 0, last] = range.between ?? [];
  const admin = await nats.admin();
  const info = await nats.ask(() =>
    admin.consumers.add(stream, {
      filter_subject: filter,
      deliver_policy: DeliverPolicy.StartSequence,
      opt_start_seq: after + 1,
      ack_policy: AckPolicy.None,
      mem_storage: true,
      num_replicas: 1,
      inactive_threshold: nanos(10_000),
    }),
  );
  const consumer = nats.jetstream.consumers.getConsumerFromInfo(info);
  let left = last === undefined ? info.num_pending : last - after;
  let seen = 0;

  async function page(): Promise<void> {
    const wanted = Math.min(left, limit - seen, PAGE);
    const before = seen;
    for await (const message of await consumer.fetch({ max_messages: wanted, expires: 1000 })) {
      if (message.info.deliverySequence !== ++seen)
        throw unavailable("NATS dropped part of an answer");
      visit(message);
      left = last === undefined ? message.info.pending : last - message.seq;
      if (left <= 0) return;
    }
    if (seen > before) return;
    // An empty page means that the messages which were counted at the start have expired since.
    // Where that can be checked it is, because a scan that ended early would lose events unseen.
    if (last !== undefined && (await admin.streams.info(stream)).state.first_seq <= last)
      throw unavailable("NATS dropped part of an answer");
    left = 0;
  }

  try {
    while (left > 0 && seen < limit) await nats.ask(page);
  } finally {
    if (nats.up) consumer.delete().catch(ignore);
  }
}
