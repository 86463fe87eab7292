import { LoadShedder } from "../../../commander/socket/load-shedder.js";
import { ignore } from "../../../errors.js";
import type { CallEvent } from "../../../events.js";
import type { Logger } from "../../../log.js";
import type { Config } from "../../config/schema.js";
import type { DaemonCommander } from "../daemon-commander.js";
import type { Calls } from "./calls.js";

const OVERLOADED =
  "There are more calls than this switch and its daemon can carry, so new ones are being " +
  "refused. Calls in progress go on. Add processors or switches, or send fewer calls.";

/** How many calls a daemon has refused for overload since it started. */
export interface Refusals {
  inbound: number;
  outbound: number;
}

export interface OverloadOptions {
  readonly config: Config;
  readonly calls: Calls;
  readonly logger: Logger;
  readonly refusals: Refusals;
}

/** The two places at which a daemon can refuse a new call. */
export interface OverloadGuard {
  /** Passes a switch's event to `calls`, unless it offers a call that is refused. */
  accept(event: CallEvent): void;
  /** Throws `overloaded` if the command is a dial that is refused. */
  checkDial(command: object, wanted?: string): void;
}

/**
 * Has a daemon refuse new calls while it is overloaded. Clients hear of an event only once it is
 * durable, so the time that the journal takes counts towards the lag. A refused call is never
 * published as parked, so it starts no flow and costs no request but the one that ends it.
 */
export function guardAgainstOverload(
  commander: DaemonCommander,
  { config, calls, logger, refusals }: OverloadOptions,
  recovering: () => boolean,
): OverloadGuard {
  const { refuse = process.env.CALLWIRE_OVERLOAD !== "off", ...limits } = config.overload ?? {};
  if (!refuse) return { accept: (event) => void calls.accept(event), checkDial: ignore };

  let journalMs = 0;
  const switches = commander.switches().map((status) => commander.switchAt(status.switch));
  const shedder = new LoadShedder(switches, {
    ...limits,
    logger,
    // Taking up the calls of a switch is work that ends by itself.
    adjustLag: (lag) => (recovering() ? 0 : lag + journalMs),
    onRefused: (direction) => refusals[direction]++,
    onChange: (label, on) => commander.setWarning(label, "overloaded", on ? OVERLOADED : undefined),
  });

  function journal(event: CallEvent): void {
    const began = performance.now();
    calls.accept(event)?.then(() => {
      journalMs = performance.now() - began;
    }, ignore);
  }

  /** Whether the call is one that nobody but this daemon's clients would take, and none has. */
  function mayRefuse(uuid: string): boolean {
    const call = calls.live.get(uuid);
    if (call === undefined || call.taken || call.parked) return false;
    if (commander.hasWarning(commander.switchOf(uuid), "shared")) return false;
    return call.owner !== null || config.unclaimed?.everyCall === true;
  }

  return {
    accept(event) {
      const offered = event.type === "call.parked" && mayRefuse(event.uuid);
      if (!(offered && shedder.refuses(event, () => journal(event)))) journal(event);
    },
    checkDial: (command, wanted) => shedder.checkDial(command, wanted),
  };
}
