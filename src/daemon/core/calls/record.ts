import type { CallDetails, CallEvent, CallLengths } from "../../../events.js";

/** A call, as clients see it. */
export interface CallView extends CallDetails, Readonly<CallLengths> {
  readonly uuid: string;
  /** The tenant whose call it is, or null. */
  readonly owner: string | null;
  /** `dialling` lasts from the command until the switch has made the call. */
  readonly state: "dialling" | "ringing" | "answered" | "held" | "ended";
  readonly startedAt: string;
  readonly answeredAt?: string | undefined;
  readonly endedAt?: string | undefined;
  readonly cause?: string | undefined;
  readonly bridgedTo?: string | undefined;
  readonly room?: string | undefined;
}

/** What adapters keep on a record of the core, which stores it and never reads it. */
export type Notes = { readonly [key: string]: unknown };

/** A call, as it is stored. The names of its fields are part of the stored format. */
export interface CallRecord extends CallView {
  /** A client placed it through the daemon, so it counts towards `maxCalls`. */
  readonly placed?: true;
  /** Its `call.parked` has been published. */
  readonly parked?: true;
  /** When it was last parked, by the switch's clock. */
  readonly parkedAt?: string;
  /** The number that it was last parked at, until it is next bridged. */
  readonly parkedTo?: string | undefined;
  /** A client has sent it a command. */
  readonly taken?: true;
  /** The queue that it waits in, as the switch names it. */
  readonly queue?: string | undefined;
  /** The calls that its tenant has had supervise it, of those that were up at the last one. */
  readonly supervisors?: readonly string[];
  /** The outputs of its recordings whose end has not been reported. */
  readonly recordings?: readonly string[];
  /** The ids of its streams whose end has not been reported. */
  readonly streams?: readonly string[];
  /** Each event of the call is journalled with these. */
  readonly notes?: Notes | undefined;
}

/** A call that a client has asked for, and that the switch has not made yet. */
export type NewDial = Pick<CallRecord, "uuid" | "from" | "to" | "notes"> & { owner: string };

/** The first record of a call that a client places. */
export function diallingRecord(dial: NewDial): CallRecord {
  return {
    ...dial,
    state: "dialling",
    direction: "outbound",
    callerName: "",
    startedAt: new Date().toISOString(),
    placed: true,
    taken: true,
  };
}

/** The record of a call that the switch has made unasked, before its first event is applied. */
export function firstRecord(event: CallEvent<"call.initiated">, owner: string | null): CallRecord {
  const { uuid, direction, from, to, callerName, time: startedAt } = event;
  return { uuid, owner, state: "dialling", direction, from, to, callerName, startedAt };
}

/** The lengths of a dial for which the switch made no call. */
export const NO_LENGTH = { durationMs: 0, talkMs: 0 };

/** The record of a dial that ended at `time`, for no known cause, before it had a channel. */
export function failedDialRecord(dial: NewDial, time: string): CallRecord {
  const call = diallingRecord(dial);
  return {
    ...call,
    ...NO_LENGTH,
    state: "ended",
    startedAt: time,
    endedAt: time,
    cause: "UNKNOWN",
  };
}

/**
 * The events that both the switch and recovery may report. Only `call.parked` can rightly come
 * again.
 */
export const MILESTONES = /^call\.(initiated|parked|answered|hangup)$/;

/**
 * The record after an event: the same object if the event changes nothing, or `repeat` if it has
 * been published before. Recovery and reconnection can both report a step that the switch reports
 * too.
 */
export function advance(call: CallRecord, event: CallEvent): CallRecord | "repeat" {
  if (call.state === "ended") return MILESTONES.test(event.type) ? "repeat" : call;
  switch (event.type) {
    case "call.initiated": {
      if (call.state !== "dialling") return "repeat";
      const { direction, from, to, callerName, withheld, headers } = event;
      return {
        ...call,
        state: "ringing",
        startedAt: event.time,
        direction,
        from,
        to: call.to || to,
        callerName,
        ...(withheld !== undefined && { withheld }),
        ...(headers && { headers }),
      };
    }
    case "call.parked": {
      // A phone can transfer only a call that it is bridged to, so the same number with no bridge
      // between is a repeat.
      if (call.parkedTo === event.to) return "repeat";
      // A call that a client placed keeps the destination that was dialled.
      const to = call.placed ? call.to : event.to;
      return { ...call, to, parked: true, parkedAt: event.time, parkedTo: event.to };
    }
    case "call.answered":
      return call.answeredAt ? "repeat" : { ...call, state: "answered", answeredAt: event.time };
    case "call.held":
      return { ...call, state: "held" };
    case "call.unheld":
      return { ...call, state: "answered" };
    case "call.bridged":
      return { ...call, bridgedTo: event.other, parkedTo: undefined };
    case "call.unbridged":
      return call.bridgedTo === event.other ? { ...call, bridgedTo: undefined } : call;
    case "conference.joined":
      return { ...call, room: event.room };
    case "conference.left":
      return call.room === event.room ? { ...call, room: undefined } : call;
    case "queue.joined":
      return { ...call, queue: event.queue };
    case "queue.left":
      return { ...call, queue: undefined };
    case "recording.started":
    case "recording.saved":
    case "recording.failed": {
      const recordings = call.recordings?.filter((output) => output !== event.output) ?? [];
      if (event.type === "recording.started") recordings.push(event.output);
      return { ...call, recordings };
    }
    case "stream.started":
    case "stream.ended": {
      const streams = call.streams?.filter((id) => id !== event.streamId) ?? [];
      if (event.type === "stream.started") streams.push(event.streamId);
      return { ...call, streams };
    }
    case "call.hangup":
      return {
        ...call,
        state: "ended",
        endedAt: event.time,
        cause: event.cause,
        ...(event.durationMs !== undefined && { durationMs: event.durationMs }),
        ...(event.talkMs !== undefined && { talkMs: event.talkMs }),
        bridgedTo: undefined,
        room: undefined,
      };
    default:
      return call;
  }
}
