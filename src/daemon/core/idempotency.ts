import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { isJsonObject } from "../../commander/remote/rpc.js";
import { sha256 } from "../../digest.js";
import { CallwireError, type ErrorCode } from "../../errors.js";
import type { Logger } from "../../log.js";
import type { Bucket, Store } from "./store.js";

const TTL_MS = 24 * 3600_000;
/** The most endings held in memory because the store must not, or could not, keep them. */
const MAX_REMEMBERED = 10_000;
/** How often a claim that another daemon holds is read again. */
const POLL_MS = 100;
/** After one of these errors the switch is known to have got nothing. */
export const NEVER_SENT: readonly string[] = [
  "unavailable",
  "overloaded",
  "invalid_command",
  "forbidden",
] satisfies ErrorCode[];

/** How a command ended, as JSON. */
export type Ending =
  | { readonly result: unknown }
  | {
      readonly error: Pick<CallwireError, "code" | "message"> & {
        readonly field?: string | undefined;
        readonly retryAfterMs?: number | undefined;
      };
    };

/**
 * What is known of a command before it is sent. A repeat is given the first request's receipt. It
 * is stored, so its fields keep their names.
 */
export interface Receipt {
  readonly commandId: string;
  /** The call that it acts on or creates. */
  readonly uuid: string | null;
  /** Whether its ending is to be published as an event. */
  readonly announced: boolean;
}

/** A command on its way. Neither promise rejects. */
export interface Started {
  /** False if it was refused before it ran, as by authorization or a limit. */
  readonly accepted: Promise<boolean>;
  readonly ending: Promise<Ending>;
}

/** A command on its way, or a repeat of one. */
export interface Run extends Started {
  readonly receipt: Receipt;
  readonly replayed: boolean;
  /** Resolves once the ending would survive a crash, or has failed to be written. */
  readonly recorded: Promise<unknown>;
}

/** The key under which a client asks that its request run at most once. */
export interface IdempotencyKey {
  /** An adapter's key is a list that starts with its name, so it never equals a client's text. */
  readonly key: string | readonly string[];
  /** What the client's API calls the key, for the error that refuses its misuse. */
  readonly field?: string;
  /**
   * What a repeat must equal, as JSON with its keys in any order. It is the request as the client
   * sent it, before any default is filled in.
   */
  readonly content: unknown;
}

export interface KeyedRequest extends IdempotencyKey {
  readonly tenant: string;
  readonly receipt: Receipt;
  /** Whether the result holds a secret, in which case only its `status` is stored. */
  readonly sensitive: boolean;
}

/** Tells a daemon of a cluster whether the daemon that claimed a key is still running. */
export interface Holders {
  /** This daemon's name in its claims. It must differ after a restart. */
  readonly self: string;
  isAlive(holder: string): Promise<boolean>;
  /** Calls `listener` when a daemon dies or leaves. Returns the function that stops it. */
  onGone(listener: () => void): () => void;
}

/** The stored record of a key. `fingerprint` is a hash of the request's content. */
interface Claim {
  readonly version: 1;
  readonly fingerprint: string;
  readonly holder: string;
  readonly receipt: Receipt;
  /** The ending is absent while the command runs. */
  readonly ending?: Ending;
}

/** Whether a command's result holds a secret. */
export function isSensitive(command: object): boolean {
  return "sensitive" in command && command.sensitive === true;
}

/**
 * Runs work at most once for each key of a tenant, for a day, across restarts and across the
 * daemons of a cluster. A key is claimed in the store before its work starts. `RunningCommands` and
 * the adapters call it.
 */
export class Idempotency {
  readonly #claims: Bucket<Claim>;
  readonly #logger: Logger;
  readonly #holders: Omit<Holders, "onGone">;
  readonly #isOwed: (commandId: string) => Promise<boolean>;
  /** This holds one entry for each key whose command is unsettled. */
  readonly #running = new Map<string, { fingerprint: string; run: Promise<Run> }>();
  /** The endings that are not in the store, by command id, up to `MAX_REMEMBERED`. */
  readonly #remembered = new Map<string, Ending>();

