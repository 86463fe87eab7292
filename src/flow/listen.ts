import { once } from "node:events";
import { createServer, type Socket } from "node:net";
import { setTimeout as delay } from "node:timers/promises";
import { speechToText } from "../audio/transcriber/speech-to-text.js";
import type { Middleware } from "../commander/dispatcher.js";
import { countryOption } from "../commander/options.js";
import { connectionOptions, type SocketOptions } from "../commander/socket/socket-dispatcher.js";
import { CallwireError, ignore, messageOf } from "../errors.js";
import { OutboundConnection } from "../esl/outbound-connection.js";
import type { CallDetails } from "../events.js";
import { callDetailsOf } from "../freeswitch/call-details.js";
import { describeCall, progressIn } from "../freeswitch/live-calls.js";
import { stderrLogger } from "../log.js";
import { SocketCommander } from "./commanders.js";
import type { Flow } from "./interfaces.js";
import { runFlow } from "./run-flow.js";

/** Where to listen, and the options of each call's Commander. */
export interface ListenOptions
  extends Omit<SocketOptions, "commandSockets" | "waitForSwitch" | "overload"> {
  /** 127.0.0.1 if unset. The switch does not log in, so listen only where it alone can reach. */
  readonly host?: string | undefined;
  /** The port to listen on; 0 picks a free one. */
  readonly port: number;
  /** The most calls at once, beyond which the switch's connection is refused; 10,000 if unset. */
  readonly maxCalls?: number | undefined;
  /** Middleware to add to each call's Commander. */
  readonly middleware?: readonly Middleware[] | undefined;
}

/** A server for the dialplan's `socket` application. */
export interface CallServer {
  /** The port that it listens on. */
  readonly port: number;
  /** Stops listening and drops each call's socket, at which the call goes on with its dialplan. */
  close(): Promise<void>;
}

/** Lets `listen` put a Commander on a socket that the switch opened, which users cannot do. */
class CallCommander extends SocketCommander {
  static on(connection: OutboundConnection, options: SocketOptions): Promise<CallCommander> {
    return new CallCommander(connection, options).open();
  }

  /**
   * The details of the socket's call. The switch's greeting cannot tell a header's own `%41` from
   * an escaped `A`, so a call that has headers is asked for them again.
   */
  async detailsOf({ channel, label, uuid }: OutboundConnection): Promise<CallDetails> {
    const details = callDetailsOf(channel);
    if (Object.keys(details.headers).length === 0) return details;
    const exact = await this.switchAt(label).ask(describeCall(uuid)).then(progressIn).catch(ignore);
    return { ...details, headers: exact?.headers ?? details.headers };
  }
}

/**
 * How long commands may take to wind up after their call has ended, and how often that is checked.
 */
const WIND_UP_MS = 2000;
const WIND_UP_POLL_MS = 10;

/**
 * Waits for commands that still have requests to make after their call has ended, such as a
 * sensitive gather that must restore the call's partner.
 */
async function lastCommands(commander: SocketCommander): Promise<void> {
  for (let ms = 0; commander.pending > 0 && ms < WIND_UP_MS; ms += WIND_UP_POLL_MS)
    await delay(WIND_UP_POLL_MS);
}

/** Runs a flow for each call that the dialplan hands over with `socket HOST:PORT async full`. */
export async function listen(options: ListenOptions, flow: Flow): Promise<CallServer> {
  const {
    host = "127.0.0.1",
    port,
    maxCalls = 10_000,
    middleware = [],
    logger = stderrLogger(),
  } = options;
  if (typeof flow !== "function" || !Number.isInteger(port) || port < 0 || port > 65_535) {
    throw new CallwireError(
      "invalid_command",
      "Write listen({ port }, flow), with a port from 0 to 65535.",
    );
  }
  const settings = connectionOptions(options);
  const country = countryOption(options.country);
  // A wrong option is refused now, and not at the first call.
  speechToText(options.transcriber);
  const closers = new Map<Socket, () => unknown>();

  async function serve(socket: Socket): Promise<void> {
    const connection = new OutboundConnection(socket, settings);
    closers.set(socket, () => connection.close());
    socket.once("close", () => closers.delete(socket));
    const commander = await CallCommander.on(connection, { ...options, logger, country });
    if (closers.has(socket)) closers.set(socket, () => commander.close());

    const uuid = connection.uuid;
    const cause = new Promise<string>((resolve) => {
      const lost = (): void => resolve("UNKNOWN");
      commander.onEvent((event) => {
        if (event.type === "call.hangup" && event.uuid === uuid) resolve(event.cause);
        else if (event.type === "switch.down") lost();
      }, lost);
      // The call may have ended before the subscription began, in which case this fails.
      commander.call(uuid).getVariable("uuid").catch(lost);
    });
    // Middleware is added only now, so that it does not see the check above as the flow's command.
    for (const layer of middleware) commander.use(layer);
    const running = runFlow(commander, flow, { uuid, ...(await commander.detailsOf(connection)) });
    running.end(await cause);
    await running.finished;
    await lastCommands(commander);
    await commander.close();
  }

  const server = createServer((socket) => {
    serve(socket).catch((error: unknown) =>
      logger.warn({ reason: messageOf(error) }, "a call's socket was not taken"),
    );
  });
  server.maxConnections = maxCalls;
  server.on("drop", () =>
    logger.warn({ maxCalls }, "a call's socket was refused: maxCalls is reached"),
  );
  await once(server.listen(port, host), "listening").catch((error: unknown) => {
    const problem = `Cannot listen on ${host}:${port} (${messageOf(error)}).`;
    throw new CallwireError("unavailable", `${problem} Choose another address.`, { cause: error });
  });
  server.on("error", (error) =>
    logger.error({ err: error }, "the call server failed to accept a socket"),
  );

  const address = server.address();
  return {
    port: typeof address === "object" && address ? address.port : port,
    async close() {
      const closed = new Promise((resolve) => server.close(resolve));
      await Promise.all([...closers.values()].map((close) => close()));
      await closed;
    },
  };
}
