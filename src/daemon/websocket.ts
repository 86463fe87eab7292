import { type IncomingMessage, STATUS_CODES } from "node:http";
import type { Duplex } from "node:stream";
import { WebSocketServer } from "ws";
import { CLOSE, DAEMON_HEADER, MAX_MESSAGE_BYTES, RPC_PATH } from "../commander/rpc.js";
import { ERROR_CODES, type ErrorCode, ignore } from "../errors.js";
import type { Logger } from "../log.js";
import { ClientSocket } from "./client-socket.js";
import { Peer, type Services } from "./peer.js";
import { PROBLEM_TYPE, problemBody } from "./problem.js";
import { Sessions } from "./sessions.js";
import type { Tenants } from "./tenants.js";

/** What one tenant has open. */
interface Presence {
  readonly sockets: Set<ClientSocket>;
  readonly sessions: Sessions;
}

/** Admits clients to `/v1/ws`. */
export class WebSocketGate {
  readonly #server = new WebSocketServer({ noServer: true, clientTracking: false, maxPayload: MAX_MESSAGE_BYTES });
  readonly #present = new Map<string, Presence>();
  readonly #tenants: Tenants;
  readonly #services: Services;
  readonly #logger: Logger;

  constructor(tenants: Tenants, services: Services, logger: Logger) {
    this.#tenants = tenants;
    this.#services = services;
    this.#logger = logger;
    this.#server.on("headers", (headers) => headers.push(`${DAEMON_HEADER}: 1`));
  }

  /** Handles an HTTP server's `upgrade` event. */
  upgrade(request: IncomingMessage, stream: Duplex, head: Buffer): void {
    const { limits, switchboard } = this.#services;
    // The HTTP server has let go of the socket, and an unheard reset would end the process.
    stream.on("error", ignore);
    const refuse = (code: ErrorCode, detail: string, status: number = ERROR_CODES[code].http): void => {
      this.#logger.warn({ address: request.socket.remoteAddress, code, reason: detail }, "refused a socket");
      stream.end(refusal(status, code, detail), () => stream.destroy());
    };
    if (request.url?.split("?")[0] !== RPC_PATH)
      return refuse("invalid_command", `The WebSocket is at ${RPC_PATH}.`, 404);
    const principal = this.#tenants.authenticate(request.headers.authorization);
    if (!principal)
      return refuse("unauthenticated", 'Send "Authorization: Bearer <token>" with a token that it knows.');
    if (!switchboard.open) return refuse("unavailable", "The daemon is shutting down.");
    const { sockets, sessions } = this.#presenceOf(principal.name);
    if (sockets.size >= limits.socketsPerTenant) {
      return refuse("overloaded", `${principal.name} already has ${sockets.size} sockets open. Close one.`);
    }
    this.#server.handleUpgrade(request, stream, head, (webSocket) => {
      const socket = new ClientSocket(webSocket, principal.name, limits, this.#logger);
      new Peer(socket, principal, sessions, this.#services);
      sockets.add(socket);
      void socket.closed.then(() => sockets.delete(socket));
    });
  }

  /** Closes every socket with a reason, and drops those whose clients do not respond in time. */
  async close(): Promise<void> {
    const sockets = [...this.#present.values()].flatMap((presence) => [...presence.sockets]);
    for (const socket of sockets) socket.close(CLOSE.shutdown, "The daemon is shutting down.");
    const deadline = setTimeout(() => {
      for (const socket of sockets) socket.terminate();
    }, this.#services.limits.farewellMs);
    await Promise.all(sockets.map((socket) => socket.closed));
    clearTimeout(deadline);
  }

  #presenceOf(name: string): Presence {
    const presence = this.#present.get(name) ?? { sockets: new Set(), sessions: new Sessions(this.#services.limits) };
    this.#present.set(name, presence);
    return presence;
  }
}

function refusal(status: number, code: ErrorCode, detail: string): string {
  const body = problemBody(status, code, detail);
  const head = [
    `HTTP/1.1 ${status} ${STATUS_CODES[status]}`,
    "Connection: close",
    `Content-Type: ${PROBLEM_TYPE}`,
    `Content-Length: ${Buffer.byteLength(body)}`,
    `${DAEMON_HEADER}: 1`,
    ...(code === "unauthenticated" ? ["WWW-Authenticate: Bearer"] : []),
  ];
  return `${head.join("\r\n")}\r\n\r\n${body}`;
}
