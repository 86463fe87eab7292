import * as z from "zod";
import { hasCode, ignore } from "../../../errors.js";
import { callId } from "../../../fields/text.js";
import {
  keepDeadline,
  liftDeadline,
  readMark,
  setDeadline,
  takeCall,
} from "../../../freeswitch/unclaimed-calls.js";
import { defineCommand } from "../../../protocol/define-command.js";
import type { Config } from "../../config/schema.js";
import type { Chores } from "../chores.js";
import type { DaemonCommander } from "../daemon-commander.js";
import type { Calls } from "./calls.js";
import type { CallRecord } from "./record.js";
import type { Recovery } from "./recovery.js";

/**
 * The switch's scheduler counts whole clock seconds, so this leaves at least one second in which to
 * withdraw a deadline.
 */
const MIN_SECONDS = 2;

/**
 * Sets or withdraws the deadline at which the switch itself hangs up a call that nobody has taken.
 */
class Expire extends defineCommand({
  name: "expire",
  summary: "Have the switch end an untaken call after a while, or with null no longer.",
  fields: {
    call: callId,
    seconds: z.int().nullable(),
    /** A client has taken the call, so no daemon may give it a deadline again. */
    taken: z.boolean().optional(),
    /** The call is not new, so another daemon may well have taken it. */
    late: z.boolean().optional(),
  },
  result: {},
  example: { call: "3f2b8c1e", seconds: 60 },
  // This keeps it in order with the call's other commands.
  otherCalls: ["call"],
  log: ["call", "seconds"],
  housekeeping: true,

  render({ call, seconds, taken }) {
    if (seconds !== null) return setDeadline(call, seconds);
    return taken ? takeCall(call) : liftDeadline(call);
  },

  async run({ call, seconds, late }, line) {
    // Reading first means that a daemon which dies halfway leaves no deadline on a taken call.
    if (late && !(await keepDeadline(line, call, readMark(call)))) return {};
    await (seconds === null ? line.request() : keepDeadline(line, call, line.wire));
    return {};
  },
}) {}

/** An outbound call is offered to clients only if a phone transfers it to a number that parks. */
function isOffered(call: CallRecord): boolean {
  return call.direction === "inbound" || call.parked === true;
}

/**
 * Has the switch end a parked call to which no client of any daemon sends a command. Returns the
 * function to call when a client does send one, which cancels that deadline. A call to a number
 * that is no tenant's is taken to be another application's, unless `everyCall` is set.
 */
export function endUnclaimed(
  commander: DaemonCommander,
  calls: Calls,
  recovery: Recovery,
  { afterMs = 60_000, everyCall = false }: Config["unclaimed"] = {},
): (uuid: string) => void {
  /**
   * Calls whose expiry is being cancelled, or failed to be. Each leaves when that succeeds, or at
   * its hangup.
   */
  const taking = new Map<string, "sent" | "failed">();

  const expire = async (given: ConstructorParameters<typeof Expire>[0]): Promise<unknown> =>
    commander.send(new Expire(given));
  const waits = (call: CallRecord): boolean =>
    call.parked === true &&
    !call.taken &&
    !taking.has(call.uuid) &&
    (everyCall || call.owner !== null);

  function arm(call: CallRecord, late: boolean): Promise<unknown> | undefined {
    // An older callwire leaves no mark, so a call that is found answered may be one that it has
    // taken.
    if (!waits(call) || (late && call.answeredAt !== undefined)) return undefined;
    const left = Math.max(0, Date.parse(call.parkedAt ?? call.startedAt) + afterMs - Date.now());
    // The switch's scheduler counts whole seconds, and without the extra one it could be early.
    const seconds = Math.max(Math.ceil(Math.min(left, afterMs) / 1000) + 1, MIN_SECONDS);
    return expire({ call: call.uuid, seconds, late });
  }

  /** A deadline costs a switch more than an answer, and a call that is taken first needs none. */
  function armAsChore({ uuid }: CallRecord, chores: Chores): void {
    const armIfUp = (): Promise<unknown> | undefined => {
      const call = calls.live.get(uuid);
      return call && arm(call, false);
    };
    chores.add(`deadline ${uuid}`, armIfUp, { urgent: true });
  }

  function take(uuid: string): void {
    taking.set(uuid, "sent");
    calls.update(uuid, { taken: true }).catch(ignore);
    // This queues behind the command that took the call, which already has its turn.
    expire({ call: uuid, seconds: null, taken: true }).then(
      () => taking.delete(uuid),
      (error: unknown) =>
        hasCode(error, "switch_error") || !calls.live.has(uuid)
          ? taking.delete(uuid)
          : taking.set(uuid, "failed"),
    );
  }

  function settle(call: CallRecord, late: boolean): void {
    const label = commander.switchOf(call.uuid);
    if (isOffered(call) && call.taken) take(call.uuid);
    else if (late || label === undefined) arm(call, late)?.catch(ignore);
    else if (waits(call)) armAsChore(call, commander.choresOf(label));
  }

  calls.onEvent((event, call) => {
    // A client that acts on call.initiated can take a call before the dialplan has scheduled its
    // end.
    if (call && event.type === "call.parked") settle(call, !recovery.current);
    if (call === undefined || event.type !== "call.hangup") return;
    // The deadline is withdrawn, because a new call could have the same id before it is due.
    if (waits(call)) expire({ call: call.uuid, seconds: null }).catch(ignore);
    taking.delete(call.uuid);
  });
  recovery.onCurrent(() => {
    // A crash may have come between taking a call and telling the switch.
    for (const call of calls.live.values()) settle(call, true);
  });

  return (uuid) => {
    const call = calls.live.get(uuid);
    if (call && isOffered(call) && (!call.taken || taking.get(uuid) === "failed")) take(uuid);
  };
}
