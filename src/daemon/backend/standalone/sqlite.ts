import type { Logger } from "../../../log.js";
import { DEFAULT_CALL_LOG_MS } from "../../core/calls/call-log.js";
import {
  DEFAULT_RETENTION_MS,
  MAX_QUEUED_WRITES,
  type Store,
  type StoreLimits,
} from "../../core/store.js";
import { OpenConsumers } from "../open-consumers.js";
import { prepareCallLogTable } from "./call-log-table.js";
import { prepareQuery } from "./connection.js";
import { type Database, openDatabase } from "./database.js";
import { GroupCommit } from "./group-commit.js";
import { startRetention } from "./retention.js";
import { prepareBuckets } from "./sqlite-buckets.js";
import { checkpointsOf, type Progress, SqliteConsumer } from "./sqlite-consumer.js";
import { prepareJournal, SqliteJournal } from "./sqlite-journal.js";

const MAX_EVENTS_IN_MEMORY = 100_000;
const MAX_CALLS_IN_MEMORY = 100_000;

/** The most pages that SQLite allows a database. */
const MAX_PAGES = 0xfffffffe;

export interface SqliteOptions extends StoreLimits {
  /** The data folder, which is made if it is missing. Without one the store is in memory. */
  readonly folder?: string | undefined;
  /** The most writes that wait to be durable: 100,000 if unset. */
  readonly maxQueued?: number | undefined;
  readonly logger: Logger;
}

export interface SqliteStore extends Store {
  /** Changes `maxBytes`. A database that is larger already keeps its size, and cannot grow. */
  setMaxBytes(maxBytes: number | undefined): Promise<void>;
}

/** Opens the store of a daemon that runs alone. */
export async function openSqliteStore(options: SqliteOptions): Promise<SqliteStore> {
  const database = await openDatabase(options.folder);
  try {
    return await storeOn(database, options);
  } catch (error) {
    await database.close();
    throw error;
  }
}

async function storeOn(database: Database, options: SqliteOptions): Promise<SqliteStore> {
  const { folder, logger, retentionMs = DEFAULT_RETENTION_MS } = options;
  const { maxEvents = folder === undefined ? MAX_EVENTS_IN_MEMORY : Infinity } = options;
  const { writer } = database;
  const pageBytes =
    (await prepareQuery<number>(writer, "SELECT page_size AS json FROM pragma_page_size"))() ??
    4096;
  let limit: number | undefined;

  const commits: GroupCommit = new GroupCommit({
    connection: writer,
    begin: await writer.prepare("BEGIN IMMEDIATE"),
    logger,
    maxQueued: options.maxQueued ?? MAX_QUEUED_WRITES,
    onBegin: () => journal.rewind(),
    // SQLite reports a full disk and a database at its size limit with the same code.
    whyFull: () =>
      limit === undefined
        ? "the disk is full"
        : "the disk is full, or the database has reached its size limit",
  });
  const setMaxBytes = (maxBytes: number | undefined): Promise<void> => {
    limit = maxBytes;
    const pages = Math.min(Math.max(1, Math.floor((maxBytes ?? Infinity) / pageBytes)), MAX_PAGES);
    return commits.exclusively(() => writer.exec(`PRAGMA max_page_count = ${pages}`));
  };
  await setMaxBytes(options.maxBytes);

  const journal = new SqliteJournal(await prepareJournal(database), commits, logger);
  const bucket = await prepareBuckets(database, commits, (time) => retention.due(time));
  const { callLogMs = DEFAULT_CALL_LOG_MS } = options;
  const calls = await prepareCallLogTable(database, callLogMs);
  const retention = await startRetention(
    database,
    commits,
    journal,
    calls,
    { retentionMs, maxEvents },
    logger,
  );
  const saved = bucket<Progress>("$consumers");
  const consumerParts = { journal, saved, logger, checkpoints: checkpointsOf(journal, logger) };
  const consumers = new OpenConsumers();
  let closing: Promise<void> | undefined;

  async function close(): Promise<void> {
    retention.stop();
    await consumers.close();
    await commits.close();
    await commits.exclusively(database.close);
  }

  return {
    journal,
    callLog: {
      page: async (query) => calls.page(query),
      add: (call) =>
        commits.write({
          survivesFault: true,
          apply() {
            calls.insert(call);
            if (folder === undefined) calls.keepLast(MAX_CALLS_IN_MEMORY);
          },
          committed: () => retention.due(Date.parse(call.startedAt) + callLogMs),
        }),
    },
    bucket,
    setMaxBytes,
    consume: (wanted) => consumers.open(wanted.name, new SqliteConsumer(wanted, consumerParts)),
    get fault() {
      return commits.fault;
    },
    get queued() {
      return commits.queued;
    },
    close: () => (closing ??= close()),
  };
}
