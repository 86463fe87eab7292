export type { TenantConfig } from "./config-schema.js";
export { createDaemon, type Daemon, type DaemonOptions } from "./daemon.js";
export type { Journal, JournalEvent, JournalSpan } from "./journal.js";
export type { Limits } from "./limits.js";
export { MemoryJournal } from "./memory-journal.js";
export { freshToken, hashToken } from "./tenants.js";
