import { once } from "node:events";
import { createServer, type Server } from "node:http";
import { setImmediate as nextTurn } from "node:timers/promises";
import { getRequestListener } from "@hono/node-server";
import { RPC_PATH } from "../commander/rpc.js";
import type { SocketOptions } from "../commander/socket-dispatcher.js";
import { CallwireError, hasCode } from "../errors.js";
import { catalogOf } from "../flow/catalog.js";
import { SocketCommander } from "../flow/commanders.js";
import { type Logger, stderrLogger } from "../log.js";
import type { CommandClass } from "../protocol/define-command.js";
import { type Config, checkCommandNames, checkConfig } from "./config-schema.js";
import { httpRoutes } from "./http.js";
import type { Journal } from "./journal.js";
import { DEFAULT_LIMITS, type Limits } from "./limits.js";
import {
  authorityOf,
  DEFAULT_LISTEN,
  isLoopback,
  type ListenAddress,
  LOOPBACK,
  parseListen,
} from "./listen-address.js";
import { MemoryJournal } from "./memory-journal.js";
import { Switchboard } from "./switchboard.js";
import { freshToken, hashToken, Tenants } from "./tenants.js";
import { WebSocketGate } from "./websocket.js";

/** The keys of the config file, with `commands` in place of `plugins`, and what only code can give. */
export interface DaemonOptions extends Omit<Config, "plugins"> {
  /** Commands of your own, offered beside the built-in ones. */
  readonly commands?: readonly CommandClass[] | undefined;
  /** A pino logger. If unset, `info` and above go to standard error. */
  readonly logger?: Logger | undefined;
  /** Where events are kept; the latest 100,000, in memory, if unset. */
  readonly journal?: Journal | undefined;
  readonly limits?: Partial<Limits> | undefined;
}

/** A running daemon. */
export interface Daemon {
  /** `ws://host:port/v1/ws`. */
  readonly url: string;
  readonly port: number;
  /** The operator token made for this run, if no tenants were configured. */
  readonly token: string | undefined;
  /** What clients' commands go through, for adding middleware. */
  readonly commander: SocketCommander;
  /** Stops accepting, lets short commands finish, settles the rest, and closes the sockets. Calls stay up. */
  close(): Promise<void>;
}

const DEFAULT_SWITCH = "esl://127.0.0.1:8021";
/** TCP connections of every kind, those not yet authenticated among them. */
const MAX_CONNECTIONS = 20_000;
const HEADERS_TIMEOUT_MS = 10_000;

/** Starts a daemon, and resolves once it is listening. A switch that is merely down is waited for meanwhile. */
export async function createDaemon(options: DaemonOptions = {}): Promise<Daemon> {
  const { commands, limits, journal = new MemoryJournal(), logger = daemonLogger(), ...settings } = options;
  const config = checkConfig(settings, () => "createDaemon");
  if (config.plugins) throw new CallwireError("invalid_command", 'createDaemon takes "commands", not "plugins".');
  const catalog = catalogOf(commands);
  checkCommandNames(config, [...catalog.keys()], () => "createDaemon");
  const { tenants, token, address } = accessOf(config, logger);

  const commander = await reach(config.switches?.[0] ?? DEFAULT_SWITCH, { logger, defaults: config.defaults });
  commander.onEvent((event) => {
    journal.append(event).catch((error: unknown) => logger.error({ err: error }, "an event was not journalled"));
  });
  const switchboard = new Switchboard(commander, catalog, logger);
  const gate = new WebSocketGate(tenants, { switchboard, journal, limits: { ...DEFAULT_LIMITS, ...limits } }, logger);
  const routes = httpRoutes({
    whyNotReady() {
      if (!switchboard.open) return "The daemon is shutting down.";
      return commander.switches().some(({ up }) => up) ? undefined : "No switch is connected. The log says why.";
    },
  });
  // By default the adapter replaces the global Request and Response, which belong to the program that embeds us.
  const listener = getRequestListener(routes.fetch, { overrideGlobalObjects: false });
  const server = createServer({ headersTimeout: HEADERS_TIMEOUT_MS }, listener);
  server.maxConnections = MAX_CONNECTIONS;
  server.on("upgrade", (request, stream, head) => gate.upgrade(request, stream, head));

  const port = await listen(server, address).catch(async (error: unknown) => {
    await commander.close();
    throw error;
  });
  server.on("error", (error) => logger.error({ err: error }, "a connection could not be accepted"));
  const url = `ws://${authorityOf({ host: REACHED_AT[address.host] ?? address.host, port })}${RPC_PATH}`;
  logger.info({ listen: authorityOf({ ...address, port }) }, "listening");

  const shutDown = async (): Promise<void> => {
    switchboard.close();
    const stopped = new Promise((resolve) => server.close(resolve));
    await commander.close();
    // The commands that it has just settled are answered before their sockets close.
    await nextTurn();
    await gate.close();
    server.closeAllConnections();
    await stopped;
    logger.info({}, "stopped");
  };
  let closing: Promise<void> | undefined;
  return { url, port, token, commander, close: () => (closing ??= shutDown()) };
}

/** A wildcard is an address to listen on, not one to connect to. */
const REACHED_AT: { [host: string]: string } = { "0.0.0.0": LOOPBACK, "::": "::1" };

function daemonLogger(): Logger {
  return stderrLogger(process.env.CALLWIRE_LOG_LEVEL || "info");
}

/** Who gets in, and where. With no tenants that is one fresh operator, on this machine only. */
function accessOf(config: Config, logger: Logger): { tenants: Tenants; token?: string; address: ListenAddress } {
  const { tenants = {}, listen = "" } = config;
  const address = parseListen(listen) ?? DEFAULT_LISTEN;
  if (Object.keys(tenants).length > 0) return { tenants: new Tenants(tenants), address };
  const local = isLoopback(address.host);
  if (!local) logger.warn({ listen }, "listening on loopback only: configure tenants to listen on another address");
  const token = freshToken();
  return {
    tenants: new Tenants({ operator: { tokens: [hashToken(token)], operator: true } }),
    token,
    address: local ? address : { ...address, host: LOOPBACK },
  };
}

/** Waiting cures a switch that is down, but not a wrong password or an ACL, so the first attempt may fail. */
async function reach(url: string, options: SocketOptions): Promise<SocketCommander> {
  try {
    return await SocketCommander.connect(url, options);
  } catch (error) {
    if (!hasCode(error, "unavailable")) throw error;
    return SocketCommander.connect(url, { ...options, waitForSwitch: true });
  }
}

const LISTEN_FAULTS: { [code: string]: string } = {
  EADDRINUSE: "the port is in use. Stop the program that has it, or choose another with --listen HOST:PORT",
  EACCES: "this user may not use that port. Choose one above 1023",
  EADDRNOTAVAIL: "that is not an address of this machine",
  ENOTFOUND: "the host name does not resolve",
};

async function listen(server: Server, address: ListenAddress): Promise<number> {
  try {
    await once(server.listen(address), "listening");
  } catch (cause) {
    const code = String(Reflect.get(Object(cause), "code"));
    const message = `Cannot listen on ${authorityOf(address)}: ${LISTEN_FAULTS[code] ?? code}.`;
    throw new CallwireError("unavailable", message, { cause });
  }
  const bound = server.address();
  return typeof bound === "object" && bound ? bound.port : address.port;
}
