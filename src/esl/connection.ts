import type { Socket } from "node:net";
import { asError, CallwireError } from "../errors.js";
import type { SwitchEvent } from "../events.js";
import { Fifo } from "../fifo.js";
import { RoundRobin } from "../round-robin.js";
import { eventIn } from "./event.js";
import { type Frame, FrameParser, headerIn, notEsl } from "./parser.js";

/** The running command on whose behalf a request is made. */
export interface Requester {
  /** Once true, a request that is still waiting is not written. */
  readonly settled: boolean;
  /** The tenant for whom the command runs, if any. */
  readonly tenant?: string | undefined;
  /** Called as a request is written. */
  markSent(): void;
}

/** One request, and where its reply goes. */
export interface Request {
  readonly wire: string;
  readonly requester?: Requester | undefined;
  /** The switch may take any time over it, so silence meanwhile is no sign of a dead socket. */
  readonly slow?: boolean | undefined;
  resolve(reply: Frame): void;
  reject(error: CallwireError): void;
}

export interface ConnectionHandlers {
  onEvent?(event: SwitchEvent): void;
  /** A frame that is neither a reply nor an event, such as the greeting. */
  onNotice?(frame: Frame): void;
  onClose?(error: Error): void;
}

/**
 * The most requests written to one socket and not yet answered. Further ones wait in this process,
 * where they can still be withdrawn.
 */
export const MAX_IN_FLIGHT = 128;

const FENCED = "this process no longer holds the switch";

/** The text of a reply, whichever kind it is. */
export function replyText(reply: Frame): string {
  return reply.type === "api/response"
    ? reply.body.toString()
    : (headerIn(reply.head, "Reply-Text") ?? "");
}

/**
 * One socket to the switch, with its requests pipelined. Replies carry no id and come in order, so
 * a request keeps its place in the queue even after its sender has given up on it.
 */
export class Connection {
  handlers: ConnectionHandlers = {};
  readonly #socket: Socket;
  readonly #fence: (() => boolean) | undefined;
  /** Bounded by the Commander's limit on unsettled commands. */
  readonly #unsent = new RoundRobin<string | undefined, Request>();
  readonly #awaiting = new Fifo<Request>();
  /** When each of those was written. */
  readonly #writtenAt = new Fifo<number>();
  #slow = 0;
  #flushing = false;
  #heard = 0;
  #closedBy: Error | undefined;

