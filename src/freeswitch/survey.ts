/** Asks a switch which calls are up, for a listing and to make up for events that were missed. */

import { CallwireError } from "../errors.js";
import type { SwitchEvent } from "../events.js";
import type { Logger } from "../log.js";
import { forEachLimited } from "../promises.js";
import type { CallState } from "./call-state.js";
import { missedEnding } from "./hangup-note.js";
import {
  callExists,
  describeCall,
  LIST_CALLS,
  type LiveCall,
  missedEvents,
  readLiveCalls,
  withDetails,
} from "./live-calls.js";

/** How many calls are asked to describe themselves at a time, so that commands get a turn. */
const CONCURRENT_DUMPS = 16;

/** What is needed here of a `Switch`. */
interface Surveyed {
  readonly label: string;
  readonly calls: ReadonlyMap<string, CallState>;
  readonly ended: ReadonlySet<string>;
  ask(wire: string): Promise<string>;
  onEvent(event: SwitchEvent): void;
}

/** The calls in the switch's own list, which lags them. */
export async function listedCalls(target: Surveyed): Promise<LiveCall[]> {
  const reply = await target.ask(LIST_CALLS);
  try {
    // The switch's list shows only holds made in SIP, and not callwire's own.
    return readLiveCalls(reply, target.label).map((call) =>
      target.calls.get(call.uuid)?.hold.held ? { ...call, state: "held" } : call,
    );
  } catch {
    throw new CallwireError(
      "switch_error",
      `The switch did not list its calls: ${reply.slice(0, 200).trim()}`,
    );
  }
}

/** Those of the listed calls that are still up, with all their details. */
export async function describedCalls(target: Surveyed): Promise<LiveCall[]> {
  const listed = await listedCalls(target);
  const calls: (LiveCall | undefined)[] = [];
  await forEachLimited(listed.entries(), CONCURRENT_DUMPS, async ([index, call]) => {
    calls[index] = await described(target, call);
  });
  return calls.filter((call) => call !== undefined);
}

async function described(target: Surveyed, listed: LiveCall): Promise<LiveCall | undefined> {
  const call = withDetails(listed, await target.ask(describeCall(listed.uuid)));
  const headers = target.calls.get(listed.uuid)?.headers;
  return call && headers ? { ...call, headers } : call;
}

/** Publishes what happened to calls while the switch was out of reach. */
export async function catchUp(target: Surveyed, since: number, logger: Logger): Promise<void> {
  const known = [...target.calls.values()].filter((call) => call.live);
  const endedBefore = new Set(target.ended);
  const listed = await listedCalls(target).catch((error: unknown) => {
    logger.warn(
      { switch: target.label, err: error },
      "calls that began during the outage are unknown",
    );
    return [];
  });
  // The list comes from a database that lags the calls, so each one is checked.
  const exists = async (uuid: string): Promise<boolean> =>
    (await target.ask(callExists(uuid))) !== "false";
  const missed = listed
    .filter((call) => Date.parse(call.startedAt) >= since - 1000)
    .map(async (call) => {
      // An id that had ended before, and exists now, has been dialled again.
      const justEnded = (): boolean => target.ended.has(call.uuid) && !endedBefore.has(call.uuid);
      const details = await described(target, call);
      if (!details || !(await exists(call.uuid)) || justEnded()) return;
      for (const event of missedEvents(details)) target.onEvent(event);
    });
  const ended = known.map(async (call) => {
    if (await exists(call.uuid)) return;
    const ending = await missedEnding((request) => target.ask(request), call.uuid);
    if (target.calls.get(call.uuid) === call) for (const event of ending) target.onEvent(event);
  });
  await Promise.allSettled([...missed, ...ended]);
}
