import type { OnSettled } from "../../../commander/dispatcher.js";
import { type CallwireError, hasCode, ignore, noSuchCall } from "../../../errors.js";
import type { Reservation } from "../../../freeswitch/switch-line.js";
import type { Logger } from "../../../log.js";
import { callsOf, definitionOf, nameOf } from "../../../protocol/define-command.js";
import { invalidField } from "../../../protocol/validate.js";
import type { ClientOptions } from "../command-gateway.js";
import type { Admit, ReserveCalls } from "../daemon-commander.js";
import type { Calls } from "./calls.js";
import { type DialLimits, IdInUse } from "./dial-limits.js";
import type { OverloadGuard } from "./overload.js";
import type { Recovery } from "./recovery.js";

export interface AdmissionOptions {
  readonly calls: Calls;
  readonly limits: DialLimits;
  readonly recovery: Recovery;
  readonly logger: Logger;
  /** Told of each existing call that a client's command names. */
  onCommanded(uuid: string): void;
  readonly overload: OverloadGuard;
}

/**
 * The daemon's checks of a client's command, which dispatch runs after authorization. A command
 * that makes a call must have an unused id and be within its sender's limits, and the call is
 * recorded as the sender's before the switch hears of it. So is each further call that it places,
 * as for a ring group.
 */
export function admission(options: AdmissionOptions): { admit: Admit; reserveCalls: ReserveCalls } {
  const { calls, limits, recovery, logger, onCommanded, overload } = options;
  /**
   * For each dial in progress on a switch that cannot list its calls, whether its id turns out to
   * belong to a call that is already there.
   */
  const checks = new Map<string, Promise<boolean>>();

  function checkId(uuid: string): Promise<boolean> {
    const trust = calls.doubt(uuid);
    const inUse = recovery.hasUnlisted(uuid);
    checks.set(uuid, inUse);
    const settled = (used: boolean): void => {
      if (used) calls.release(uuid);
      checks.delete(uuid);
      trust();
    };
    inUse.then(settled, () => settled(true));
    return inUse;
  }

  /**
   * A tenant's command on a call that it is still dialling was authorized by that claim alone. It
   * must not reach a stranger's call that has the same id.
   */
  async function confirm(uuid: string): Promise<void> {
    if (await checks.get(uuid)) throw noSuchCall(uuid);
  }

  async function claim(
    { uuid, to }: { uuid: string; to: string },
    command: object,
    client: ClientOptions,
    confirmed?: unknown,
  ): Promise<Reservation> {
    const { principal, notes } = client;
    const field = definitionOf(command)?.creates ?? "uuid";
    const taken = (): CallwireError =>
      invalidField(nameOf(command), field, "is in use, or was within the last day");
    // Until every call on the switch is known, the id could be that of somebody else's.
    if (!recovery.current) await recovery.wait();
    if (calls.find(uuid) || checks.has(uuid)) throw taken();

    // Nothing awaits before the claim, so a command sent right behind this one finds the call its
    // sender's.
    const dial = { uuid, owner: principal.name, from: textOf(command, "from"), to, notes };
    const saved = calls.claim(dial).catch((error: unknown) => error);
    const inUse = recovery.partial && checkId(uuid);
    const dialled = recovery.dialling(uuid);
    const reservation: Reservation = {
      end(cause) {
        dialled(false);
        calls.release(uuid, cause);
      },
      lose: () => dialled(true),
    };
    try {
      await limits.admit(principal.name, uuid).catch((error: unknown) => {
        if (hasCode(error, "overloaded"))
          logger.warn({ principal: principal.name, reason: error.message }, "refused a dial");
        throw error instanceof IdInUse ? taken() : error;
      });
      if ((await inUse) || (await calls.wasUsed(uuid))) throw taken();
      // No new call is started unless its owner is stored, since a crash would forget whose it is.
      // A call that is already up may still be transferred.
      const failure = await saved;
      if (failure && callsOf(command).existing.length === 0) throw failure;
      await confirmed;
      return reservation;
    } catch (error) {
      settle(reservation, error);
      throw error;
    }
  }

  const admit: Admit = (command, { principal, notes, switch: wanted }) => {
    if (principal === undefined) return undefined;
    overload.checkDial(command, wanted);
    const { created, existing } = callsOf(command);
    for (const uuid of existing) onCommanded(uuid);
    const doubted = principal.operator ? [] : existing.filter((uuid) => checks.has(uuid));
    const confirmed = doubted.length > 0 ? Promise.all(doubted.map(confirm)) : undefined;
    if (created === undefined) return confirmed?.then(() => ignore);
    // A dial that is refused for another reason never awaits the confirmation.
    confirmed?.catch(ignore);
    const call = { uuid: created, to: textOf(command, "to") };
    return claim(call, command, { principal, notes }, confirmed).then(
      (reservation): OnSettled =>
        (error, result) =>
          settle(reservation, error, result),
    );
  };

  const reserveCalls: ReserveCalls = (command, { principal, notes }) =>
    principal &&
    (async (uuid, to) => {
      if (uuid !== callsOf(command).created)
        return claim({ uuid, to }, command, { principal, notes });
      // The call that the command names was claimed when the command was admitted. Ending that
      // claim early frees its place for the next destination.
      return { end: (cause) => void (cause && calls.release(uuid, cause)), lose: ignore };
    });

  return { admit, reserveCalls };
}

/** A field of a command as text. Of a list, that is the first item. */
function textOf(command: object, field: string): string {
  return String([Reflect.get(command, field)].flat()[0] ?? "");
}

/** Ends a reservation as the outcome of its command says. */
function settle(reservation: Reservation, error: unknown, result?: unknown): void {
  // A dial whose outcome is unknown may yet make its call, so the claim is kept.
  if (hasCode(error, "outcome_unknown") || hasCode(error, "timeout")) reservation.lose();
  else reservation.end(Reflect.get(Object(result), "cause") ?? undefined);
}
