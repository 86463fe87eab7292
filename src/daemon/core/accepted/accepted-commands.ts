import { setTimeout as sleep } from "node:timers/promises";
import type { Catalog } from "../../../catalog/catalog.js";
import { COMMAND_KEY } from "../../../commander/socket/command-run.js";
import { ignore, messageOf } from "../../../errors.js";
import type { EventBody } from "../../../events.js";
import { construct } from "../../../protocol/define-command.js";
import type { Progress } from "../../../protocol/line.js";
import type { BaseServices } from "../base-services.js";
import { forEachIn } from "../bucket-keys.js";
import type { Resumable } from "../command-gateway.js";
import { type Ending, type Holders, isUnknown, unknownEnding } from "../idempotency.js";
import type { Bucket } from "../store.js";
import { ClosingEvents, endingIn } from "./closing-events.js";
import {
  type AcceptedCommand,
  acceptedCommandsIn,
  type Closer,
  type NewCommand,
} from "./record.js";

/** How long a command is sought while no daemon answers for its switch. */
const SEEK_MS = 15_000;
const RETRY_MS = 250;
/** How often a cluster looks for the commands of dead daemons, besides when it sees one die. */
const SWEEP_MS = 30_000;

export interface AcceptedOptions {
  /** Every command that a record may name. */
  readonly catalog: Catalog;
  /** Unset in a standalone daemon. */
  readonly cluster: Holders | undefined;
  /** Whether the store outlasts this daemon. */
  readonly lasting: boolean;
}

/** One command that this daemon has undertaken to close. */
export interface Undertaking {
  /** Stores the record. It never rejects, because a full disk must not stop a live call. */
  keep(): Promise<void>;
  onProgress(progress: Progress): void;
  /**
   * Gives the command's real ending in place of one that was lost, if its switch can still tell.
   * It stays pending if the daemon stops first and leaves the command to the next.
   */
  recover(ending: Ending): Promise<Ending>;
  /** Publishes the closing event, and forgets the command. */
  close(ending: Ending): Promise<void>;
}

/**
 * Sees that each command which a client was told is accepted gets one closing event. Its record is
 * stored before the client is told, and deleted once the event is in the journal. If the daemon
 * dies between the two, the next daemon, or the others of its cluster, take the command up.
 *
 * Several daemons may take up the same command. That is safe, because the holder of the switch
 * follows a command only once, and a cluster's journal keeps one event of each id.
 */
export class AcceptedCommands {
  readonly #services: BaseServices;
  readonly #options: AcceptedOptions;
  readonly #records: Bucket<AcceptedCommand>;
  readonly #self: string;
  readonly #closers = new Map<string, Closer>();
  /** The ids of the records that this daemon is following. */
  readonly #followed = new Set<string>();
  readonly #stops: (() => void)[] = [];

  constructor(services: BaseServices, options: AcceptedOptions) {
    this.#services = services;
    this.#options = options;
    this.#records = acceptedCommandsIn(services.store);
    this.#self = options.cluster?.self ?? crypto.randomUUID();
  }

  /** Names a closer. Records hold the name, so it must never change. Call it before `start`. */
  define(kind: string, closer: Closer): void {
    this.#closers.set(kind, closer);
  }

  /** Takes up the commands that no running daemon follows, now and whenever a daemon dies. */
  async start(): Promise<void> {
    const sweep = (): Promise<void> =>
      this.#sweep().catch((error: unknown) => this.#warn(error, "accepted commands were not read"));
    const { cluster } = this.#options;
    if (cluster) {
      const timer = setInterval(sweep, SWEEP_MS).unref();
      this.#stops.push(() => clearInterval(timer), cluster.onGone(sweep));
    }
    await sweep();
  }

