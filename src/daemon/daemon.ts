import { setImmediate as nextTurn } from "node:timers/promises";
import { getRequestListener } from "@hono/node-server";
import { catalogOf } from "../catalog/catalog.js";
import type { Middleware } from "../commander/dispatcher.js";
import { RPC_PATH } from "../commander/remote/rpc.js";
import { CallwireError } from "../errors.js";
import type { SocketCommander } from "../flow/commanders.js";
import { FLOW_HOUSEKEEPING } from "../flow/housekeeping.js";
import { SWITCH_FILE_COMMANDS } from "../freeswitch/media/switch-files.js";
import { type Logger, stderrLogger } from "../log.js";
import type { CommandClass } from "../protocol/define-command.js";
import type { Simulator } from "../simulator/index.js";
import { type Adapter, attachAdapters } from "./adapters/adapter.js";
import { telnyx } from "./adapters/telnyx/index.js";
import { openBackend } from "./backend/open-backend.js";
import { prepareFiles } from "./backend/prepare-files.js";
import { accessOf } from "./config/access.js";
import { DEFAULT_LIMITS, type Limits } from "./config/limits.js";
import { authorityOf, reachedAt } from "./config/listen-address.js";
import type { RELOADED_KEYS } from "./config/reload.js";
import { type Config, type ConfigInput, checkCommandNames, checkConfig } from "./config/schema.js";
import { consoleParts } from "./console/index.js";
import { AcceptedCommands } from "./core/accepted/accepted-commands.js";
import { acceptedCommandsIn } from "./core/accepted/record.js";
import { CallLogReader } from "./core/calls/call-log-reader.js";
import { CommandGateway } from "./core/command-gateway.js";
import { holdEvents } from "./core/early-events.js";
import { openFiles } from "./core/files/open-files.js";
import { Idempotency } from "./core/idempotency.js";
import { openRecords } from "./core/records.js";
import { RunningCommands } from "./core/running-commands.js";
import type { Services } from "./core/services.js";
import { DEFAULT_RETENTION_MS } from "./core/store.js";
import { TenantScheduler } from "./core/tenant-scheduler.js";
import { startDeliveries } from "./delivery/deliveries.js";
import { checkDeliveries, type DestinationType } from "./delivery/destination-types.js";
import { deliveryPaths } from "./delivery/routes.js";
import { httpApp } from "./http/app.js";
import { inTenantsTurn } from "./http/in-turn.js";
import { listenOn, renewCertificate, serverFor } from "./http/listener.js";
import { WebSocketEndpoint } from "./ws/server.js";

/** The APIs of other products that every daemon offers. */
export const ADAPTERS: readonly Adapter[] = [telnyx];

/**
 * The keys of the config file, less `plugins`, and what only code can give. With no `data`, nothing
 * is kept on disk.
 */
export interface DaemonOptions extends Omit<ConfigInput, "plugins"> {
  /** Commands of your own, offered beside the built-in ones. */
  readonly commands?: readonly CommandClass[] | undefined;
  /** Kinds of destination of your own, for tenants' `deliveries`. */
  readonly destinations?: readonly DestinationType[] | undefined;
  /** A pino logger. If unset, `info` and above go to standard error. */
  readonly logger?: Logger | undefined;
  /** Bounds to use in place of the default ones. */
  readonly limits?: Partial<Limits> | undefined;
  /** The simulator that `switches` names, which gives the console a phone. */
  readonly simulator?: Simulator | undefined;
}

/** A running daemon. */
export interface Daemon {
  /** Where clients connect: `ws://host:port/v1/ws`, or `wss://` with TLS. */
  readonly url: string;
  /** The port that it listens on. */
  readonly port: number;
  /** The operator token made for this run, if no tenants were configured. */
  readonly token: string | undefined;
  /** What clients' commands go through. A daemon with `nats` has none, and reading it throws. */
  readonly commander: SocketCommander;
  /**
   * Adds middleware. In a cluster it runs on the daemon that holds a command's switch, so add it on
   * every daemon.
   */
  use(middleware: Middleware): void;
  /**
   * Puts new tenants in force and reads the certificate again, dropping no call. If it throws,
   * nothing has changed.
   */
  reload(settings: Pick<ConfigInput, (typeof RELOADED_KEYS)[number]>): void;
  /**
   * Stops accepting, lets short commands finish, settles the rest, and closes the sockets. Calls
   * stay up.
   */
  close(): Promise<void>;
}

