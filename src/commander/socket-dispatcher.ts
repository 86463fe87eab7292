import { type Clock, MAX_DELAY_MS, systemClock } from "../clock.js";
import { CallwireError } from "../errors.js";
import { parseSwitchUrl } from "../esl/address.js";
import { InboundLink, type Link, type LinkOptions } from "../esl/link.js";
import type { SwitchEvent } from "../events.js";
import type { CommandDefaults } from "../protocol/command.js";
import { Attempt } from "./attempt.js";
import { Dispatcher, type DispatcherOptions, type SendOptions } from "./dispatcher.js";
import { Broadcast, type StreamOptions } from "./event-stream.js";
import type { LiveCall } from "./live-calls.js";
import { Switch } from "./switch.js";
import { subscription } from "./translate.js";
import type { Turn } from "./turns.js";

/** Options for talking to a switch directly. */
export interface SocketOptions extends DispatcherOptions {
  /** What commands use where they name no gateway, profile, engine or voice. */
  readonly defaults?: CommandDefaults | undefined;
  /** Sockets for commands, 1 to 4, besides the one for events; 4 if unset. */
  readonly commandSockets?: number | undefined;
  /** The limit on connecting and logging in; 3,000 if unset. */
  readonly connectTimeoutMs?: number | undefined;
  /** A switch that stops answering is given up within this time; 5,000 if unset. */
  readonly heartbeatMs?: number | undefined;
  /** Whether to wake the switch each millisecond while an answer or a key is awaited; true if unset. */
  readonly wake?: boolean | undefined;
  /** Resolve even if the switch is down at first, and keep trying. */
  readonly waitForSwitch?: boolean | undefined;
  /** More FreeSWITCH events for `rawEvents`: names such as `HEARTBEAT`, or subclasses such as `sofia::register`. */
  readonly rawEvents?: readonly string[] | undefined;
  readonly clock?: Clock | undefined;
}

/** The state of the connection to a switch. */
export interface SwitchStatus {
  /** `host:port`. */
  readonly switch: string;
  readonly up: boolean;
  /** Why it is not up. */
  readonly reason?: string;
  /** The calls being followed on it. */
  readonly calls: number;
}

/** The settings of a link, with the defaults filled in. */
export function linkOptions(options: SocketOptions): LinkOptions {
  const { commandSockets = 4, connectTimeoutMs = 3000, heartbeatMs = 5000, wake = true, rawEvents = [] } = options;
  const check = (field: string, valid: boolean, rule: string): void => {
    if (!valid) throw new CallwireError("invalid_command", `The option "${field}" must be ${rule}.`, { field });
  };
  check("commandSockets", [1, 2, 3, 4].includes(commandSockets), "1, 2, 3 or 4");
  check("connectTimeoutMs", connectTimeoutMs > 0 && connectTimeoutMs <= MAX_DELAY_MS, `from 1 to ${MAX_DELAY_MS}`);
  check("heartbeatMs", heartbeatMs > 0 && heartbeatMs <= MAX_DELAY_MS, `from 1 to ${MAX_DELAY_MS}`);
  check("rawEvents", !rawEvents.some((name) => !/^[\w:.-]+$/.test(name)), "a list of event names and subclasses");
  const persist = options.waitForSwitch ?? false;
  return { commandSockets, connectTimeoutMs, heartbeatMs, wake, persist, subscription: subscription(rawEvents) };
}

/** Dispatches commands to a switch over the Event Socket. */
export class SocketDispatcher extends Dispatcher {
  readonly #switch: Switch;
  readonly #defaults: CommandDefaults | undefined;
  readonly #raw = new Broadcast<SwitchEvent>((error) => this.logger.error({ err: error }, "an event listener threw"));

  protected constructor(target: string | Link, options: SocketOptions) {
    super(options);
    const link = typeof target === "string" ? new InboundLink(parseSwitchUrl(target), linkOptions(options)) : target;
    const { clock = systemClock } = options;
    this.#switch = new Switch(link, { clock, logger: this.logger, events: this.broadcast, rawEvents: this.#raw });
    this.#defaults = options.defaults;
  }

  protected async open(): Promise<this> {
    await this.#switch.link.open(this.#switch);
    return this;
  }

  /** The switch's own events, undecoded until read. Keys taken by a `sensitive` gather are left out. */
  rawEvents(options?: StreamOptions): AsyncIterableIterator<SwitchEvent> {
    return this.#raw.stream(options);
  }

  /** The calls that are up now, whoever controls them. */
  calls(): Promise<LiveCall[]> {
    return this.#switch.liveCalls();
  }

  /** The state of each switch. */
  switches(): SwitchStatus[] {
    const { link, trunk, downReason, callCount } = this.#switch;
    return [
      { switch: link.label, up: trunk !== undefined, ...(!trunk && { reason: downReason.message }), calls: callCount },
    ];
  }

  protected perform(command: object, options: SendOptions, turn: Turn): Promise<unknown> {
    return new Attempt(command, this.#switch, this.#defaults, options, turn).result;
  }

  protected disconnect(): void {
    this.#switch.link.close();
    this.#raw.end();
  }
}
