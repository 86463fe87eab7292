import type { Dispatcher } from "../commander/dispatcher.js";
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

/** Connects to a switch, at `esl://:password@host:port`. */
export function connect(url: string, options: SocketOptions = {}): Promise<SocketCommander> {
  return SocketCommander.connect(url, options);
}
