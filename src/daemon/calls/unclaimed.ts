import * as z from "zod";
import type { Middleware } from "../../commander/dispatcher.js";
import { hasCode, ignore } from "../../errors.js";
import * as wire from "../../esl/wire.js";
import { callId } from "../../fields/text.js";
import type { Commander } from "../../flow/commanders.js";
import { callsOf, defineCommand } from "../../protocol/define-command.js";
import type { Calls } from "./calls.js";
import type { CallRecord } from "./record.js";
import type { Recovery } from "./recovery.js";

/**
 * The switch's own scheduler ends the call, so that it happens even if the daemon is dead. `park_timeout` would not
 * do: it cannot be cancelled. The dialplan snippet schedules under the same group, for calls that no daemon sees.
 */
class Expire extends defineCommand({
  name: "expire",
  summary: "Have the switch end a call after a while, or with null no longer.",
  fields: { call: callId, seconds: z.int().nullable() },
  result: {},
  example: { call: "3f2b8c1e", seconds: 60 },
  // Ordered among the call's commands.
  otherCalls: ["call"],
  log: ["call", "seconds"],

  render: ({ call, seconds }) =>
    wire.api("sched_del", `callwire-${call}`) +
    (seconds === null ? "" : wire.api("sched_api", `+${seconds}`, `callwire-${call}`, "uuid_kill", call, "NO_ANSWER")),

  run: (_expire, line) => line.request().then(() => ({})),
}) {}

export interface UnclaimedOptions {
  readonly afterMs?: number | undefined;
  /** Also end calls to numbers that are no tenant's, which are otherwise taken to be another application's. */
  readonly everyCall?: boolean | undefined;
}

/** Ends inbound calls that no client sends a command to. Returns the middleware that notices when one does. */
export function endUnclaimed(
  commander: Commander,
  calls: Calls,
  recovery: Recovery,
  options: UnclaimedOptions = {},
): Middleware {
  const { afterMs = 60_000, everyCall = false } = options;
  /** Calls whose expiry is being cancelled, or failed to be. Each leaves when that succeeds, or at its hangup. */
  const taking = new Map<string, "sent" | "failed">();

  const expire = async (call: string, seconds: number | null): Promise<unknown> =>
    commander.send(new Expire({ call, seconds }));
  const waits = (call: CallRecord): boolean =>
    call.parked === true && !call.taken && !taking.has(call.uuid) && (everyCall || call.owner !== null);

  function arm(call: CallRecord): void {
    // The scheduler counts whole clock seconds, and would otherwise be early.
    const left = Math.max(0, Date.parse(call.startedAt) + afterMs - Date.now());
    if (waits(call)) expire(call.uuid, Math.ceil(Math.min(left, afterMs) / 1000) + 1).catch(ignore);
  }

  function take(uuid: string): void {
    taking.set(uuid, "sent");
    calls.update(uuid, { taken: true }).catch(ignore);
    // After the command that took it, which holds the call's turn.
    expire(uuid, null).then(
      () => taking.delete(uuid),
      (error: unknown) =>
        hasCode(error, "switch_error") || !calls.live.has(uuid) ? taking.delete(uuid) : taking.set(uuid, "failed"),
    );
  }

  function settle(call: CallRecord): void {
    if (call.direction === "inbound" && call.taken) take(call.uuid);
    else arm(call);
  }

  calls.onEvent((event, call) => {
    // A client that acts on call.initiated can take a call before the dialplan has scheduled its end.
    if (call && event.type === "call.parked") settle(call);
    if (call === undefined || event.type !== "call.hangup") return;
    // The id could be used again before the task is due.
    if (waits(call)) expire(call.uuid, null).catch(ignore);
    taking.delete(call.uuid);
  });
  recovery.onCurrent(() => {
    // A crash may have come between taking a call and telling the switch.
    for (const call of calls.live.values()) settle(call);
  });

  return ({ command, principal }, next) => {
    const untaken = (uuid: string): boolean => {
      const call = calls.live.get(uuid);
      return call?.direction === "inbound" && (!call.taken || taking.get(uuid) === "failed");
    };
    if (principal) callsOf(command).existing.filter(untaken).forEach(take);
    return next();
  };
}
