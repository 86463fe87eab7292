import { setTimeout as sleep } from "node:timers/promises";
import { ignore, messageOf } from "../../../errors.js";
import { parseSwitchUrl } from "../../../esl/address.js";
import { waitAtMost } from "../../../promises.js";
import type { BackendOptions } from "../backend.js";
import { socketOptionsOf, switchUrlsOf } from "../connect-switches.js";
import type { HeldSwitch } from "./held-switch.js";
import type { HolderClient } from "./holder-client.js";
import { daemonsIn } from "./liveness.js";
import { leaseKeyOf } from "./messages.js";
import type { Nats } from "./nats/connect.js";
import type { Leases } from "./nats/leases.js";
import { type Estate, type Outgoing, Standby } from "./succession.js";
import type { Claims } from "./switch-elector.js";

/** The version of `Step` and `Estate`. */
export const HANDOVER_VERSION = 1;

/** The longest wait for a successor to connect, or for the holder to catch up with its events. */
const PREPARE_MS = 2000;
/** How long commands in flight are given to finish while new ones wait. */
const QUIET_MS = 500;
/** A pause ends by itself after this long, in case the holder has died. */
const PAUSE_MS = 4000;
/** A successor gives up after this long, for the same reason. */
const STANDBY_MS = 2 * PREPARE_MS + PAUSE_MS;

/** What a holder asks of a daemon. Each is answered with whether it was done. */
type Step = { readonly label: string; readonly term: string } & (
  | { readonly op: "standBy" | "pause" | "cancel" }
  | { readonly op: "inherit"; readonly estate: Estate }
);

interface HandoverOptions extends Pick<BackendOptions, "config" | "logger"> {
  readonly nats: Nats;
  readonly leases: Leases;
  readonly links: readonly HolderClient[];
  /** This daemon's name among the leases. */
  readonly self: string;
}

/**
 * Passes a switch from its holder to a chosen daemon. The successor connects, every daemon holds
 * its requests back until those in flight are answered, and only then does the holder let go. So no
 * request is ever in doubt. Until that last step, a failure leaves the switch where it is.
 */
export class Handovers implements Claims {
  readonly #options: HandoverOptions;
  /** At most one for each switch. */
  readonly #standbys = new Map<string, Standby>();
  readonly #stops: (() => void)[];
  #retired = false;

