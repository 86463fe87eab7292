import type { LiveAudio } from "../../audio/live/live-audio.js";
import { type AudioNetwork, audioNetwork } from "../../audio/network.js";
import type { TranscriberOptions } from "../../audio/transcriber/openai-route.js";
import { speechToText } from "../../audio/transcriber/speech-to-text.js";
import { type Clock, systemClock } from "../../clock.js";
import { CallwireError, hasCode, ignore } from "../../errors.js";
import { parseSwitchUrl } from "../../esl/address.js";
import {
  InboundConnection,
  type SwitchConnection,
  type SwitchConnectionOptions,
} from "../../esl/switch-connection.js";
import type { SwitchEvent } from "../../events.js";
import { subscription } from "../../freeswitch/call-events.js";
import type { LiveCall } from "../../freeswitch/live-calls.js";
import { openAudioBy } from "../../freeswitch/open-audio.js";
import { type Place, Switch, type SwitchOptions } from "../../freeswitch/switch.js";
import type { LineOwner } from "../../freeswitch/switch-line.js";
import { waitAtMost } from "../../promises.js";
import type { AudioOptions, CallAudio } from "../../protocol/call-audio.js";
import type { CommandDefaults } from "../../protocol/command.js";
import { describeIssue } from "../../protocol/validate.js";
import { Dispatcher, type DispatcherOptions, type SendOptions } from "../dispatcher.js";
import { loggedBroadcast, type StreamOptions } from "../event-stream.js";
import { checkDelays, checkOption } from "../options.js";
import { named } from "../routing.js";
import type { Turn } from "../turns.js";
import { CommandRun } from "./command-run.js";
import { LoadShedder } from "./load-shedder.js";
import { type OverloadLimits, overloadOption } from "./overload-detector.js";

/** Options for talking to a switch directly. */
export interface SocketOptions extends DispatcherOptions {
  /** What commands use where they name no gateway, profile, engine or voice. */
  readonly defaults?: CommandDefaults | undefined;
  /** Where the switch is to send a call's live audio. */
  readonly audio?: AudioNetwork | undefined;
  /** What turns speech into text: a service, or a value that implements `Transcriber`. */
  readonly transcriber?: TranscriberOptions | object | undefined;
  /** Sockets for commands, 1 to 4, besides the one for events; 4 if unset. */
  readonly commandSockets?: number | undefined;
  /** The limit on connecting and logging in; 3,000 if unset. */
  readonly connectTimeoutMs?: number | undefined;
  /** A switch that stops answering is given up within this time; 5,000 if unset. */
  readonly heartbeatMs?: number | undefined;
  /**
   * Whether to wake the switch each millisecond while an answer or a key is awaited; true if unset.
   */
  readonly wake?: boolean | undefined;
  /**
   * Refuse new calls while this process is far behind the switch: `onCall` turns them away with
   * 503, and a dial is `overloaded`. Give `true`, or limits of your own. It is off if unset.
   */
  readonly overload?: boolean | OverloadLimits | undefined;
  /** Resolve even if the switch is down at first, and keep trying. */
  readonly waitForSwitch?: boolean | undefined;
  /** More of the switch's events for `rawEvents`: event names in capitals, or CUSTOM subclasses. */
  readonly rawEvents?: readonly string[] | undefined;
  /** The source of calls' timers, such as the wait for a digit. A test can pass the simulator's. */
  readonly clock?: Clock | undefined;
  /**
   * For a process that holds the switch by a lease. Once this returns false, nothing more is sent
   * or read, and no reconnection is tried.
   */
  readonly fence?: (() => boolean) | undefined;
}

/** The state of the connection to a switch. */
export interface SwitchStatus {
  /** The switch's `host:port`. */
  readonly switch: string;
  /** Whether it is connected. */
  readonly up: boolean;
  /** Whether it is given no new calls. */
  readonly draining: boolean;
  /** Why it is not up. */
  readonly reason?: string;
  /** How many calls are being followed on it. */
  readonly calls: number;
}

