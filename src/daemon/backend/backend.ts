import type { Catalog } from "../../catalog/catalog.js";
import type { Middleware } from "../../commander/dispatcher.js";
import type { SocketCommander } from "../../flow/commanders.js";
import type { Logger } from "../../log.js";
import type { Config } from "../config/schema.js";
import type { TenantConfigs } from "../config/tenants.js";
import type { Refusals } from "../core/calls/overload.js";
import type { CommandSender } from "../core/command-gateway.js";
import type { FileStore } from "../core/files/file-store.js";
import type { Holders } from "../core/idempotency.js";
import type { Services } from "../core/services.js";

export interface BackendOptions {
  readonly config: Config;
  readonly tenants: TenantConfigs;
  /** Every command that may be sent, adapters' own among them. */
  readonly catalog: Catalog;
  readonly retention: {
    retentionMs: number;
    maxEvents?: number | undefined;
    maxBytes?: number | undefined;
    callLogMs?: number | undefined;
  };
  readonly logger: Logger;
  /** Where the calls that are refused for overload are counted. */
  readonly refusals: Refusals;
  readonly scheduler: Services["scheduler"];
  /** Registers what the daemon undoes when it stops, last first. */
  onClose(close: () => unknown): void;
}

/**
 * What differs between a standalone daemon and one of a cluster: where things are kept, and how
 * switches are reached.
 */
export interface Backend extends Pick<Services, "store" | "tenants" | "calls" | "rates"> {
  readonly holders?: Holders;
  readonly files: FileStore;
  /** The `host:port` of the switch that a call is on, if this daemon holds that switch. */
  switchOf(uuid: string): string | undefined;
  /** Connects to the switches, with this middleware in place. Events flow from here on. */
  connect(first?: Middleware): Promise<Switches>;
}

/** The daemon's way to every switch. */
export interface Switches extends Pick<Services, "switches" | "drain"> {
  readonly sender: CommandSender;
  /** Only a standalone daemon has one Commander for all its switches. */
  readonly commander?: SocketCommander;
  /** How many commands have not settled. */
  pending(): number;
  /** Why no switch can be reached, if that is not the switches' own doing. */
  fault(): string | undefined;
  use(middleware: Middleware): void;
  /** Lets short commands finish, and settles the rest. It may be called more than once. */
  close(): Promise<void>;
}