  constructor(options: HandoverOptions) {
    const { nats, leases, logger, self } = options;
    this.#options = options;
    const steps = nats.connection.subscribe(this.#subjectOf(self), {
      callback: (error, message) => {
        if (error) return;
        const answer = async () => message.respond(String(await this.#take(message.json<Step>())));
        answer().catch((fault: unknown) =>
          logger.warn({ reason: messageOf(fault) }, "could not take part in a handover"),
        );
      },
    });
    // What was kept for one term must not be replayed after another.
    const unlisten = leases.onChange((key) => {
      for (const label of this.#standbys.keys())
        if (key === leaseKeyOf(label) && leases.holder(key)) this.#drop(label);
    });
    this.#stops = [() => steps.unsubscribe(), unlisten];
  }

  takeStandby(label: string): Standby | undefined {
    const standby = this.#standbys.get(label);
    if (!standby?.estate) return undefined;
    this.#standbys.delete(label);
    return standby;
  }

  isPromised(label: string): boolean {
    return this.#linkTo(label)?.changingHands === true;
  }

  /** Hands a switch over. If it cannot, the switch stays here, and it gives the reason. */
  async give(label: string, held: HeldSwitch, successor: string): Promise<string | undefined> {
    const outgoing = held.outgoing();
    if (!(await outgoing?.isPromising()) || !outgoing) return "it is busy";
    const about = { label, term: held.term };
    outgoing.begin();
    const obstacle =
      (await this.#prepare(outgoing, about, successor)) ??
      (await this.#bequeath(outgoing, held, about, successor));
    if (obstacle === undefined) held.handOver();
    else {
      outgoing.cancel();
      held.suspended = false;
      void this.#askAll({ ...about, op: "cancel" });
    }
    return obstacle;
  }

  /** Takes no more switches, but still pauses its requests for others' handovers. */
  retire(): void {
    this.#retired = true;
    for (const label of this.#standbys.keys()) this.#drop(label);
  }

  close(): void {
    this.retire();
    for (const stop of this.#stops) stop();
  }

  /** Does all that can still be undone. Gives what stands in the way, if anything does. */
  async #prepare(
    outgoing: Outgoing,
    about: Pick<Step, "label" | "term">,
    successor: string,
  ): Promise<string | undefined> {
    if (!(await this.#ask(successor, { ...about, op: "standBy" }, PREPARE_MS)))
      return "the other daemon could not connect to it";
    let caughtUp = false;
    const catchUp = outgoing.catchUp().then(() => {
      caughtUp = true;
    }, ignore);
    await waitAtMost(PREPARE_MS, catchUp);
    if (!caughtUp) return "its events are behind";
    const pausedAt = performance.now();
    if (!(await this.#askAll({ ...about, op: "pause" }))) return "commands are in flight";
    await becomes(() => outgoing.idle, pausedAt + QUIET_MS);
    // After a stall here, the other daemons may soon be sending again.
    return performance.now() - pausedAt < PAUSE_MS / 2 ? undefined : "this daemon is slow";
  }

  /** Makes the cut. The successor acts on it only once the lease is free, so it can be undone. */
  async #bequeath(
    outgoing: Outgoing,
    held: HeldSwitch,
    about: Pick<Step, "label" | "term">,
    successor: string,
  ): Promise<string | undefined> {
    if (!outgoing.idle) return "it is busy";
    held.suspended = true;
    const step = { ...about, op: "inherit", estate: outgoing.cut() } as const;
    return (await this.#ask(successor, step, 2 * QUIET_MS))
      ? undefined
      : "the other daemon was lost";
  }

  async #take(step: Step): Promise<boolean> {
    const { label } = step;
    const link = this.#linkTo(label);
    switch (step.op) {
      case "standBy":
        return this.#standBy(label);
      case "pause":
        link?.pause(step.term, PAUSE_MS);
        return becomes(() => link?.quiet ?? true, performance.now() + QUIET_MS);
      case "cancel":
        link?.resume();
        this.#drop(label);
        return true;
      case "inherit": {
        const standby = this.#standbys.get(label);
        if (!standby?.complete) return false;
        standby.estate = step.estate;
        return true;
      }
    }
  }

  async #standBy(label: string): Promise<boolean> {
    const { config, logger } = this.#options;
    const url = switchUrlsOf(config).find((each) => parseSwitchUrl(each).label === label);
    if (url === undefined || this.#retired) return false;
    const standby = await Standby.connect(url, socketOptionsOf(config, logger));
    this.#drop(label);
    if (this.#retired) return standby.close().then(() => false);
    this.#standbys.set(label, standby);
    const expire = () => this.#standbys.get(label) === standby && this.#drop(label);
    setTimeout(expire, STANDBY_MS).unref();
    return true;
  }

  #drop(label: string): void {
    this.#standbys.get(label)?.close().catch(ignore);
    this.#standbys.delete(label);
  }

  async #askAll(step: Step): Promise<boolean> {
    const daemons = daemonsIn(this.#options.leases);
    const done = await Promise.all(daemons.map(([name]) => this.#ask(name, step, 2 * QUIET_MS)));
    return done.length > 0 && done.every(Boolean);
  }

  async #ask(daemon: string, step: Step, timeout: number): Promise<boolean> {
    const { connection } = this.#options.nats;
    try {
      const subject = this.#subjectOf(daemon);
      const reply = await connection.request(subject, JSON.stringify(step), { timeout });
      return reply.string() === "true";
    } catch {
      return false;
    }
  }

  #linkTo(label: string): HolderClient | undefined {
    return this.#options.links.find((link) => link.label === label);
  }

  #subjectOf(daemon: string): string {
    return `${this.#options.nats.name}.handover${HANDOVER_VERSION}.${daemon}`;
  }
}

async function becomes(condition: () => boolean, deadline: number): Promise<boolean> {
  while (!condition() && performance.now() < deadline) await sleep(5);
  return condition();
}
