import { CallwireError } from "../../errors.js";
import type { CallEvent } from "../../events.js";
import { EventLag } from "../../freeswitch/event-lag.js";
import { refuseCall } from "../../freeswitch/refuse-call.js";
import type { Switch } from "../../freeswitch/switch.js";
import type { Logger } from "../../log.js";
import { callsOf } from "../../protocol/define-command.js";
import { OverloadDetector, type OverloadLimits } from "./overload-detector.js";

/** The least time between two lines of the log about one switch. */
const REPORT_MS = 5000;
const RETRY_AFTER_MS = 1000;

export type Direction = "inbound" | "outbound";

export interface LoadShedderOptions extends OverloadLimits {
  readonly logger: Logger;
  /** Gives the lag to judge by, given the longer of the waits for an event and for a reply. */
  adjustLag?(lag: number): number;
  /** Is told of each call that is refused. */
  onRefused?(direction: Direction): void;
  /** Is told when a switch's calls begin to be refused, and when that is over. */
  onChange?(label: string, overloaded: boolean): void;
}

interface Watched {
  readonly target: Switch;
  readonly detector: OverloadDetector;
  /** The calls refused since the last line of the log. Undefined while nothing is to be logged. */
  unreported: { [direction in Direction]: number } | undefined;
}

/**
 * Refuses new calls while a Commander is too far behind a switch's events, so that the calls in
 * progress keep their speed. A daemon always has one, unless its config says otherwise, and a
 * program that connects to a switch asks for one with the option `overload`.
 */
export class LoadShedder {
  readonly #options: LoadShedderOptions;
  readonly #watched: readonly Watched[];

  constructor(switches: readonly Switch[], options: LoadShedderOptions) {
    this.#options = options;
    this.#watched = switches.map((target) => this.#watch(target));
  }

  /**
   * Throws `overloaded` if the command would place a call that has nothing to do with those in
   * progress, and no switch that it could go to has room.
   */
  checkDial(command: object, wanted?: string): void {
    const { created, existing } = callsOf(command);
    if (created === undefined || existing.length > 0) return;
    const open = this.#watched.filter(({ target }) =>
      wanted === undefined ? target.up && !target.draining : target.label === wanted,
    );
    // Routing prefers a switch that is not overloaded, as this does.
    const [first] = open.toSorted(
      (a, b) =>
        Number(a.detector.overloaded) - Number(b.detector.overloaded) ||
        a.target.load - b.target.load,
    );
    if (first === undefined || first.detector.admit()) return;
    this.#count(first, "outbound");
    throw new CallwireError(
      "overloaded",
      "There are more calls than can be carried, so new ones are refused. Retry shortly.",
      { retryAfterMs: RETRY_AFTER_MS },
    );
  }

  /**
   * Turns away a call that has just been parked, if it is new and its switch has no room, and says
   * whether it does. Should the call outlast that, `offer` is called after all.
   */
  refuses({ uuid, direction }: CallEvent<"call.parked">, offer: () => void): boolean {
    const watched = this.#watched.find(({ target }) => target.knows(uuid));
    if (direction !== "inbound" || watched === undefined) return false;
    const { target, detector } = watched;
    if (target.isAnswered(uuid) || detector.admit()) return false;
    this.#count(watched, "inbound");
    void target
      .ask(refuseCall(uuid))
      .then((reply) => !reply.startsWith("+OK") && target.has(uuid))
      .catch(() => true)
      .then((mayBeUp) => mayBeUp && !target.hasEnded(uuid) && offer());
    return true;
  }

  #watch(target: Switch): Watched {
    const now = (): number => performance.now();
    const lags = new EventLag((wireOf) => target.job(wireOf), now);
    const detector = new OverloadDetector(this.#options, now);
    target.overload = {
      note: (event) => {
        const waitedMs = lags.of(event);
        if (waitedMs === undefined) return;
        const lag = Math.max(waitedMs, target.pool?.replyLagMs ?? 0);
        detector.note(this.#options.adjustLag?.(lag) ?? lag, waitedMs);
        if (detector.late && lag === waitedMs) lags.check();
      },
      overloaded: () => detector.overloaded,
    };
    return { target, detector, unreported: undefined };
  }

  #count(watched: Watched, direction: Direction): void {
    const first = watched.unreported === undefined;
    watched.unreported ??= { inbound: 0, outbound: 0 };
    watched.unreported[direction]++;
    this.#options.onRefused?.(direction);
    if (!first) return;
    this.#options.onChange?.(watched.target.label, true);
    this.#report(watched);
  }

  #report(watched: Watched): void {
    const { logger, onChange } = this.#options;
    const { target, detector, unreported } = watched;
    if (!unreported?.inbound && !unreported?.outbound) {
      watched.unreported = undefined;
      onChange?.(target.label, false);
      logger.info({ switch: target.label }, "no longer overloaded");
      return;
    }
    const fields = { switch: target.label, lagMs: Math.round(detector.lag), ...unreported };
    logger.warn(fields, "overloaded: refused new calls");
    watched.unreported = { inbound: 0, outbound: 0 };
    setTimeout(() => this.#report(watched), REPORT_MS).unref();
  }
}
