import { createHash, randomBytes, timingSafeEqual } from "node:crypto";
import type { CallEvent } from "../events.js";
import type { Principal } from "../protocol/authorizable.js";
import { reveal } from "../protocol/confine.js";
import type { TenantConfig } from "./config-schema.js";

const PREFIX = "sha256:";

/** A new bearer token, of 192 random bits. */
export function freshToken(): string {
  return `cw_${randomBytes(24).toString("base64url")}`;
}

/** A token as the config stores it: `sha256:<hex>`. */
export function hashToken(token: string): string {
  return PREFIX + createHash("sha256").update(token).digest("hex");
}

/** Who may use the daemon, and by which tokens. */
export class Tenants {
  readonly #keys: readonly { readonly hash: Buffer; readonly principal: Principal }[];

  constructor(tenants: { readonly [name: string]: TenantConfig }) {
    this.#keys = Object.entries(tenants).flatMap(([name, { tokens, operator, ...bounds }]) => {
      const principal: Principal = operator ? { name, operator } : { ...bounds, name, owns: () => false };
      return tokens.map((hash) => ({ hash: Buffer.from(hash.toLowerCase()), principal }));
    });
  }

  /** Whoever holds the token in an `Authorization` header. */
  authenticate(header: string | undefined): Principal | undefined {
    const token = /^Bearer +(\S+)$/i.exec(header ?? "")?.[1];
    if (token === undefined) return undefined;
    const hash = Buffer.from(hashToken(token));
    // Every key is compared, so that the time taken does not tell which one matched.
    return this.#keys.filter((key) => timingSafeEqual(key.hash, hash))[0]?.principal;
  }
}

/** An event as this principal sees it; undefined if it may not. */
export function eventFor(principal: Principal, event: CallEvent): CallEvent | undefined {
  if (principal.operator) return event;
  return event.uuid !== null && principal.owns(event.uuid) ? reveal(principal, event) : undefined;
}
