import type { Logger } from "../../../../log.js";
import { DEFAULT_CALL_LOG_MS } from "../../../core/calls/call-log.js";
import type { Bucket, Store, StoreLimits } from "../../../core/store.js";
import { OpenConsumers } from "../../open-consumers.js";
import { NatsBucket } from "./buckets.js";
import { NatsCallLog } from "./call-log.js";
import { type Nats, OPEN_MS } from "./connect.js";
import { NatsConsumer } from "./consumer.js";
import { OUT_OF_REACH, unavailable } from "./errors.js";
import { NatsJournal } from "./journal.js";
import { JournalStream } from "./journal-stream.js";
import type { Leases } from "./leases.js";

export interface NatsStoreOptions extends StoreLimits {
  readonly nats: Nats;
  readonly leases: Leases;
  readonly logger: Logger;
}

/** Opens the store that a cluster's daemons share. Closing it leaves `nats` and `leases` open. */
export async function openNatsStore(
  options: NatsStoreOptions,
): Promise<Store & { journal: NatsJournal }> {
  const { nats, leases, logger } = options;
  const stream = new JournalStream(nats, options);
  const found = await nats.ask(() => stream.ensure({ update: true }), OPEN_MS);
  const callLog = await NatsCallLog.open(nats, options.callLogMs ?? DEFAULT_CALL_LOG_MS, logger);
  const journal = new NatsJournal(nats, stream, logger, found);
  /** It has an entry for each bucket that the daemon's code names. */
  const buckets = new Map<string, NatsBucket<unknown>>();
  const consumers = new OpenConsumers();
  let closing: Promise<void> | undefined;

  async function close(): Promise<void> {
    const writes = [...buckets.values()].map((bucket) => bucket.settled());
    await Promise.all([consumers.close(), ...writes, callLog.close(), journal.close()]);
  }

  return {
    journal,
    callLog,
    bucket<T>(name: string, { ttlMs }: { ttlMs?: number } = {}) {
      const bucket =
        buckets.get(name) ?? new NatsBucket(nats, name, ttlMs, () => closing !== undefined);
      buckets.set(name, bucket);
      // The cast is safe because each bucket has one user, who reads back what it put there.
      return bucket as Bucket<T>;
    },
    async consume(wanted) {
      if (closing) throw unavailable("it is closed");
      return consumers.open(
        wanted.name,
        new NatsConsumer(wanted, { nats, leases, stream, logger }),
      );
    },
    get fault() {
      return nats.up ? (journal.appender.fault ?? callLog.appender.fault) : OUT_OF_REACH;
    },
    get queued() {
      return [...buckets.values()].reduce(
        (sum, { queued }) => sum + queued,
        journal.appender.queued + callLog.appender.queued,
      );
    },
    close: () => (closing ??= close()),
  };
}