  /**
   * Without `holders` the daemon is standalone, so any other holder is an earlier run of it.
   * `isOwed` says whether some daemon is going to `settle` a command whose own has died.
   */
  constructor(
    store: Pick<Store, "bucket">,
    logger: Logger,
    holders?: Holders,
    isOwed = async (_commandId: string) => false,
  ) {
    this.#isOwed = isOwed;
    this.#claims = store.bucket("idempotency", { ttlMs: TTL_MS });
    this.#logger = logger;
    this.#holders = holders ?? { self: randomUUID(), isAlive: async () => false };
  }

  /** Calls `send` once the key is durably claimed, or else joins the request that has the key. */
  async run(request: KeyedRequest, send: () => Started): Promise<Run> {
    const slot = slotOf(request.tenant, request);
    const fingerprint = digest(request.content);
    const running = this.#running.get(slot);
    if (running?.fingerprint === fingerprint) return { ...(await running.run), replayed: true };
    if (running) {
      // The running request may be the one that misuses the key. If it is refused for that, this
      // one is a true repeat, and must not be refused as well.
      const accepted = await running.run.catch(() => undefined);
      if (accepted) throw keyReused(request);
      return this.run(request, send);
    }
    const run = this.#begin(slot, fingerprint, request, send);
    const leave = (): void => void this.#running.delete(slot);
    this.#running.set(slot, { fingerprint, run });
    run.then(({ recorded }) => recorded.then(leave), leave);
    return run;
  }

  /**
   * Runs an adapter's `work`, which may be several commands, at most once for a key. A repeat gets
   * the first ending, or runs its own `work` if the first did nothing. `work` must not reject.
   */
  async once(tenant: string, key: readonly string[], work: () => Promise<Ending>): Promise<Ending> {
    const receipt = { commandId: randomUUID(), uuid: null, announced: false };
    const request = { tenant, key, content: null, receipt, sensitive: false };
    for (;;) {
      const run = await this.run(request, () => ({
        accepted: Promise.resolve(true),
        ending: work(),
      }));
      await run.recorded;
      const ending = await run.ending;
      if (!run.replayed || !wasNeverSent(ending)) return ending;
    }
  }

  /** Stores the ending of a command that was taken up from the daemon that claimed its key. */
  async settle(slot: string, commandId: string, ending: Ending): Promise<void> {
    const claim = await this.#claims.get(slot);
    if (claim?.receipt.commandId === commandId) await this.#record(slot, claim, ending, false);
  }

