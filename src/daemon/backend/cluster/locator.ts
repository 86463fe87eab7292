import type { Entry } from "../../core/store.js";
import type { HolderClient } from "./holder-client.js";
import { RecentMap } from "./recent-map.js";

/** How many calls it remembers the switch of. */
const REMEMBERED = 100_000;

/**
 * Resolves with the first answer that is not undefined. If there is none and one of them rejected,
 * it rejects too, since that one might have had the answer.
 */
export function firstFound<T>(answers: readonly Promise<T | undefined>[]): Promise<T | undefined> {
  const found = answers.map(async (answer) => (await answer) ?? Promise.reject());
  return Promise.any(found).catch(() => Promise.all(answers).then(() => undefined));
}

/**
 * Finds which switch a call is on, and remembers it. Given a tenant, it finds only that tenant's
 * calls, so that another's look as if they did not exist.
 */
export class Locator {
  readonly #clients: readonly HolderClient[];
  readonly #known = new RecentMap<HolderClient>(REMEMBERED);

  constructor(clients: readonly HolderClient[]) {
    this.#clients = clients;
  }

  recall(tenant: string | null, uuid: string): HolderClient | undefined {
    return this.#known.get(keyOf(tenant, uuid));
  }

  remember(tenant: string | null, uuid: string, client: HolderClient): void {
    this.#known.set(keyOf(tenant, uuid), client);
  }

  /** Notes the switch that an event names, so that its owner's first command need not seek it. */
  learn({ event, owner, switch: label }: Entry): void {
    if (label === undefined || owner === null || event.uuid === null) return;
    const client = this.#clients.find((each) => each.label === label);
    if (client) this.remember(owner, event.uuid, client);
  }

  forget(tenant: string | null, uuid: string): void {
    this.#known.delete(keyOf(tenant, uuid));
  }

  /** Asks every holder, and does not wait for the others once one has it. */
  async locate(
    tenant: string | null,
    uuid: string,
    waitMs?: number,
  ): Promise<HolderClient | undefined> {
    const ask = async (client: HolderClient): Promise<HolderClient | undefined> =>
      (await client.ask("has", () => ({ uuid, tenant }), { waitMs })) ? client : undefined;
    const client = this.recall(tenant, uuid) ?? (await firstFound(this.#clients.map(ask)));
    if (client) this.remember(tenant, uuid, client);
    return client;
  }
}

function keyOf(tenant: string | null, uuid: string): string {
  return `${tenant ?? ""} ${uuid}`;
}
