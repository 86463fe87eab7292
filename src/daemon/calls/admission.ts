import type { Middleware } from "../../commander/dispatcher.js";
import { type CallwireError, hasCode } from "../../errors.js";
import type { Logger } from "../../log.js";
import type { Principal } from "../../protocol/authorizable.js";
import { callsOf, definitionOf } from "../../protocol/define-command.js";
import { invalidField } from "../../protocol/validate.js";
import type { ClientOptions } from "../switchboard.js";
import type { Calls } from "./calls.js";
import { type DialLimits, IdInUse } from "./dial-limits.js";
import type { Recovery } from "./recovery.js";

export interface AdmissionOptions {
  readonly calls: Calls;
  readonly limits: DialLimits;
  readonly recovery: Recovery;
  readonly logger: Logger;
}

/** Middleware for commands that make a call: gives the call to its sender, within the sender's limits. */
export function admission({ calls, limits, recovery, logger }: AdmissionOptions): Middleware {
  async function admit(
    uuid: string,
    command: object,
    name: string,
    principal: Principal,
    notes: ClientOptions["notes"],
    next: () => Promise<unknown>,
  ): Promise<unknown> {
    const taken = (): CallwireError =>
      invalidField(name, definitionOf(command)?.creates ?? "uuid", "is in use, or was within the last day");
    // Until every call on the switch is known, the id could be that of somebody else's.
    if (!recovery.current) await recovery.wait();
    if (calls.find(uuid)) throw taken();

    // Nothing awaits before the claim, so a command sent right behind this one finds the call its sender's.
    const saved = calls.claim(uuid, principal.name, String(Reflect.get(command, "to") ?? ""), notes).then(
      () => undefined,
      (error: unknown) => error,
    );
    const dialled = recovery.dialling(uuid);
    let lost = false;
    try {
      await limits.admit(principal.name, uuid).catch((error: unknown) => {
        if (hasCode(error, "overloaded"))
          logger.warn({ principal: principal.name, reason: error.message }, "refused a dial");
        throw error instanceof IdInUse ? taken() : error;
      });
      if (await calls.wasUsed(uuid)) throw taken();
      // A call whose owner a crash would forget is not started, but one that is up can still be transferred.
      const failure = await saved;
      if (failure && callsOf(command).existing.length === 0) throw failure;
      return await next();
    } catch (error) {
      lost = hasCode(error, "outcome_unknown") || hasCode(error, "timeout");
      throw error;
    } finally {
      dialled(lost);
      if (!lost) calls.release(uuid);
    }
  }

  return (dispatch, next) => {
    const { command, name, principal } = dispatch;
    const { created } = callsOf(command);
    if (created === undefined || principal === undefined) return next();
    // Dispatch passes on whatever options the Switchboard was given.
    const { notes } = dispatch as Pick<ClientOptions, "notes">;
    return admit(created, command, name, principal, notes, next);
  };
}
