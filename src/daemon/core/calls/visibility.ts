import type { Principal } from "../../../protocol/authorizable.js";
import { reveal } from "../../../protocol/confine.js";
import type { CallRecord, CallView } from "./record.js";

/** Whether a call is this principal's to see. */
export function maySee(principal: Principal, call: CallRecord): boolean {
  return principal.operator || call.owner === principal.name;
}

/** A record without the daemon's own fields. */
export function publicFieldsOf(record: CallRecord): CallView {
  const {
    placed,
    parked,
    parkedAt,
    parkedTo,
    taken,
    queue,
    recordings,
    streams,
    supervisors,
    notes,
    ...call
  } = record;
  return call;
}

/** A record's public fields, without the id of another tenant's call. */
export function viewOf(principal: Principal, record: CallRecord): CallView {
  const call = publicFieldsOf(record);
  if (principal.operator) return call;
  const foreign = call.bridgedTo && !principal.owns(call.bridgedTo);
  return reveal(principal, foreign ? { ...call, bridgedTo: undefined } : call);
}
