import type { Dispatcher } from "../commander/dispatcher.js";
import { RemoteDispatcher, type RemoteOptions } from "../commander/remote-dispatcher.js";
import { SocketDispatcher, type SocketOptions } from "../commander/socket-dispatcher.js";

/** Sends commands and reports events. */
export interface Commander extends Pick<Dispatcher, "send" | "events" | "onEvent" | "close"> {}

/** A Commander on a switch's Event Socket. It reconnects by itself until it is closed. */
export class SocketCommander extends SocketDispatcher implements Commander {
  /** Connects to `esl://:password@host:port`. */
  static async connect(url: string, options: SocketOptions = {}): Promise<SocketCommander> {
    return new SocketCommander(url, options).open();
  }
}

/** A Commander that goes through a daemon. It reconnects by itself, and its commands and events carry on. */
export class RemoteCommander extends RemoteDispatcher implements Commander {
  /** Connects to `ws://host:port/v1/ws`. */
  static async connect(url: string, options: RemoteOptions): Promise<RemoteCommander> {
    return new RemoteCommander(url, options).open();
  }
}

/** Connects to a daemon, at `ws://host:port/v1/ws`. */
export function connect(url: string, options: RemoteOptions): Promise<RemoteCommander>;
/** Connects to a switch, at `esl://:password@host:port`. */
export function connect(url: string, options?: SocketOptions): Promise<SocketCommander>;
export function connect(url: string, options: SocketOptions & { token?: string } = {}): Promise<Commander> {
  const { token } = options;
  // A token never falls through to a switch, where the limits that it stands for would not hold.
  if (token === undefined && !/^\s*wss?:/i.test(url)) return SocketCommander.connect(url, options);
  return RemoteCommander.connect(url, { ...options, token: token ?? "" });
}