/** How long `close` waits for the calls' tasks and audio to end. */
const WIND_UP_MS = 2000;

function checkAudioNetwork(given: AudioNetwork = {}): void {
  const [issue] = audioNetwork.safeParse(given).error?.issues ?? [];
  if (issue === undefined) return;
  const field = ["audio", ...issue.path].join(".");
  const problem =
    issue.path.length > 0 ? describeIssue(issue) : "takes host, ports and switchPorts";
  throw new CallwireError("invalid_command", `The option "${field}" ${problem}.`, { field });
}

/** The settings of a connection, with the defaults filled in. */
export function connectionOptions(options: SocketOptions): SwitchConnectionOptions {
  const {
    commandSockets = 4,
    connectTimeoutMs = 3000,
    heartbeatMs = 5000,
    wake = true,
    rawEvents = [],
  } = options;
  checkOption("commandSockets", [1, 2, 3, 4].includes(commandSockets), "1, 2, 3 or 4");
  checkDelays({ connectTimeoutMs, heartbeatMs });
  const areNames = rawEvents.every((name) => /^[\w:.-]+$/.test(name));
  checkOption("rawEvents", areNames, "a list of event names and subclasses");
  checkAudioNetwork(options.audio);

  return {
    commandSockets,
    connectTimeoutMs,
    heartbeatMs,
    wake,
    waitForSwitch: options.waitForSwitch ?? false,
    fence: options.fence,
    subscription: subscription(rawEvents),
  };
}

function connectionsTo(
  urls: string | readonly string[],
  options: SocketOptions,
): SwitchConnection[] {
  const addresses = [urls].flat().map(parseSwitchUrl);
  if (
    addresses.length === 0 ||
    new Set(addresses.map(({ label }) => label)).size < addresses.length
  ) {
    throw new CallwireError(
      "invalid_command",
      "Give one switch URL or more, and each switch once.",
      { field: "url" },
    );
  }
  return addresses.map((address) => new InboundConnection(address, connectionOptions(options)));
}

/** Dispatches commands over the Event Socket, each to the switch that it belongs on. */
export class SocketDispatcher extends Dispatcher {
  readonly #switches: readonly Switch[];
  readonly #defaults: CommandDefaults | undefined;
  readonly #raw = loggedBroadcast<SwitchEvent>(this.logger, "an event listener");
  protected readonly shedder: LoadShedder | undefined;
  #audio: Promise<LiveAudio> | undefined;
  /** A daemon's way to reserve the calls that a command places while it runs. */
  declare protected reserveCalls?: (
    command: object,
    options: SendOptions,
  ) => LineOwner["reserveCall"];

  protected constructor(
    target: string | readonly string[] | SwitchConnection,
    options: SocketOptions,
  ) {
    super(options);
    const connections =
      typeof target === "object" && "open" in target ? [target] : connectionsTo(target, options);
    const { clock = systemClock } = options;
    const shared: SwitchOptions = {
      clock,
      logger: this.logger,
      events: this.broadcast,
      rawEvents: this.#raw,
      transcriber: speechToText(options.transcriber),
      openAudio: async (...args) => {
        this.#audio ??= import("../../audio/live/live-audio.js").then(
          ({ LiveAudio }) => new LiveAudio(options.audio ?? {}, (command) => this.send(command)),
        );
        const release = clock.keepRealPace?.();
        return this.#audio.then((audio) => audio.open(...args)).finally(release);
      },
    };
    this.#switches = connections.map((connection) => new Switch(connection, shared));
    this.#defaults = options.defaults;
    const limits = overloadOption(options.overload);
    const shedder = limits && new LoadShedder(this.#switches, { ...limits, logger: this.logger });
    this.shedder = shedder;
    if (shedder) this.admit = (command, sent) => void shedder.checkDial(command, sent.switch);
  }

