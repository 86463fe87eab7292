import type { CallEvent } from "../../../events.js";
import type { Logger } from "../../../log.js";
import type { Entry, Journal, JournalSpan, Tag } from "../../core/store.js";
import { prepareQuery, type Query } from "./connection.js";
import type { Database } from "./database.js";
import type { GroupCommit } from "./group-commit.js";
import { JournalFollowers } from "./journal-followers.js";

type JournalSql = Awaited<ReturnType<typeof prepareJournal>>;

/** Prepares the statements that `SqliteJournal` runs. */
export async function prepareJournal({ reader, writer }: Database) {
  const entries = (where: string): Promise<Query<Entry[]>> =>
    prepareQuery(
      reader,
      `SELECT '[' || group_concat(entry, ',' ORDER BY seq) || ']' AS json
       FROM (SELECT seq, entry FROM events WHERE ${where})`,
    );
  return {
    state: await prepareQuery<[id: string, floor: number, head: number]>(
      reader,
      `SELECT json_array(id, floor, coalesce((SELECT max(seq) FROM events), floor)) AS json
       FROM journal`,
    ),
    // A commit that reported an error may have reached the disk even so, and its retry must replace
    // those rows.
    insert: await writer.prepare(
      "INSERT OR REPLACE INTO events (seq, at, uuid, owner, entry) VALUES (?, ?, ?, ?, ?)",
    ),
    all: await entries("seq > ? AND seq <= ? ORDER BY seq LIMIT ?"),
    owned: await entries("owner = ? AND seq > ? AND seq <= ? ORDER BY seq LIMIT ?"),
    ofCall: await entries("uuid = ? AND seq <= ? ORDER BY seq DESC LIMIT ?"),
    followingOfCall: await entries(
      "uuid = ?1 AND (?2 IS NULL OR +owner = ?2) AND seq > ?3 AND seq <= ?4 ORDER BY seq LIMIT ?5",
    ),
    chosen: await entries("seq IN (SELECT value FROM json_each(?))"),
    countOwned: await prepareQuery<number>(
      reader,
      "SELECT count(*) AS json FROM events WHERE owner = ? AND seq > ? AND seq <= ?",
    ),
  };
}

/**
 * The journal, in the `events` table. Reads stop at `head`, so none runs ahead of what followers
 * have been told.
 */
export class SqliteJournal implements Journal {
  readonly id: string;
  /** Retention raises the floor before it deletes, so that no read can miss entries unawares. */
  floor: number;
  readonly #sql: JournalSql;
  readonly #commits: GroupCommit;
  readonly #followers: JournalFollowers;
  #head: number;
  /** The last `seq` given out in the open transaction. */
  #assigned = 0;

  constructor(sql: JournalSql, commits: GroupCommit, logger: Logger) {
    const state = sql.state();
    if (state === undefined)
      throw new Error("The database is damaged: its journal table is empty.");
    [this.id, this.floor, this.#head] = state;
    this.#sql = sql;
    this.#commits = commits;
    this.#followers = new JournalFollowers(logger);
  }

  get head(): number {
    return this.#head;
  }

  /** Starts a transaction's numbering, so that one that was rolled back leaves no gap. */
  rewind(): void {
    this.#assigned = this.#head;
  }

  async append(event: CallEvent, tag: Tag): Promise<void> {
    // The entry is serialized here, so that a value that JSON cannot hold fails this append and not
    // its whole transaction. The last two braces are left off until its `seq` is known.
    const { seq: _, ...fields } = event;
    const opening = JSON.stringify({ ...tag, event: fields }).slice(0, -2);
    await this.#commits.write({
      survivesFault: true,
      apply: () => {
        const seq = ++this.#assigned;
        this.#sql.insert.run([
          seq,
          Date.now(),
          event.uuid ?? null,
          tag.owner ?? null,
          `${opening},"seq":${seq}}}`,
        ]);
        return seq;
      },
      committed: (seq) => {
        this.#head = seq;
        this.#followers.publish({ ...tag, event: { ...event, seq } });
      },
    });
  }

  async span(): Promise<JournalSpan> {
    return { floor: this.floor, head: this.#head };
  }

  async read(
    after: number,
    limit: number,
    owner?: string,
    uuid?: string,
  ): Promise<readonly Entry[] | "expired"> {
    if (after < this.floor) return "expired";
    if (uuid === undefined) return this.following(after, limit, owner);
    return this.#sql.followingOfCall(uuid, owner ?? null, after, this.#head, limit) ?? [];
  }

  async ofCall(uuid: string, limit: number): Promise<readonly Entry[]> {
    return this.#sql.ofCall(uuid, this.#head, limit) ?? [];
  }

  follow(listener: (entry: Entry) => void, owner?: string): () => void {
    return this.#followers.subscribe(listener, owner);
  }

  position(): number {
    return this.#head;
  }

  /** Like `read`, but gives whatever is left where retention has dropped some entries. */
  following(after: number, limit: number, owner: string | undefined): Entry[] {
    const from = Math.max(after, this.floor);
    if (from >= this.#head) return [];
    const { all, owned } = this.#sql;
    return (
      (owner === undefined
        ? all(from, this.#head, limit)
        : owned(owner, from, this.#head, limit)) ?? []
    );
  }

  countFollowing(after: number, owner: string | undefined): number {
    const from = Math.max(after, this.floor);
    if (owner === undefined || from >= this.#head) return Math.max(0, this.#head - from);
    return this.#sql.countOwned(owner, from, this.#head) ?? 0;
  }

  /** Gives the entries with these numbers that retention has not dropped, oldest first. */
  at(seqs: readonly number[]): Entry[] {
    return this.#sql.chosen(JSON.stringify(seqs)) ?? [];
  }
}
