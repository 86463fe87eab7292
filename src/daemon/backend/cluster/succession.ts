/**
 * The two ends of a handover, as each meets the switch. For a moment both are connected and get the
 * same events. The holder handles them up to a cut, and its successor handles the rest. The switch
 * numbers its events, so the holder can say exactly which were its own.
 */
import { setTimeout as sleep } from "node:timers/promises";
import type { SocketOptions } from "../../../commander/socket/socket-dispatcher.js";
import { parseSwitchUrl } from "../../../esl/address.js";
import type { SwitchEvent } from "../../../events.js";
import { markEvents, sequenceOf } from "../../../freeswitch/event-order.js";
import type { Switch, SwitchMemo } from "../../../freeswitch/switch.js";
import type { Calls } from "../../core/calls/calls.js";
import { DaemonCommander } from "../../core/daemon-commander.js";

/** Commands wait while the successor reads each call's record, so a fuller switch stays put. */
const MAX_CALLS = 200;
/** How many ended calls the successor is told of, for the events that trail a hangup. */
const MAX_ENDED = 256;
/** The most events that either end keeps track of. A handover that has more is given up. */
const MAX_EVENTS = 20_000;
/** A command that runs for longer than this is not worth pausing the others for. */
const SHORT_MS = 250;

/** What a holder leaves to its successor. */
export interface Estate extends SwitchMemo {
  /** The numbers of the events that it has handled since before the successor connected. */
  readonly handled: readonly string[];
}

/** The holder's end of one attempt at a handover. */
export class Outgoing {
  readonly #commander: DaemonCommander;
  readonly #switch: Switch;
  readonly #isServing: () => boolean;
  readonly #handled: string[] = [];
  /** The events since the cut, in case the successor does not take them. At most `MAX_EVENTS`. */
  readonly #kept: SwitchEvent[] = [];

  constructor(commander: DaemonCommander, label: string, isServing: () => boolean) {
    this.#commander = commander;
    this.#switch = commander.switchAt(label);
    this.#isServing = isServing;
  }

  /** Whether nothing would be lost by a cut made now. */
  get idle(): boolean {
    return this.#commander.pending + this.#switch.watchers.size === 0 && this.#movable;
  }

  get #movable(): boolean {
    const { up, load } = this.#switch;
    const small = load <= MAX_CALLS && this.#handled.length < MAX_EVENTS;
    return this.#isServing() && up && small && !this.#switch.anchored;
  }

  /** Watches for a moment, and says whether only short commands keep it from being `idle`. */
  async isPromising(): Promise<boolean> {
    if (!this.#movable) return false;
    const { watchers } = this.#switch;
    const running = [...watchers];
    if (running.length > 0) await sleep(SHORT_MS);
    return this.#movable && !running.some((watcher) => watchers.has(watcher));
  }

  /** Begins to note the events that it handles. Call it before the successor connects. */
  begin(): void {
    this.#switch.gate = (event) => {
      const sequence = sequenceOf(event);
      if (sequence && this.#handled.length < MAX_EVENTS) this.#handled.push(sequence);
      return true;
    };
  }

  /** Resolves once it has handled every event that the switch sent before this call. */
  async catchUp(): Promise<void> {
    await this.#switch.job(markEvents);
  }

  /** Stops handling events, for good unless `cancel` follows. */
  cut(): Estate {
    this.#switch.gate = keepIn(this.#kept);
    return { ...this.#switch.memo(MAX_ENDED), handled: this.#handled };
  }

  /** Carries on as the holder, with any events that have come since a cut. */
  cancel(): void {
    this.#switch.gate = undefined;
    replay(this.#kept, this.#switch, this.#commander);
  }
}

/** The successor's end: a connection that sends nothing, and keeps its events until `begin`. */
export class Standby {
  readonly commander: DaemonCommander;
  /** The holder gives this when it has made its cut. */
  estate: Estate | undefined;
  readonly #switch: Switch;
  readonly #kept: SwitchEvent[];
  /** The sockets that it connected with. After a reconnect the switch has others. */
  readonly #pool: Switch["pool"];
  readonly fenceBy: (fence: () => boolean) => void;

  private constructor(
    commander: DaemonCommander,
    label: string,
    kept: SwitchEvent[],
    fenceBy: Standby["fenceBy"],
  ) {
    this.commander = commander;
    this.#switch = commander.switchAt(label);
    this.#kept = kept;
    this.#pool = this.#switch.pool;
    this.fenceBy = fenceBy;
  }

  static async connect(url: string, options: SocketOptions): Promise<Standby> {
    const kept: SwitchEvent[] = [];
    let fence = (): boolean => true;
    const fenced = { ...options, fence: () => fence() };
    const commander = await DaemonCommander.connectGated(url, fenced, keepIn(kept));
    return new Standby(commander, parseSwitchUrl(url).label, kept, (given) => {
      fence = given;
    });
  }

  /** Whether it has every event since it connected, and is getting more. */
  get complete(): boolean {
    return this.#switch.up && this.#switch.pool === this.#pool && this.#kept.length < MAX_EVENTS;
  }

  get ended(): readonly string[] {
    return this.estate?.ended ?? [];
  }

  /** Carries on from the holder's cut. */
  begin(calls: Calls): void {
    if (this.estate) this.#switch.inherit(this.estate, (uuid) => calls.find(uuid)?.headers);
    // This connection may be behind the holder's, so an event that the holder had can still come.
    // None can after a mark, and a switch that restarts uses the same numbers again.
    const handled = new Set(this.estate?.handled);
    const target = this.#switch;
    const gate = (event: SwitchEvent): boolean => !handled.has(sequenceOf(event) ?? "");
    const open = (): void => {
      if (target.gate === gate) target.gate = undefined;
    };
    target.gate = gate;
    replay(this.#kept, target, this.commander);
    target.job(markEvents).then(open, open);
  }

  close(): Promise<void> {
    return this.commander.close();
  }
}

/** A gate that lets no event through, and keeps them in a list. */
function keepIn(kept: SwitchEvent[]): Switch["gate"] {
  return (event) => {
    if (kept.length < MAX_EVENTS) kept.push(event);
    return false;
  };
}

function replay(kept: SwitchEvent[], target: Switch, { logger }: DaemonCommander): void {
  if (kept.length >= MAX_EVENTS)
    logger.error({ switch: target.label }, "a handover has lost events");
  for (const event of kept.splice(0)) target.onEvent(event);
}