  /**
   * `fence` is read before each write and each frame. Once it is false the connection closes
   * instead.
   */
  constructor(socket: Socket, fence?: () => boolean) {
    this.#fence = fence;
    this.#socket = socket.setNoDelay(true).setKeepAlive(true, 10_000);
    const parser = new FrameParser((frame) => this.#receive(frame));
    socket.on("data", (chunk: Buffer) => {
      this.#heard += chunk.length;
      try {
        parser.push(chunk);
      } catch (error) {
        this.close(asError(error));
      }
    });
    socket.on("drain", () => this.#flush());
    socket.on("error", (error) => this.close(error));
    socket.on("close", () => this.close(new Error("the switch closed the connection")));
  }

  /** The IP addresses of its two ends. */
  get addresses(): { local: string; remote: string } {
    // A server that listens on IPv6 too writes an IPv4 address in IPv6's form.
    const plain = (address = ""): string => address.replace(/^::ffff:(?=\d+\.)/, "");
    return { local: plain(this.#socket.localAddress), remote: plain(this.#socket.remoteAddress) };
  }

  /** How many requests have not been answered. */
  get load(): number {
    return this.#unsent.length + this.#awaiting.length;
  }

  /** Whether a slow request is waiting for its answer. */
  get blocked(): boolean {
    return this.#slow > 0;
  }

  /** The request whose reply is due next. */
  get oldest(): Request | undefined {
    return this.#awaiting.first;
  }

  /** How long that reply has been awaited, in milliseconds; 0 if none is due. */
  get waitedMs(): number {
    const writtenAt = this.#writtenAt.first;
    return writtenAt === undefined ? 0 : performance.now() - writtenAt;
  }

  /** How many bytes have been received. */
  get heard(): number {
    return this.#heard;
  }

  /** Queues a request. Those of one tenant keep their order, and tenants take turns. */
  send(request: Request, tenant?: string): void {
    if (this.#closedBy) return request.reject(neverSent(this.#closedBy));
    if (request.slow) this.#slow++;
    this.#unsent.push(tenant, request);
    this.#flushSoon();
  }

  /** Sends one request and gives its reply. */
  ask(wire: string): Promise<Frame> {
    return new Promise((resolve, reject) => this.send({ wire, resolve, reject }));
  }

  /**
   * Writes a blank line, which makes the switch look for events now and not at its next 20 ms poll.
   * Requests are written whole, so the line cannot land inside one.
   */
  wake(): void {
    if (this.#usable() && this.#socket.writableLength === 0) this.#socket.write("\n");
  }

  close(reason: Error): void {
    if (this.#closedBy) return;
    this.#closedBy = reason;
    // After a plain close the kernel goes on delivering what was written, perhaps behind the next
    // connection's requests.
    if (this.#awaiting.length > 0 && this.#socket.readyState === "open")
      this.#socket.resetAndDestroy();
    else this.#socket.destroy();
    this.handlers.onClose?.(reason);
    for (const request of this.#awaiting.drain()) request.reject(answerLost(reason));
    for (const request of this.#unsent.drain()) request.reject(neverSent(reason));
  }

  /** Everything sent in one turn of the event loop goes out in one write. */
  #flushSoon(): void {
    if (this.#flushing) return;
    this.#flushing = true;
    process.nextTick(() => {
      this.#flushing = false;
      this.#flush();
    });
  }

  #flush(): void {
    if (!this.#usable() || this.#socket.writableNeedDrain) return;
    let batch = "";
    while (this.#awaiting.length < MAX_IN_FLIGHT) {
      const request = this.#unsent.shift();
      if (request === undefined) break;
      if (request.requester?.settled) {
        if (request.slow) this.#slow--;
        request.reject(neverSent(new Error("its command had already settled")));
        continue;
      }
      request.requester?.markSent();
      this.#awaiting.push(request);
      this.#writtenAt.push(performance.now());
      batch += request.wire;
    }
    if (batch !== "") this.#socket.write(batch);
  }

  #usable(): boolean {
    if (this.#fence?.() === false) this.close(new Error(FENCED));
    return this.#closedBy === undefined;
  }

  #receive(frame: Frame): void {
    if (!this.#usable()) return;
    // A denied `api` is answered as a command/reply, so both kinds share one queue.
    if (frame.type === "api/response" || frame.type === "command/reply") {
      const request = this.#awaiting.shift();
      if (request === undefined) throw notEsl("a reply came that nothing had asked for");
      this.#writtenAt.shift();
      if (request.slow) this.#slow--;
      request.resolve(frame);
      if (this.#unsent.length > 0) this.#flushSoon();
      return;
    }
    const event = eventIn(frame);
    if (event) this.handlers.onEvent?.(event);
    else this.handlers.onNotice?.(frame);
  }
}

/** The error for a command that was not written, and is safe to retry. */
export function neverSent(reason: Error): CallwireError {
  const message = `The command was not sent: ${clause(reason)}. It is safe to retry.`;
  return new CallwireError("unavailable", message, { cause: reason });
}

/** The error for a command that was written, and whose outcome will not be heard. */
export function answerLost(reason: Error): CallwireError {
  const problem = `The command was sent, but its outcome was lost: ${clause(reason)}.`;
  const message = `${problem} Check the call before retrying.`;
  return new CallwireError("outcome_unknown", message, { cause: reason });
}

/** The error for a command that was written, and had no outcome within `ms`. */
export function timedOut(name: string, ms: number | undefined): CallwireError {
  const problem = `${name} had no outcome after ${ms} ms, and is being stopped.`;
  return new CallwireError(
    "timeout",
    `${problem} It may have run: check the call before retrying.`,
  );
}

function clause(reason: Error): string {
  return reason.message.replace(/\.$/, "");
}
