import { CallwireError } from "../../errors.js";
import type { Principal } from "../../protocol/authorizable.js";
import { callsOf, isHousekeeping } from "../../protocol/define-command.js";
import type { FindCall } from "../config/tenants.js";
import type { Submission } from "../core/command-gateway.js";
import { redacted, statusOf } from "./redaction.js";

/** The most commands kept for one call. Beyond it, the call's oldest are dropped. */
export const MAX_PER_CALL = 50;
/** The most commands kept in all. Beyond it, those of the oldest calls are dropped. */
const MAX_IN_ALL = 50_000;

/** When something happened. `order` tells apart things that happened in the same millisecond. */
export interface Moment {
  readonly at: number;
  readonly order: number;
}

export interface LoggedCommand extends Moment {
  /** This is a redacted copy, so the log holds no secret. */
  readonly command: object;
  readonly sender: Principal;
  outcome: (Moment & { readonly status: string; readonly failed: boolean }) | undefined;
}

/**
 * The latest commands on each call, kept in memory for the console's timeline. Nothing is formatted
 * until somebody looks.
 */
export class CommandLog {
  readonly #findCall: FindCall;
  readonly #capacity: number;
  readonly #byCall = new Map<string, LoggedCommand[]>();
  /**
   * Unsettled commands on calls that this daemon does not know, as when another holds their switch.
   * Dispatch bounds their number.
   */
  readonly #unproven = new Map<string, Set<LoggedCommand>>();
  #size = 0;
  #order = 0;

  constructor(findCall: FindCall, capacity = MAX_IN_ALL) {
    this.#findCall = findCall;
    this.#capacity = capacity;
  }

  /**
   * Keeps a command, unless it is on another tenant's call. There it must neither be shown nor push
   * out the owner's commands. Neither must housekeeping, some of which repeats every second.
   */
  record({ command, principal, outcome }: Submission): void {
    if (isHousekeeping(command)) return;
    const { existing, created } = callsOf(command);
    const named = created === undefined ? existing : [...existing, created];
    const own = named.filter((uuid) => this.#belongs(uuid, principal));
    const unknown = named.filter((uuid) => !this.#findCall(uuid));
    if (own.length + unknown.length === 0) return;

    const entry: LoggedCommand = {
      at: Date.now(),
      order: ++this.#order,
      command: redacted(command),
      sender: principal,
      outcome: undefined,
    };
    for (const uuid of own) this.#add(uuid, entry);
    for (const uuid of unknown)
      this.#unproven.set(uuid, (this.#unproven.get(uuid) ?? new Set()).add(entry));
    const settle = (status: string, failed: boolean): void => {
      entry.outcome = { at: Date.now(), order: ++this.#order, status, failed };
      for (const uuid of unknown) this.#prove(uuid, entry, !failed || status === "switch_error");
    };
    outcome.then(
      (result) => settle(statusOf(result), false),
      (error: unknown) => settle(error instanceof CallwireError ? error.code : "error", true),
    );
  }

  /** A call's commands, oldest first: all of them for an operator, and for a tenant its own. */
  of(uuid: string, viewer: Principal, owner?: string | null): LoggedCommand[] {
    const unsettled = [...(this.#unproven.get(uuid) ?? [])].filter(
      ({ sender }) => sender.operator || sender.name === owner,
    );
    return [...(this.#byCall.get(uuid) ?? []), ...unsettled]
      .filter(({ sender }) => viewer.operator || sender.name === viewer.name)
      .sort((one, other) => one.order - other.order)
      .slice(-MAX_PER_CALL);
  }

  forget(uuid: string): void {
    this.#size -= this.#byCall.get(uuid)?.length ?? 0;
    this.#byCall.delete(uuid);
  }

  #belongs(uuid: string, principal: Principal): boolean {
    const call = this.#findCall(uuid);
    return call !== undefined && (principal.operator === true || call.owner === principal.name);
  }

  #add(uuid: string, entry: LoggedCommand): void {
    const entries = this.#byCall.get(uuid) ?? [];
    this.#byCall.set(uuid, entries);
    if (entries.push(entry) > MAX_PER_CALL) entries.shift();
    else this.#size++;
    if (this.#size <= this.#capacity) return;
    // Room is made for many at once, because finding a map's oldest key is slow after many
    // deletions.
    for (const oldest of this.#byCall.keys()) {
      if (this.#size <= this.#capacity * 0.9) break;
      this.forget(oldest);
    }
  }

  /**
   * Keeps a settled command if its call has proved to be the sender's. Only the call's holder can
   * know, and it lets no other tenant's command reach the switch.
   */
  #prove(uuid: string, entry: LoggedCommand, reachedSwitch: boolean): void {
    const unproven = this.#unproven.get(uuid);
    unproven?.delete(entry);
    if (unproven?.size === 0) this.#unproven.delete(uuid);
    const { sender } = entry;
    const proved = this.#findCall(uuid)
      ? this.#belongs(uuid, sender)
      : reachedSwitch || this.#byCall.get(uuid)?.some((kept) => kept.sender.name === sender.name);
    if (proved) this.#add(uuid, entry);
  }
}
