import { randomBytes } from "node:crypto";
import { sha256 } from "../../digest.js";
import type { CallDetails } from "../../events.js";
import { endingOfNumber, sameInternationalNumber, sameNumber } from "../../fields/number-match.js";
import type { Principal, Tenant } from "../../protocol/authorizable.js";
import { numberKey, type TenantConfig } from "./schema.js";

/** Makes a bearer token of 192 random bits. */
export function freshToken(): string {
  return `cw_${randomBytes(24).toString("base64url")}`;
}

/** Gives a token in the form that the config stores: `sha256:<hex>`. */
export function hashToken(token: string): string {
  return `sha256:${sha256(token)}`;
}

export type TenantConfigs = { readonly [name: string]: TenantConfig };

/** Finds a call's owner, and the call it is bridged to. */
export type FindCall = (
  uuid: string,
) => { owner: string | null; bridgedTo?: string | undefined } | undefined;

type LiveCall = CallDetails & { readonly owner: string | null };

/** Of these calls, one that came in to `owner` from this number. */
export function callFrom<Call extends LiveCall>(
  calls: Iterable<Call>,
  owner: string,
  number: string,
): Call | undefined {
  for (const call of calls)
    if (call.owner === owner && call.direction === "inbound" && sameNumber(call.from, number))
      return call;
  return undefined;
}

/**
 * The tenants that the config names, which a reload replaces. It finds a tenant by its name, its
 * token or one of its phone numbers.
 */
export class Tenants {
  readonly #findCall: FindCall;
  readonly #liveCalls: () => Iterable<LiveCall>;
  readonly #listeners = new Set<() => void>();
  #configs: ReadonlyMap<string, TenantConfig> = new Map();
  readonly #principals = new Map<string, Principal>();
  readonly #byHash = new Map<string, Principal>();
  readonly #byNumber = new Map<string, string>();
  /** Every tenant's numbers, by the digits that each ends in. */
  readonly #byEnding = new Map<string, { number: string; owner: string }[]>();

  constructor(
    configs: TenantConfigs,
    findCall: FindCall,
    liveCalls = (): Iterable<LiveCall> => [],
  ) {
    this.#liveCalls = liveCalls;
    this.#findCall = findCall;
    this.replace(configs);
  }

  /** Each tenant's settings, as last loaded. */
  get configs(): ReadonlyMap<string, TenantConfig> {
    return this.#configs;
  }

  /** Puts new settings in force. A call stays with the tenant that it was given to. */
  replace(configs: TenantConfigs): void {
    this.#configs = new Map(Object.entries(configs));
    for (const index of [this.#principals, this.#byHash, this.#byNumber, this.#byEnding])
      index.clear();
    for (const [owner, config] of this.#configs) {
      const principal = { ...this.#principalFor(owner, config), country: config.country };
      this.#principals.set(owner, principal);
      for (const hash of config.tokens) this.#byHash.set(hash.toLowerCase(), principal);
      for (const number of config.numbers ?? []) {
        this.#byNumber.set(numberKey(number), owner);
        const ending = endingOfNumber(number);
        this.#byEnding.set(ending, [...(this.#byEnding.get(ending) ?? []), { number, owner }]);
      }
    }
    for (const listener of this.#listeners) listener();
  }

  /** Calls `listener` after each `replace`. Returns the function that stops it. */
  onChange(listener: () => void): () => void {
    this.#listeners.add(listener);
    return () => void this.#listeners.delete(listener);
  }

  principal(name: string): Principal | undefined {
    return this.#principals.get(name);
  }

  /**
   * Finds the tenant whose number this is, however it is spelled. A spelling that fits two tenants
   * equally belongs to neither.
   */
  ownerOfNumber(received: string): string | undefined {
    const exact = this.#byNumber.get(numberKey(received));
    if (exact !== undefined) return exact;
    const alike = this.#byEnding.get(endingOfNumber(received)) ?? [];
    const certain = alike.filter(({ number }) => sameInternationalNumber(number, received));
    const fitting =
      certain.length > 0 ? certain : alike.filter(({ number }) => sameNumber(number, received));
    return fitting.every(({ owner }) => owner === fitting[0]?.owner)
      ? fitting[0]?.owner
      : undefined;
  }

  /** Finds the tenant that holds the token in an `Authorization` header. */
  authenticate(header: string | undefined): Principal | undefined {
    const token = /^Bearer +(\S+)$/i.exec(header ?? "")?.[1];
    // The lookup's timing can tell something of a stored hash at most, which is no help in finding
    // its token.
    return token === undefined ? undefined : this.#byHash.get(hashToken(token));
  }

  #principalFor(
    name: string,
    { operator, commands, numbers, dial, media, recordings, hosts }: TenantConfig,
  ): Principal {
    if (operator) return { name, operator };
    const owns = (uuid: string): boolean => this.#findCall(uuid)?.owner === name;
    const ownsPartnerOf: Tenant["ownsPartnerOf"] = (uuid) =>
      owns(this.#findCall(uuid)?.bridgedTo ?? uuid);
    return {
      name,
      owns,
      ownsPartnerOf,
      commands,
      numbers,
      callerWith: (number) => callFrom(this.#liveCalls(), name, number),
      dial,
      media,
      prompts: true,
      recordings,
      hosts,
    };
  }
}
