export { createDaemon, type Daemon, type DaemonOptions } from "./daemon.js";
export { type Attempt, Deliverable, DeliveryError, type DestinationType } from "./delivery/index.js";
export type { Limits } from "./limits.js";
export type { JournalEvent } from "./store/store.js";
export { freshToken, hashToken } from "./tenants.js";
