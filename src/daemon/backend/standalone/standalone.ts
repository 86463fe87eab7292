import { named } from "../../../commander/routing.js";
import { Tenants } from "../../config/tenants.js";
import { Calls } from "../../core/calls/calls.js";
import { localLimits } from "../../core/calls/dial-limits.js";
import { CommandRates } from "../../core/command-rates.js";
import type { DaemonCommander } from "../../core/daemon-commander.js";
import type { Backend, BackendOptions } from "../backend.js";
import { connectSwitches, switchUrlsOf } from "../connect-switches.js";
import { drainsIn } from "../drains.js";
import { FolderFiles } from "./folder-files.js";
import { openSqliteStore } from "./sqlite.js";

/** A daemon that runs alone: it keeps things in SQLite, and holds every switch. */
export async function openStandalone(options: BackendOptions): Promise<Backend> {
  const { config, logger } = options;
  const store = await openSqliteStore({ folder: config.data, ...options.retention, logger });
  options.onClose(() => store.close());
  const tenants: Tenants = new Tenants(
    options.tenants,
    (uuid) => calls.find(uuid),
    () => calls.held(),
  );
  const calls = new Calls({
    store,
    logger,
    ownerOfNumber: (number) => tenants.ownerOfNumber(number),
  });
  await calls.load();
  const drains = drainsIn(store);
  const files = new FolderFiles(config.data);
  options.onClose(() => files.close());
  let connected: DaemonCommander | undefined;

  return {
    store,
    tenants,
    calls,
    files,
    switchOf: (uuid) => connected?.switchOf(uuid),
    rates: new CommandRates(tenants),
    async connect(first) {
      const limits = localLimits(tenants, calls);
      const commander = await connectSwitches(switchUrlsOf(config), {
        config,
        calls,
        limits,
        refusals: options.refusals,
        logger,
      });
      options.onClose(() => commander.close());
      connected = commander;
      if (first) commander.use(first);
      const labels = commander.switches().map((status) => ({ label: status.switch }));
      for (const { label } of labels) if (await drains.has(label)) commander.drain(label, true);
      return {
        commander,
        sender: commander,
        switches: () => commander.switches(),
        async drain(label, draining) {
          await drains.set(named(labels, label).label, draining);
          commander.drain(label, draining);
        },
        pending: () => commander.pending,
        fault: () => undefined,
        use: (middleware) => void commander.use(middleware),
        close: () => commander.close(),
      };
    },
  };
}
