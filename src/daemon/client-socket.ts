import type { WebSocket } from "ws";
import { CLOSE } from "../commander/rpc.js";
import { ignore } from "../errors.js";
import type { Logger } from "../log.js";
import type { Limits } from "./limits.js";

/** A client's WebSocket, which is cut off if the client stops reading or stops answering. */
export class ClientSocket {
  /** Resolves with the close code. */
  readonly closed: Promise<number>;
  readonly #socket: WebSocket;
  readonly #limits: Limits;
  readonly #log: (level: "info" | "warn", reason: string) => void;
  #heard = true;

  constructor(socket: WebSocket, principal: string, limits: Limits, logger: Logger) {
    this.#socket = socket;
    this.#limits = limits;
    this.#log = (level, reason) => logger[level]({ principal, reason }, "closing a client's socket");
    const pings = setInterval(() => this.#ping(), limits.pingMs);
    this.closed = new Promise((resolve) => socket.once("close", resolve));
    void this.closed.then(() => clearInterval(pings));
    // ws has already begun to close it, with the code for the fault: 1009 for a message that is too large.
    socket.on("error", (error) => this.#log("warn", error.message));
    for (const sign of ["pong", "ping", "message"]) {
      socket.on(sign, () => {
        this.#heard = true;
      });
    }
    socket.on("ping", () => this.#checkBacklog());
  }

  get open(): boolean {
    return this.#socket.readyState === this.#socket.OPEN;
  }

  /** Calls `listener` with each message until closing begins. */
  onMessage(listener: (text: string) => void): void {
    this.#socket.on("message", (data) => {
      if (this.open) listener(data.toString());
    });
  }

  send(text: string): void {
    this.#checkBacklog();
    if (this.open) this.#socket.send(text);
  }

  /** Resolves once everything sent has left this process, or the socket has closed. */
  async drained(): Promise<void> {
    if (!this.open || this.#socket.bufferedAmount === 0) return;
    // Frames are written in order, so this one's callback comes after all the others have gone.
    await new Promise((resolve) => this.#socket.ping(undefined, undefined, resolve)).then(ignore);
  }

  close(code: number, reason: string): void {
    if (!this.open) return;
    this.#log(code === CLOSE.shutdown || code === CLOSE.replaced ? "info" : "warn", reason);
    this.#socket.close(code, reason);
  }

  terminate(): void {
    this.#socket.terminate();
  }

  #checkBacklog(): void {
    if (this.#socket.bufferedAmount <= this.#limits.backlogBytes) return;
    this.close(CLOSE.tooSlow, "This client reads too slowly. Reconnect, and subscribe after the last seq received.");
  }

  #ping(): void {
    if (this.#heard) {
      this.#heard = false;
      if (this.open) this.#socket.ping();
    } else {
      this.#log("warn", "It did not answer a ping.");
      this.terminate();
    }
  }
}
