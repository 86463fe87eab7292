import { eventOf } from "../esl/event.js";
import type { CallParties, SwitchEvent } from "../events.js";

/** A call that is up on a switch. */
export interface LiveCall extends CallParties {
  readonly uuid: string;
  readonly state: "ringing" | "answered" | "held";
  /** ISO 8601, to the second. */
  readonly startedAt: string;
  /** Whether it sits in the dialplan's `park`, and has had no application run on it since. */
  readonly parked: boolean;
  /** `host:port` of its switch. */
  readonly switch: string;
}

export const LIST_CALLS = "api show channels as json\n\n";

/** Reads the reply to `LIST_CALLS`, which has no `rows` when there are no calls. Throws if it is not JSON. */
export function readLiveCalls(reply: string, label: string): LiveCall[] {
  const { rows = [] }: { rows?: { [column: string]: string | undefined }[] } = JSON.parse(reply);
  return rows
    .filter((row) => row.callstate !== "HANGUP")
    .map((row) => ({
      uuid: row.uuid ?? "",
      direction: row.direction === "inbound" ? "inbound" : "outbound",
      from: row.cid_num ?? "",
      // After an inline transfer the switch lists the applications as the destination, though the call keeps its own.
      to: (row.dialplan === "inline" ? row.initial_dest : row.dest) ?? "",
      callerName: row.cid_name ?? "",
      state: STATES[row.callstate ?? ""] ?? "ringing",
      startedAt: new Date((Number(row.created_epoch) || 0) * 1000).toISOString(),
      parked: row.application === "park",
      switch: label,
    }));
}

const STATES: { [callstate: string]: LiveCall["state"] } = { ACTIVE: "answered", UNHELD: "answered", HELD: "held" };

/** The events that would have announced a call, had they not been missed. */
export function missedEvents(call: LiveCall): SwitchEvent[] {
  const names = ["CHANNEL_CREATE", call.state !== "ringing" && "CHANNEL_ANSWER", call.parked && "CHANNEL_PARK"];
  const headers = {
    "Unique-ID": call.uuid,
    "Call-Direction": call.direction,
    "Caller-Caller-ID-Number": call.from,
    "Caller-Caller-ID-Name": call.callerName,
    "Caller-Destination-Number": call.to,
  };
  return names.flatMap((name) => (name ? [eventOf({ "Event-Name": name, ...headers })] : []));
}

/** The event for a call that ended unheard. */
export function missedHangup(uuid: string): SwitchEvent {
  return eventOf({ "Event-Name": "CHANNEL_HANGUP_COMPLETE", "Unique-ID": uuid, "Hangup-Cause": "UNKNOWN" });
}
