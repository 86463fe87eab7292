import { availableParallelism } from "node:os";
import { ignore } from "../errors.js";
import type { SwitchEvent } from "../events.js";
import type { Connection, Request } from "./connection.js";
import { Waker } from "./waker.js";

/**
 * Keeps a group of requests, usually one call's, in order. The switch keeps order only within a
 * socket, so while any of them is unanswered the next takes the same socket.
 */
export interface SocketAffinity {
  connection: Connection | undefined;
  /** The tenant in whose queue they wait. A later one joins it, whoever sends that. */
  tenant?: string | undefined;
  unanswered: number;
  /** Called when its last request has been answered or lost. */
  onAnswered(): void;
}

/** An affinity for requests that belong together, but to no call. */
export function newAffinity(): SocketAffinity {
  return { connection: undefined, unanswered: 0, onAnswered: ignore };
}

export interface SocketPoolOptions {
  /**
   * The switch counts as gone when a socket has been silent for this long, although it was asked
   * something.
   */
  readonly heartbeatMs: number;
  readonly wake: boolean;
  onEvent(event: SwitchEvent): void;
  onClose(reason: Error): void;
}

/** A tenant that has this many requests unanswered is sending a burst. */
const BURST = 2;
/** This many unanswered requests keep every socket that they are on at work. */
const FLOOD = 48;
/** How many checks are made per heartbeat deadline. An idle socket is pinged at the second. */
const CHECKS = 5;
/** The share of the deadline that the checks fill. Timers run late, and settling takes time too. */
const HEADROOM = 0.97;
/**
 * For how many checks a slow request that nobody awaits any more may keep its socket silent. It
 * comes to about 12 deadlines.
 */
const ABANDONED_CHECKS = 60;
/**
 * Every user may send this, whatever `esl-allowed-api` says, and any reply at all is a sign of
 * life.
 */
const PING = "api uptime\n\n";

/**
 * The sockets to one switch: one for events and up to four for commands. If any of them fails they
 * all close, because commands cannot be followed across a gap in the events.
 */
export class SocketPool {
  readonly waker: Waker | undefined;
  readonly #commands: readonly [Connection, ...Connection[]];
  readonly #silences: Map<Connection, { heard: number; checks: number }>;
  readonly #options: SocketPoolOptions;
  readonly #heartbeat: NodeJS.Timeout;
  /** How many requests of each tenant have not been answered. */
  readonly #unanswered = new Map<string, number>();
  /** Over how many sockets a flood of quick requests is spread. */
  readonly #width: number;
  #closed = false;

  constructor(
    events: Connection,
    commands: readonly [Connection, ...Connection[]],
    options: SocketPoolOptions,
  ) {
    this.#commands = commands;
    this.#options = options;
    this.#width = widthOf(commands);
    this.#silences = new Map(
      [events, ...commands].map((connection) => [connection, { heard: 0, checks: 0 }]),
    );
    this.waker = options.wake ? new Waker(events) : undefined;
    this.#heartbeat = setInterval(() => this.#check(), (options.heartbeatMs * HEADROOM) / CHECKS);
    const onClose = (reason: Error): void => this.close(reason);
    for (const connection of commands) connection.handlers = { onClose };
    events.handlers = { onClose, onEvent: options.onEvent };
  }

  /** The IP addresses of the two ends of its sockets. */
  get addresses(): Connection["addresses"] {
    return this.#commands[0].addresses;
  }

  /**
   * How long the switch is taking over requests, in milliseconds. One request can hold up a socket
   * while the switch has time to spare, so the slowest socket is left out, as is any that has a
   * request known to be slow.
   */
  get replyLagMs(): number {
    const waits = this.#commands.map((each) => (each.blocked ? 0 : each.waitedMs));
    return waits.sort((a, b) => b - a)[1] ?? 0;
  }

  send(request: Request, affinity?: SocketAffinity): void {
    const tenant = affinity?.connection ? affinity.tenant : request.requester?.tenant;
    const connection = affinity?.connection ?? this.#choose(request.slow === true, tenant);
    if (affinity === undefined && tenant === undefined) return connection.send(request);
    this.#count(tenant, 1);
    if (affinity) {
      affinity.connection = connection;
      affinity.tenant = tenant;
      affinity.unanswered++;
    }
    const leaving =
      <T>(settle: (outcome: T) => void) =>
      (outcome: T): void => {
        this.#count(tenant, -1);
        if (affinity && --affinity.unanswered === 0) {
          affinity.connection = undefined;
          affinity.onAnswered();
        }
        settle(outcome);
      };
    const [resolve, reject] = [leaving(request.resolve), leaving(request.reject)];
    connection.send({ ...request, resolve, reject }, tenant);
  }

  close(reason: Error): void {
    if (this.#closed) return;
    this.#closed = true;
    clearInterval(this.#heartbeat);
    this.waker?.stop();
    this.#options.onClose(reason);
    for (const connection of this.#silences.keys()) connection.close(reason);
  }

  #count(tenant: string | undefined, change: number): void {
    if (tenant === undefined) return;
    this.#unanswered.set(tenant, (this.#unanswered.get(tenant) ?? 0) + change);
  }

  /**
   * Chooses the least busy socket. A socket serves one request at a time, so slow requests stay off
   * the first socket, and the others avoid any socket that has a slow one. A tenant's burst stays
   * off the first too, which leaves other tenants a socket with no queue.
   */
  #choose(slow: boolean, tenant: string | undefined): Connection {
    const [first] = this.#commands;
    const bursts = tenant !== undefined && (this.#unanswered.get(tenant) ?? 0) >= BURST;
    let best: Connection | undefined;
    const flooded = !slow && this.#commands.reduce((sum, { load }) => sum + load, 0) >= FLOOD;
    let choices = flooded ? this.#width : this.#commands.length;
    for (const connection of this.#commands) {
      const eligible = connection === first ? !slow && !bursts : slow || !connection.blocked;
      if (!eligible) continue;
      if (best === undefined || connection.load < best.load) best = connection;
      if (--choices === 0) break;
    }
    return best ?? first;
  }

  /**
   * Closes the pool if a socket has been silent for too long. It counts checks and not time, so
   * that a stall in this process is not blamed on the switch.
   */
  #check(): void {
    for (const [connection, silence] of this.#silences) {
      const { oldest } = connection;
      const excused = oldest?.slow && !oldest.requester?.settled;
      silence.checks = connection.heard === silence.heard && !excused ? silence.checks + 1 : 0;
      silence.heard = connection.heard;
      if (silence.checks >= (oldest?.slow ? ABANDONED_CHECKS : CHECKS - 1)) {
        return this.close(
          new Error(`the switch did not answer a heartbeat within ${this.#options.heartbeatMs} ms`),
        );
      }
      if (silence.checks > 0 && connection.load === 0) connection.ask(PING).catch(ignore);
    }
  }
}

/**
 * The switch reads each socket on a thread that yields after every byte. With more of those at work
 * than it has cores, each byte costs a change of thread. Its cores are known only if it is on this
 * machine.
 */
function widthOf(commands: readonly [Connection, ...Connection[]]): number {
  const { local, remote } = commands[0].addresses;
  if (local !== remote || commands.length <= 2) return commands.length;
  return Math.max(2, availableParallelism());
}