  async #begin(
    slot: string,
    fingerprint: string,
    request: KeyedRequest,
    send: () => Started,
  ): Promise<Run> {
    const { receipt, sensitive } = request;
    const claim: Claim = { version: 1, fingerprint, holder: this.#holders.self, receipt };
    const first = await this.#claim(slot, claim);
    if (first === undefined) {
      const { accepted, ending } = send();
      const recorded = ending.then((ended) => this.#record(slot, claim, ended, sensitive));
      return { receipt, replayed: false, accepted, ending, recorded };
    }
    if (first.fingerprint !== fingerprint) throw keyReused(request);
    const ending = this.#endingOf(slot, first);
    const accepted = this.#wasAccepted(first, ending);
    return { receipt: first.receipt, replayed: true, accepted, ending, recorded: ending };
  }

  /**
   * Whether a repeat may be told that its command is accepted. A claim alone does not show that,
   * because the command may yet be refused, and its daemon may have died without anybody knowing.
   */
  async #wasAccepted(
    { receipt, ending: stored }: Claim,
    ending: Promise<Ending>,
  ): Promise<boolean> {
    let known = stored;
    while (known === undefined && receipt.announced) {
      if (await this.#isOwed(receipt.commandId).catch(() => false)) return true;
      known = await Promise.race([ending, sleep(POLL_MS, undefined, { ref: false })]);
    }
    return "result" in (await ending);
  }

  /** Takes the key, or gives the claim that has it. */
  async #claim(slot: string, claim: Claim): Promise<Claim | undefined> {
    for (;;) {
      // Reading first lets a repeat be answered while the disk is full.
      const first = await this.#claims.get(slot);
      if (first === undefined) {
        if (await this.#claims.create(slot, claim)) return undefined;
      } else if (wasNeverSent(this.#remembered.get(first.receipt.commandId))) {
        await this.#claims.delete(slot);
      } else {
        return first;
      }
    }
  }

  async #record(slot: string, claim: Claim, ending: Ending, sensitive: boolean): Promise<void> {
    const { commandId } = claim.receipt;
    try {
      if (wasNeverSent(ending)) return await this.#claims.delete(slot);
      if (sensitive) this.#remember(commandId, ending);
      await this.#claims.put(slot, {
        ...claim,
        ending: sensitive ? withoutSecrets(ending) : ending,
      });
    } catch (error) {
      this.#remember(commandId, ending);
      this.#logger.error({ err: error, commandId }, "an idempotency key's outcome was not stored");
    }
  }

  #remember(commandId: string, ending: Ending): void {
    this.#remembered.set(commandId, ending);
    const [oldest = ""] = this.#remembered.keys();
    if (this.#remembered.size > MAX_REMEMBERED) this.#remembered.delete(oldest);
  }

  async #runsElsewhere({ holder, receipt }: Claim): Promise<boolean> {
    if (holder !== this.#holders.self && (await this.#holders.isAlive(holder))) return true;
    return receipt.announced && this.#isOwed(receipt.commandId);
  }

  async #endingOf(slot: string, first: Claim): Promise<Ending> {
    const { receipt, ending } = first;
    const known = this.#remembered.get(receipt.commandId) ?? ending;
    if (known) return known;
    try {
      for (;;) {
        // This is asked before the claim is read, so that a holder which finishes and then stops is
        // not taken to have died first.
        const alive = await this.#runsElsewhere(first);
        const claim = await this.#claims.get(slot);
        if (claim?.receipt.commandId !== receipt.commandId) return FREED;
        if (claim.ending) return claim.ending;
        if (!alive) break;
        await sleep(POLL_MS, undefined, { ref: false });
      }
    } catch (error) {
      this.#logger.error(
        { err: error, commandId: receipt.commandId },
        "an idempotency key's outcome was not read",
      );
    }
    const advice = receipt.uuid === null ? "" : ` Check call ${receipt.uuid}.`;
    const message =
      "The daemon stopped during the first request with this key, " +
      `which may have run and is not run again.${advice}`;
    return { error: { code: "outcome_unknown", message } };
  }
}

/** The ending of a repeat that waited for another daemon, which then freed the key. */
const FREED: Ending = {
  error: {
    code: "unavailable",
    message: "The first request with this key was never sent. It is safe to retry.",
  },
};

/** The name under which a tenant's key is stored. */
export function slotOf(tenant: string, { key }: IdempotencyKey): string {
  return digest([tenant, key]);
}

/** An error as an ending. */
export function failedEnding({ code, message, field, retryAfterMs }: CallwireError): Ending {
  return { error: { code, message, field, retryAfterMs } };
}

/** The ending of a command that may have run, and whose outcome was lost for this reason. */
export function unknownEnding(reason: string): Ending {
  const message = `${reason} It may have run: check the call before retrying.`;
  return { error: { code: "outcome_unknown", message } };
}

export function isUnknown(ending: Ending): boolean {
  return "error" in ending && ending.error.code === "outcome_unknown";
}

function keyReused({ field }: IdempotencyKey): CallwireError {
  const message =
    "This idempotency key was used for another command or body. Use a new key for each request.";
  return new CallwireError("invalid_command", message, { field });
}

function wasNeverSent(ending: Ending | undefined): boolean {
  return ending !== undefined && "error" in ending && NEVER_SENT.includes(ending.error.code);
}

function withoutSecrets(ending: Ending): Ending {
  return "error" in ending
    ? ending
    : { result: { status: Reflect.get(Object(ending.result), "status") } };
}

/** A hash of JSON, whatever the order of its keys. */
export function digest(value: unknown): string {
  const sorted = (_key: string, inner: unknown): unknown =>
    isJsonObject(inner)
      ? Object.fromEntries(Object.entries(inner).sort(([a], [b]) => (a < b ? -1 : 1)))
      : inner;
  return sha256(JSON.stringify(value, sorted));
}
