import { randomUUID } from "node:crypto";
import { DiscardPolicy, type JsMsg, type StreamInfo } from "@nats-io/jetstream";
import { nanos } from "@nats-io/transport-node";
import {
  DEFAULT_RETENTION_MS,
  type Entry,
  type JournalLimits,
  type JournalSpan,
} from "../../../core/store.js";
import type { Nats } from "./connect.js";
import { checkFormat, FORMAT, findOrCreate } from "./streams.js";
import { toShortToken } from "./tokens.js";

/** For this long NATS remembers an event's id, and drops a second event that has it. */
const DUPLICATES_MS = 120_000;
/** NATS refuses a stream whose messages would expire sooner than this. */
const MIN_AGE_MS = 100;

/** The journal as NATS has it now. A stream that has been made afresh has a new `id`. */
export interface StreamState extends JournalSpan {
  readonly id: string;
}

/** The stream that holds the journal: its name, its subjects and its limits. */
export class JournalStream {
  readonly name: string;
  readonly #nats: Nats;
  readonly #limits: JournalLimits;

  constructor(nats: Nats, limits: JournalLimits) {
    this.name = `${nats.name}-journal`;
    this.#nats = nats;
    this.#limits = limits;
  }

  /** The subject of a call's events. Null stands for no owner or call, and undefined for any. */
  subject(owner?: string | null, uuid?: string | null): string {
    const token = (text: string | null | undefined): string =>
      text === undefined ? "*" : text === null ? "_none" : toShortToken(text);
    return `${this.#nats.name}.journal.${token(owner)}.${token(uuid)}`;
  }

  /**
   * Makes the stream if it is missing. With `update`, an existing one gets this daemon's limits.
   */
  async ensure({ update = false } = {}): Promise<StreamState> {
    const { streams } = await this.#nats.admin();
    const { retentionMs = DEFAULT_RETENTION_MS, maxEvents = -1, maxBytes = -1 } = this.#limits;
    const ageMs = Math.max(retentionMs, MIN_AGE_MS);
    const limits = {
      max_age: nanos(ageMs),
      max_msgs: maxEvents,
      max_bytes: maxBytes,
      duplicate_window: nanos(Math.min(ageMs, DUPLICATES_MS)),
    };
    const config = {
      ...limits,
      name: this.name,
      description: `${FORMAT}, journal ${randomUUID()}`,
      subjects: [this.subject()],
      discard: DiscardPolicy.Old,
      num_replicas: this.#nats.replicas,
    };
    const info = await findOrCreate(
      "noStream",
      () => streams.info(this.name),
      () => streams.add(config),
    );
    checkFormat(info);
    const differs = Object.entries(limits).some(
      ([key, value]) => Reflect.get(info.config, key) !== value,
    );
    if (update && differs) await streams.update(this.name, limits);
    return stateOf(info);
  }

  /** The `seq` of the last entry under `filter`, or undefined if there is none after `after`. */
  lastOf(filter: string, after: number): Promise<number | undefined> {
    return this.#nats.ask(async () => {
      const { streams } = await this.#nats.admin();
      // NATS searches backwards for the last one, so alone that could take the whole journal.
      const next = { seq: after + 1, next_by_subj: filter };
      if (!(await streams.getMessage(this.name, next))) return undefined;
      return (await streams.getMessage(this.name, { last_by_subj: filter }))?.seq;
    });
  }

  span(): Promise<StreamState> {
    return this.#nats.ask(async () =>
      stateOf(await (await this.#nats.admin()).streams.info(this.name)),
    );
  }
}

function stateOf({ state, config }: StreamInfo): StreamState {
  return {
    id: config.description?.split(" ").at(-1) ?? "",
    floor: state.messages === 0 ? state.last_seq : state.first_seq - 1,
    head: state.last_seq,
  };
}

/** Reads an entry of the journal. Its `seq` is not stored, but is its place in the stream. */
export function entryOf(message: JsMsg): Entry {
  const stored = message.json<Entry>();
  return { ...stored, event: { ...stored.event, seq: message.seq } };
}
