import type { Turns } from "../../../commander/turns.js";
import { messageOf } from "../../../errors.js";
import type { EventBody } from "../../../events.js";
import type { Logger } from "../../../log.js";
import type { Principal } from "../../../protocol/authorizable.js";
import { Calls } from "../../core/calls/calls.js";
import {
  byId,
  type CallChanges,
  type CallDirectory,
  type CallListener,
  type CallPage,
  type Found,
  lastEndedFirst,
  newestFirst,
  type PageRequest,
  type Search,
} from "../../core/calls/directory.js";
import type { CallRecord, CallView, NewDial } from "../../core/calls/record.js";
import type { Store } from "../../core/store.js";
import type { HeldSwitch } from "./held-switch.js";
import type { HolderClient } from "./holder-client.js";
import { firstFound, type Locator } from "./locator.js";
import type { Nats } from "./nats/connect.js";

/** The parts by which one daemon reaches the rest of its cluster. */
export interface Cluster {
  readonly nats: Nats;
  readonly store: Store;
  readonly logger: Logger;
  readonly links: readonly HolderClient[];
  readonly locator: Locator;
  readonly turns: Turns;
  heldSwitches(): Iterable<HeldSwitch>;
}

/** The calls of a cluster. Each is known to the daemon that holds its switch, which is asked. */
export class ClusterCalls implements CallDirectory {
  readonly #cluster: Cluster;
  /**
   * Stands in where no switch has the call: it reads ended calls from the store, and journals the
   * events that belong to no live call.
   */
  readonly #switchless: Calls;
  readonly #listeners = new Set<CallListener>();

  constructor(cluster: Cluster) {
    const { store, logger } = cluster;
    this.#cluster = cluster;
    this.#switchless = new Calls({ store, logger, ownerOfNumber: () => undefined });
    this.#switchless.onEvent(this.announce);
  }

  /** Passes an event that was accepted on this daemon to the listeners. */
  readonly announce: CallListener = (event, call) => {
    for (const listener of this.#listeners) listener(event, call);
  };

  onEvent(listener: CallListener): () => void {
    this.#listeners.add(listener);
    return () => void this.#listeners.delete(listener);
  }

  find(uuid: string): CallRecord | undefined {
    return this.#holding(uuid)?.find(uuid);
  }

  *held(): Iterable<CallRecord> {
    for (const { calls } of this.#cluster.heldSwitches()) yield* calls.held();
  }

  async lookUp(uuid: string): Promise<CallRecord | undefined> {
    const ask = (link: HolderClient): Promise<CallRecord | undefined> =>
      link.ask("find", () => ({ uuid }));
    return this.find(uuid) ?? this.#seek(uuid, ask, () => this.#switchless.lookUp(uuid));
  }

  async get(principal: Principal, uuid: string): Promise<CallView | undefined> {
    const ask = (link: HolderClient): Promise<CallView | undefined> =>
      link.ask("get", () => ({ uuid, tenant: principal.name }));
    return this.#seek(uuid, ask, () => this.#switchless.get(principal, uuid));
  }

  async list({ name: tenant }: Principal, page: PageRequest): Promise<CallPage> {
    const pages = await Promise.all(
      this.#cluster.links.map((link) => link.ask("list", () => ({ tenant, page }))),
    );
    const all = pages.flatMap(({ data }) => data).sort(byId);
    const data = all.slice(0, page.limit);
    const more = all.length > page.limit || pages.some(({ next }) => next !== null);
    return { data, next: more ? (data.at(-1)?.uuid ?? null) : null };
  }

  /**
   * A switch without a holder is left out, because the console matters most while something is
   * wrong.
   */
  async search({ name: tenant }: Principal, search: Search): Promise<Found> {
    const answers = await Promise.allSettled(
      this.#cluster.links.map((link) =>
        link.ask("search", () => ({ tenant, search: { ...search, endedIds: [] } }), { waitMs: 0 }),
      ),
    );
    const found = answers.flatMap((answer) =>
      answer.status === "fulfilled" ? [answer.value] : [],
    );
    const live = found.flatMap((part) => part.live).sort(newestFirst);
    const ended = new Map(found.flatMap((part) => part.ended).map((call) => [call.uuid, call]));
    return {
      liveCount: found.reduce((sum, { liveCount }) => sum + liveCount, 0),
      live: live.slice(0, search.maxLive),
      ended: [...ended.values()].sort(lastEndedFirst).slice(0, search.maxEnded),
    };
  }

  async update(uuid: string, changes: CallChanges): Promise<void> {
    await (this.#holding(uuid)?.update(uuid, changes) ??
      this.#inTurn(uuid, (link) => link?.ask("update", () => ({ uuid, changes }))));
  }

  endRefusedDial(dial: NewDial): Promise<void> {
    return this.#switchless.endRefusedDial(dial);
  }

  publish(body: EventBody, owner?: string): void {
    const { uuid, type } = body;
    if (uuid === null) return this.#switchless.publish(body, owner);
    const calls = this.#holding(uuid);
    if (calls) return calls.publish(body, owner);
    const withoutHolder = async (): Promise<void> =>
      this.#switchless.publish(
        body,
        owner ?? (await this.#switchless.lookUp(uuid))?.owner ?? undefined,
      );
    this.#inTurn(
      uuid,
      (link) => link?.ask("publish", () => ({ body, owner })) ?? withoutHolder(),
    ).catch((error: unknown) =>
      this.#cluster.logger.error(
        { type, reason: messageOf(error) },
        "an event may not be journalled",
      ),
    );
  }

  async publishDurably(body: EventBody, id: string, owner: string): Promise<void> {
    const { uuid } = body;
    const withoutHolder = (): Promise<void> => this.#switchless.publishDurably(body, id, owner);
    if (uuid === null) return withoutHolder();
    const byHolder = (): Promise<unknown> =>
      this.#holding(uuid)?.publishDurably(body, id, owner) ??
      this.#inTurn(
        uuid,
        (link) => link?.ask("publish", () => ({ body, owner, id })) ?? withoutHolder(),
      );
    // The journal keeps one event of each id, so a try whose answer was lost can be repeated.
    await byHolder().catch(byHolder).catch(withoutHolder);
  }

  #holding(uuid: string): Calls | undefined {
    for (const { calls } of this.#cluster.heldSwitches()) if (calls.find(uuid)) return calls;
    return undefined;
  }

  /** Asks the holder that had the call, or else every holder and the store. */
  async #seek<T>(
    uuid: string,
    ask: (link: HolderClient) => Promise<T | undefined>,
    stored: () => Promise<T | undefined>,
  ): Promise<T | undefined> {
    const { links, locator } = this.#cluster;
    const askAndRemember = async (link: HolderClient): Promise<T | undefined> => {
      const found = await ask(link);
      if (found !== undefined) locator.remember(null, uuid, link);
      return found;
    };
    const known = locator.recall(null, uuid);
    return (known && (await ask(known))) ?? firstFound([...links.map(askAndRemember), stored()]);
  }

  /**
   * Finds the holder of a call and passes it to `hand`, or undefined if there is none. Requests
   * about one call are handed over in the order that they were made.
   */
  #inTurn(
    uuid: string,
    hand: (link: HolderClient | undefined) => Promise<unknown> | undefined,
  ): Promise<unknown> {
    const { turns, locator } = this.#cluster;
    return new Promise((resolve, reject) => {
      const turn = turns.reserve([uuid]);
      const handOver = (link: HolderClient | undefined): void => resolve(hand(link));
      turn.whenReady(
        () => void locator.locate(null, uuid).then(handOver, reject).finally(turn.release),
      );
    });
  }
}
