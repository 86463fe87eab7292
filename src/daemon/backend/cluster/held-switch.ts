import { setImmediate as nextTurn, setTimeout as sleep } from "node:timers/promises";
import type { Middleware } from "../../../commander/dispatcher.js";
import { parseSwitchUrl } from "../../../esl/address.js";
import { deferred } from "../../../promises.js";
import type { Tenants } from "../../config/tenants.js";
import { Calls } from "../../core/calls/calls.js";
import type { CallListener } from "../../core/calls/directory.js";
import type { DaemonCommander } from "../../core/daemon-commander.js";
import type { Store } from "../../core/store.js";
import type { BackendOptions } from "../backend.js";
import { connectSwitches } from "../connect-switches.js";
import { OfferedAudios } from "./audio-relay.js";
import { reserveCallIds } from "./call-ids.js";
import { holderApiFor, serveHolderApi } from "./holder-api.js";
import type { HolderApi, HolderStatus } from "./messages.js";
import type { Nats } from "./nats/connect.js";
import type { Lease } from "./nats/lease.js";
import { SharedLimits } from "./shared-limits.js";
import { Outgoing, type Standby } from "./succession.js";
import type { UsageBucket } from "./usage-bucket.js";

/**
 * How long a holder that is leaving waits for its events to be durable, so that the next finds
 * them.
 */
const WRITE_WAIT_MS = 1000;

export interface HeldSwitchOptions
  extends Pick<BackendOptions, "config" | "catalog" | "logger" | "scheduler" | "refusals"> {
  readonly nats: Nats;
  readonly store: Store;
  readonly tenants: Tenants;
  readonly usageBucket: UsageBucket;
  /** The middleware added with `daemon.use`. The list grows as more is added. */
  readonly middleware: readonly Middleware[];
  readonly onEvent: CallListener;
}

/**
 * One term of holding one switch, from getting its lease until giving it up. It connects to the
 * switch, keeps the record of its calls, and answers other daemons for it. `SwitchElector` makes
 * one each time it wins a lease.
 */
export class HeldSwitch {
  readonly calls: Calls;
  readonly audios: OfferedAudios;
  /** The elector resolves this to end the term before the lease is lost. */
  readonly resignation = deferred();
  /** While this is set, as from the cut of a handover, it takes no request. */
  suspended = false;
  readonly #url: string;
  readonly #label: string;
  readonly #lease: Lease;
  readonly #options: HeldSwitchOptions;
  #commander: DaemonCommander | undefined;
  #holderApi: HolderApi | undefined;
  /** What stops listening when the term is over. */
  readonly #stops: (() => void)[] = [];
  #serial = 0;
  #over = false;
  #handedOver = false;

  constructor(url: string, lease: Lease, options: HeldSwitchOptions) {
    const { store, logger, tenants } = options;
    this.#url = url;
    this.#label = parseSwitchUrl(url).label;
    this.#lease = lease;
    this.#options = options;
    this.calls = new Calls({
      store,
      logger,
      ownerOfNumber: (number) => tenants.ownerOfNumber(number),
      shared: { switch: this.#label, fence: this.isValid },
    });
    this.calls.onEvent(options.onEvent);
    this.audios = new OfferedAudios(options.nats);
  }

  /** Whether this daemon may still act on the switch. Once false, it stays so. */
  readonly isValid = (): boolean => !this.#over && this.#lease.valid;

  /** The answers for this switch. Undefined until its calls are taken up, and after the term. */
  get holderApi(): HolderApi | undefined {
    return this.isValid() && !this.suspended ? this.#holderApi : undefined;
  }

  readonly status = (): HolderStatus => {
    const {
      up = false,
      reason,
      warnings,
    } = this.#commander?.switches()[0] ?? { reason: "A daemon is taking it over." };
    return { serial: ++this.#serial, up, reason, warnings, load: this.calls.live.size };
  };

  get term(): string {
    return this.#lease.term;
  }

  /** Whether the term has ended, or is ending, in favour of a chosen successor. */
  get handedOver(): boolean {
    return this.#handedOver;
  }

  /** This term's side of a handover. Undefined unless it is serving. */
  outgoing(): Outgoing | undefined {
    if (!this.#commander || !this.holderApi) return undefined;
    return new Outgoing(this.#commander, this.#label, () => this.holderApi !== undefined);
  }

  /** Ends the term, once the successor has what `Outgoing.cut` gave. */
  handOver(): void {
    this.#handedOver = true;
    this.resignation.resolve();
  }

  /**
   * Connects to the switch and takes up its calls. `close` must follow, whether or not it succeeds.
   */
  async open(standby?: Standby): Promise<void> {
    const { config, logger, store, tenants, usageBucket, middleware } = this.#options;
    const { calls } = this;
    standby?.fenceBy(this.isValid);
    this.#commander = standby?.commander;
    await calls.load();
    if (standby) await calls.loadEnded(standby.ended);
    if (!this.isValid()) return;
    const label = this.#label;
    const shared = new SharedLimits({ label, usageBucket, tenants, calls, fence: this.isValid });
    this.#stops.push(tenants.onChange(() => shared.recount()));
    const limits = reserveCallIds(store, label, calls, shared);
    const commander = await connectSwitches([this.#url], {
      config,
      calls,
      limits,
      refusals: this.#options.refusals,
      logger,
      fence: this.isValid,
      standby,
    });
    this.#commander = commander;
    for (const added of middleware) commander.use(added);
    this.#holderApi = holderApiFor(commander, this, this.#options);
    this.#stops.push(serveHolderApi(this.#lease, () => this.holderApi, this.#options));
  }

  use(middleware: Middleware): void {
    // Until then, `open` has yet to add the whole list.
    if (this.#holderApi) this.#commander?.use(middleware);
  }

  /** Gives the switch up, after letting short commands finish if the lease is still valid. */
  async close(): Promise<void> {
    const { nats, store } = this.#options;
    this.#holderApi = undefined;
    if (!nats.up) this.#over = true;
    this.audios.close();
    await this.#commander?.close();
    // Closing has settled the remaining commands. This lets the callbacks that publish their
    // answers and events run before the wait for the store.
    await nextTurn();
    const deadline = performance.now() + WRITE_WAIT_MS;
    while (this.isValid() && store.queued > 0 && performance.now() < deadline) await sleep(10);
    this.#over = true;
    for (const stop of this.#stops) stop();
    await this.#lease.release();
  }
}
