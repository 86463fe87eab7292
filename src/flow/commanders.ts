import { checkOption } from "../commander/options.js";
import { RemoteDispatcher, type RemoteOptions } from "../commander/remote/remote-dispatcher.js";
import { SocketDispatcher, type SocketOptions } from "../commander/socket/socket-dispatcher.js";
import { callOn } from "./call.js";
import type { Call, Commander, OnCallArguments } from "./interfaces.js";
import { CallRouter } from "./on-call.js";
import { isInParts, type Switches, type SwitchOptions, switchUrls } from "./switch-options.js";

/** A Commander on a switch's Event Socket. It reconnects by itself until it is closed. */
export class SocketCommander extends SocketDispatcher implements Commander {
  readonly #router = new CallRouter(this, () => this.calls(), this.shedder);

  /** Connects to `esl://:password@host:port`, to `{ host, port, password }`, or to several. */
  static async connect(
    switches: Switches | (SwitchOptions & SocketOptions),
    options: SocketOptions = {},
  ): Promise<SocketCommander> {
    const all = isInParts(switches) ? { ...switches, ...options } : options;
    return new SocketCommander(switchUrls(switches), all).open();
  }

  /** A handle for one call, with a method per command. */
  call(uuid: string): Call {
    return callOn(this, uuid);
  }

  /** Runs a flow for each parked inbound call. See {@link Commander.onCall}. */
  onCall(...args: OnCallArguments): () => void {
    return this.#router.add(...args);
  }

  /** Lets short commands finish, and disconnects. Calls stay up, for another process to resume. */
  override close(): Promise<void> {
    this.#router.releaseCalls();
    return super.close();
  }
}

/**
 * A Commander that goes through a daemon. It reconnects by itself, and its commands and events
 * carry on.
 */
export class RemoteCommander extends RemoteDispatcher implements Commander {
  readonly #router = new CallRouter(this, () => this.listCalls());

  /**
   * Connects to `ws://host:port/v1/ws`. Given a cluster's daemons, it moves to the next whenever
   * one is lost.
   */
  static async connect(
    url: string | readonly string[],
    options: RemoteOptions,
  ): Promise<RemoteCommander> {
    return new RemoteCommander(url, options).open();
  }

  /** A handle for one call, with a method per command. */
  call(uuid: string): Call {
    return callOn(this, uuid);
  }

  /** Runs a flow for each parked inbound call. See {@link Commander.onCall}. */
  onCall(...args: OnCallArguments): () => void {
    return this.#router.add(...args);
  }

  /** Lets short commands finish, and disconnects. Calls stay up, for another process to resume. */
  override close(): Promise<void> {
    this.#router.releaseCalls();
    return super.close();
  }
}

/** Connects to a daemon, at `ws://host:port/v1/ws`, or to one at a time of a cluster's daemons. */
export function connect(
  url: string | readonly string[],
  options: RemoteOptions,
): Promise<RemoteCommander>;
/** Connects to a switch, given as `{ host, port, password }` with any options beside them. */
export function connect(
  address: SwitchOptions & SocketOptions,
  options?: SocketOptions,
): Promise<SocketCommander>;
/** Connects to a switch, at `esl://:password@host:port`, or to several. */
export function connect(url: Switches, options?: SocketOptions): Promise<SocketCommander>;
export async function connect(
  target: Switches,
  options: SocketOptions & { token?: string } = {},
): Promise<Commander> {
  const { token } = isInParts(target) ? { ...target, ...options } : options;
  // A token never falls through to a switch, where the limits that it stands for would not hold.
  if (token === undefined && !/^\s*wss?:/i.test(String(target)))
    return SocketCommander.connect(target, options);
  const hasUrls = ![target].flat().some(isInParts);
  checkOption("token", hasUrls, "given with a daemon's URL, as in connect(url, { token })");
  return RemoteCommander.connect(switchUrls(target), { ...options, token: token ?? "" });
}