  /**
   * Connects. With several switches, one that is up is enough, and the rest are tried again in the
   * background. A refused login is always an error.
   */
  protected async open(): Promise<this> {
    const switches = this.#switches;
    const openings = await Promise.allSettled(switches.map((each) => each.connection.open(each)));
    const failures = openings.flatMap((opening) =>
      opening.status === "rejected" ? [opening.reason] : [],
    );
    const fatal = failures.find(
      (error) => failures.length === switches.length || !hasCode(error, "unavailable"),
    );
    if (fatal) {
      await this.disconnect();
      throw fatal;
    }
    for (const [index, each] of switches.entries()) {
      const opening = openings[index];
      if (opening?.status === "rejected") each.connection.retry?.(each, opening.reason);
    }
    // Routing compares the switches' loads, which must include calls that began before now.
    if (switches.length > 1) await Promise.allSettled(switches.map((each) => each.adopt()));
    return this;
  }

  /**
   * The switches' own events, undecoded until read. Keys taken by a `sensitive` gather are left
   * out.
   */
  rawEvents(options?: StreamOptions): AsyncIterableIterator<SwitchEvent> {
    return this.#raw.stream(options);
  }

  /** The calls that are up now on the switches that can be reached, whoever controls them. */
  async calls(): Promise<LiveCall[]> {
    const reachable = this.#switches.filter(({ up }) => up);
    const asked = reachable.length > 0 ? reachable : this.#switches;
    return (await Promise.all(asked.map((each) => each.liveCalls()))).flat();
  }

  /** Opens a call's live audio. See `Call.openAudio`. */
  openAudio(uuid: string, options?: AudioOptions, sendOptions?: SendOptions): Promise<CallAudio> {
    return openAudioBy((command) => this.send(command, sendOptions), uuid, options);
  }

  /** The state of each switch. */
  switches(): SwitchStatus[] {
    return this.#switches.map(({ label, up, draining, load, downReason }) => {
      const status = { switch: label, up, draining, calls: load };
      return up ? status : { ...status, reason: downReason.message };
    });
  }

  /** The `host:port` of the switch that a call is known to be on. */
  switchOf(uuid: string): string | undefined {
    return this.#switches.find((each) => each.knows(uuid))?.label;
  }

  /**
   * Places no more calls on the switch at `host:port`, or with `false` does again. Its calls carry
   * on.
   */
  drain(label: string, draining = true): void {
    this.switchAt(label).draining = draining;
  }

  /** Whether a call is on one of the switches. */
  async has(uuid: string): Promise<boolean> {
    return (await Promise.all(this.#switches.map((each) => each.has(uuid)))).includes(true);
  }

  /** Whether a room or queue is on one of the switches. */
  async hosts(place: Place): Promise<boolean> {
    return (await Promise.all(this.#switches.map((each) => each.hosts(place)))).includes(true);
  }

  /** The switch at `host:port`. Throws `invalid_command` if it is not one of these. */
  protected switchAt(label: string): Switch {
    return named(this.#switches, label);
  }

  protected perform(
    command: object,
    options: SendOptions,
    turn: Turn,
    accept: () => void,
  ): Promise<unknown> {
    const [switches, defaults] = [this.#switches, this.#defaults];
    const reserveCall = this.reserveCalls?.(command, options);
    return new CommandRun({ command, options, turn, accept, switches, defaults, reserveCall })
      .result;
  }

  protected async disconnect(): Promise<void> {
    const tasks = this.#switches.flatMap((each) => [...each.tasks]);
    if (this.#audio || tasks.length > 0) {
      const stopped = Promise.allSettled(tasks.map((task) => task.stop()));
      await waitAtMost(WIND_UP_MS / 2, stopped);
      await waitAtMost(
        WIND_UP_MS / 2,
        this.#audio?.then((audio) => audio.close(), ignore),
      );
    }
    for (const each of this.#switches) each.connection.close();
    this.#raw.end();
  }
}