/**
 * Starts a daemon, and resolves once it is listening. A switch that is merely down is waited for
 * meanwhile.
 */
export function createDaemon(options: DaemonOptions = {}): Promise<Daemon> {
  return createDaemonWith(ADAPTERS, options);
}

/** Starts a daemon that has these adapters. If it cannot start, it closes what it had opened. */
export async function createDaemonWith(
  adapters: readonly Adapter[],
  options: DaemonOptions,
): Promise<Daemon> {
  const opened: Opened = [];
  return start(adapters, options, opened).catch(async (error: unknown) => {
    await closeAll(opened);
    throw error;
  });
}

/** The functions that close what a daemon has opened, in the order of opening. */
type Opened = (() => unknown)[];

async function closeAll(opened: Opened): Promise<void> {
  for (let close = opened.pop(); close; close = opened.pop()) await close();
}

/** Assembles a daemon from its parts. */
async function start(
  adapters: readonly Adapter[],
  options: DaemonOptions,
  opened: Opened,
): Promise<Daemon> {
  const {
    commands,
    destinations = [],
    limits,
    simulator,
    logger = daemonLogger(),
    ...settings
  } = options;
  const catalog = catalogOf(commands);
  const checked = (given: unknown): Config => {
    const valid = checkConfig(given, () => "createDaemon", adapters);
    checkCommandNames(valid, [...catalog.keys()], () => "createDaemon");
    return valid;
  };
  const config = checked(settings);
  if (config.plugins)
    throw new CallwireError("invalid_command", 'createDaemon takes "commands", not "plugins".');
  const { tenants: configs, token, address } = accessOf(config, logger);

  const { retentionHours = DEFAULT_RETENTION_MS / 3600_000, ...bounds } = config.journal ?? {};
  const days = config.callLog?.retentionDays;
  const adapterCommands = adapters.flatMap((adapter) => adapter.commands ?? []);
  const allCommands = new Map([
    ...catalogOf([...adapterCommands, ...SWITCH_FILE_COMMANDS, ...FLOW_HOUSEKEEPING]),
    ...catalog,
  ]);
  const scheduler = new TenantScheduler();
  const refusals = { inbound: 0, outbound: 0 };
  const backend = await openBackend({
    refusals,
    scheduler,
    config,
    tenants: configs,
    logger,
    onClose: (close) => opened.push(close),
    catalog: allCommands,
    retention: {
      retentionMs: retentionHours * 3600_000,
      callLogMs: days && days * 24 * 3600_000,
      ...bounds,
    },
  });
  const { store, tenants, calls } = backend;
  for (const adapter of adapters) await adapter.upgrade?.(backend);

  // These start before the switches are connected, so that they miss none of the first events.
  const releaseEvents = holdEvents(calls, logger);
  const attached = attachAdapters(adapters);
  const deliveries = await startDeliveries(
    { store, tenants, logger },
    destinations,
    attached.formatFor,
  );
  opened.push(() => deliveries.close());
  const preparedFiles = prepareFiles(backend, config, logger);
  const switches = await backend.connect(preparedFiles.middleware);
  opened.push(() => switches.close());
  const fileParts = preparedFiles.through(switches.sender);

  const offered = new Map([...catalogOf(FLOW_HOUSEKEEPING), ...catalog]);
  const gateway = new CommandGateway(switches.sender, offered, logger);
  const owed = acceptedCommandsIn(store);
  const isOwed = async (commandId: string) => (await owed.get(commandId)) !== undefined;
  const base = {
    logger,
    store,
    tenants,
    calls,
    gateway,
    scheduler,
    rates: backend.rates,
    limits: { ...DEFAULT_LIMITS, ...limits },
    idempotency: new Idempotency(store, logger, backend.holders, isOwed),
    switches: () => switches.switches(),
  };
  const { records, onEvent } = openRecords(base, fileParts.switches);
  const files = openFiles({ ...base, ...records }, fileParts);
  opened.push(() => files.close());
  const accepted = new AcceptedCommands(base, {
    catalog: allCommands,
    cluster: backend.holders,
    lasting: config.data !== undefined || config.nats !== undefined,
  });
  const services: Services = {
    ...base,
    ...records,
    files,
    catalog,
    callLog: new CallLogReader(store, logger),
    accepted,
    running: new RunningCommands(base, accepted),
    drain: (label, draining) => switches.drain(label, draining),
    whyNotReady() {
      if (!gateway.open) return "The daemon is shutting down.";
      const anyUp = switches.switches().some(({ up }) => up);
      const noSwitch = anyUp ? undefined : "No switch is connected. The log says why.";
      return switches.fault() ?? store.fault ?? noSwitch;
    },
  };
  const started = attached.start(services);
  releaseEvents([onEvent, ...started.flatMap((adapter) => adapter.onEvent ?? [])]);
  opened.push(() => {
    gateway.close();
    accepted.stop();
  });
  await accepted.start();
  const endpoint = new WebSocketEndpoint(services);
  const webConsole = consoleParts(services, config.defaults, simulator);
  const app = httpApp(services, {
    v1: [deliveries.routes, webConsole.v1],
    open: [...started.map(({ routes }) => routes), webConsole.open],
    adapters,
    openApiPaths: deliveryPaths(),
    deliveryStats: () => deliveries.stats(),
    sockets: () => endpoint.sockets,
    audios: () => endpoint.audios,
    pending: () => switches.pending(),
    refusals,
  });
  // By default Hono's listener replaces the global Request and Response, which belong to the
  // program that embeds the daemon.
  const server = serverFor(
    config.tls,
    inTenantsTurn(services, getRequestListener(app.fetch, { overrideGlobalObjects: false })),
  );
  server.on("upgrade", (request, stream, head) => endpoint.upgrade(request, stream, head));
  const port = await listenOn(server, address);
  preparedFiles.onListening({ ...address, port });
  server.on("error", (error) => logger.error({ err: error }, "a connection could not be accepted"));
  logger.info({ listen: authorityOf({ ...address, port }) }, "listening");
  opened.push(async () => {
    gateway.close();
    files.close();
    endpoint.endAudios();
    const stopped = new Promise((resolve) => server.close(resolve));
    await switches.close();
    // The commands that it has just settled are answered before their sockets close.
    await nextTurn();
    await endpoint.close();
    server.closeAllConnections();
    await stopped;
  });

  const authority = authorityOf({ host: reachedAt(address.host), port });
  let closing: Promise<void> | undefined;
  const daemon: Daemon = {
    url: `${config.tls ? "wss" : "ws"}://${authority}${RPC_PATH}`,
    port,
    token,
    get commander() {
      if (switches.commander) return switches.commander;
      throw new CallwireError(
        "invalid_command",
        "A daemon with nats has no one commander. Use daemon.use(middleware).",
      );
    },
    use: (middleware) => switches.use(middleware),
    reload(changes) {
      const next = checked({ tenants: changes.tenants, tls: changes.tls });
      checkDeliveries(next.tenants ?? {}, destinations);
      const empty = Object.keys(next.tenants ?? {}).length === 0;
      if (empty && !token)
        throw new CallwireError(
          "invalid_command",
          "The new config has no tenants. Keep at least one.",
        );
      renewCertificate(server, next.tls ?? config.tls);
      if (!empty) tenants.replace(next.tenants ?? {});
      logger.info({ tenants: tenants.configs.size }, "reloaded");
    },
    close: () => (closing ??= closeAll(opened).then(() => logger.info({}, "stopped"))),
  };
  // In a cluster `commander` is not enumerable, so that spreading or printing the daemon does not
  // throw.
  return Object.defineProperty(daemon, "commander", {
    enumerable: switches.commander !== undefined,
  });
}

/** The daemon's own logger: `info` and above, on standard error. */
export function daemonLogger(): Logger {
  return stderrLogger(process.env.CALLWIRE_LOG_LEVEL || "info");
}