  stop(): void {
    for (const stop of this.#stops.splice(0)) stop();
  }

  /** Begins to follow a command that is about to be sent. Nothing is stored until `keep`. */
  undertake(given: NewCommand): Undertaking {
    const sentAt = performance.timeOrigin + performance.now();
    const after = this.#services.store.journal.position(given.tenant);
    return this.#follow({ ...given, version: 1, holder: "", after, sentAt });
  }

  #follow(first: AcceptedCommand): Undertaking {
    const { commandId } = first;
    let record = { ...first, holder: this.#self };
    let state: "unkept" | "kept" | "closed" = "unkept";
    const write = (): Promise<void> =>
      this.#records
        .put(commandId, record)
        .catch((error: unknown) => this.#warn(error, "an accepted command was not stored"));
    const onProgress = (progress: Progress): void => {
      record = { ...record, progress };
      if (state === "kept") void write();
    };
    return {
      onProgress,
      keep: async () => {
        if (state !== "unkept") return;
        state = "kept";
        this.#followed.add(commandId);
        await write();
      },
      recover: async (ending) => {
        if (!isUnknown(ending)) return ending;
        const found = await this.#seek(() => record, onProgress);
        if (found && !isUnknown(found)) return found;
        return this.#leavesToNext(record) ? new Promise(ignore) : ending;
      },
      close: async (ending) => {
        state = "closed";
        try {
          const event = await this.#eventOf(record, ending);
          if (event) await this.#services.calls.publishDurably(event, commandId, record.tenant);
          await this.#records.delete(commandId);
        } catch (error) {
          this.#warn(error, "an accepted command was not closed");
        } finally {
          this.#followed.delete(commandId);
        }
      },
    };
  }

  /** Whether this daemon is stopping, and another may yet learn how the command ends. */
  #leavesToNext({ progress }: AcceptedCommand): boolean {
    const { lasting, cluster } = this.#options;
    if (this.#services.gateway.open || !lasting) return false;
    return cluster !== undefined || progress !== undefined;
  }

  /** Follows a command that was sent before to its end. Undefined if no switch can tell of it. */
  async #seek(
    latest: () => AcceptedCommand,
    onProgress: (progress: Progress) => void,
  ): Promise<Ending | undefined> {
    const { gateway, tenants } = this.#services;
    const left = (time: number | undefined): number | undefined =>
      time && Math.max(1, Math.ceil(time - Date.now()));
    for (let giveUpAt = performance.now() + SEEK_MS; gateway.open; ) {
      const { commandId, tenant, progress, timeoutAt, stopAt } = latest();
      const resumable = this.#resumableOf(progress);
      const principal = tenants.principal(tenant);
      if (principal === undefined) break;
      const [timeoutMs, stopMs] = [left(timeoutAt), left(stopAt)];
      const signal = stopMs === undefined ? undefined : AbortSignal.timeout(stopMs);
      try {
        const options = { principal, commandId, timeoutMs, signal, onProgress };
        return await gateway.resume(resumable, options);
      } catch (error) {
        // The holder that was following it has gone too, so the wait for another begins again.
        if (gateway.explain(error).code === "outcome_unknown")
          giveUpAt = performance.now() + SEEK_MS;
        if (performance.now() > giveUpAt) break;
        await sleep(RETRY_MS, undefined, { ref: false });
      }
    }
    return undefined;
  }

  async #eventOf(record: AcceptedCommand, ending: Ending): Promise<EventBody | undefined> {
    return record.closing && this.#closers.get(record.closing.kind)?.(ending, record);
  }

  async #sweep(): Promise<void> {
    const { cluster } = this.#options;
    // A daemon that has lost its own lease has lost sight of the others' too.
    if (!this.#services.gateway.open || (cluster && !(await cluster.isAlive(cluster.self)))) return;
    const orphans: AcceptedCommand[] = [];
    await forEachIn(this.#records, async (record) => {
      const { version, holder, closing } = record;
      // What a newer daemon stored is left for one that understands it.
      if (version !== 1 || (closing && !this.#closers.has(closing.kind))) return;
      if (holder === this.#self || !(await cluster?.isAlive(holder))) orphans.push(record);
    });
    const published = new ClosingEvents(this.#services.store, orphans);
    for (const record of orphans.sort((one, other) => one.sentAt - other.sentAt)) {
      if (this.#followed.has(record.commandId)) continue;
      this.#followed.add(record.commandId);
      this.#adopt(record, published)
        .catch((error: unknown) => this.#warn(error, "an accepted command was not taken up"))
        .finally(() => this.#followed.delete(record.commandId));
    }
  }

  async #adopt(record: AcceptedCommand, published: ClosingEvents): Promise<void> {
    const { commandId, slot } = record;
    const { idempotency } = this.#services;
    const lost = unknownEnding("The daemon stopped while the command ran.");
    // The daemon may have died between publishing the closing event and deleting the record.
    const earlier = await published.find(record);
    if (earlier) {
      if (slot && earlier.type === "command.completed")
        await idempotency.settle(slot, commandId, endingIn(earlier));
      return this.#records.delete(commandId);
    }
    const undertaking = this.#follow(record);
    void undertaking.keep();
    const ending = await undertaking.recover(lost);
    if (slot) await idempotency.settle(slot, commandId, ending);
    await undertaking.close(ending);
  }

  /** Gives undefined if the command saved nothing, or its plugin has been removed. */
  #resumableOf(progress: Progress | undefined): Resumable | undefined {
    const { name, fields } = Object(progress?.[COMMAND_KEY]);
    const type = this.#options.catalog.get(name);
    try {
      return type && progress && { command: construct(type, fields), progress };
    } catch {
      return undefined;
    }
  }

  #warn(error: unknown, message: string): void {
    const { logger, gateway } = this.#services;
    // What fails as the daemon stops is finished by the next.
    logger[gateway.open ? "warn" : "debug"]({ reason: messageOf(error) }, message);
  }
}
