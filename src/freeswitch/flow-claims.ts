import * as z from "zod";
import { sha256 } from "../digest.js";
import { api, rawApi } from "../esl/wire.js";
import type { CallDetails, SwitchEvent } from "../events.js";
import { callId } from "../fields/text.js";
import { defineCommand } from "../protocol/define-command.js";
import type { Line } from "../protocol/line.js";
import { callDetailsOf } from "./call-details.js";
import { type CallSnapshot, parseJsonReply, readCall, readDump } from "./call-snapshot.js";
import { isInRoom } from "./conference.js";
import { saveHeaders } from "./invite-headers.js";
import { isQueued } from "./queue/place.js";
import { isSupervising } from "./supervision.js";
import { forgetFlowReturned, isCountingDown, mayCountDown } from "./survivor.js";

/**
 * Settles which of several flow services has a call, for `onCall({ existing: true })`. The services
 * may share nothing but the switch, so it is all kept there.
 *
 * A service claims a call by setting a variable of its own on it. The switch lists a call's
 * variables in the order in which they were set, so all agree on whose came first. A claim counts
 * only while its service renews a lease, which is a global variable that holds a time.
 */

/** These begin the names of the variables. The digit is the version of their format. */
const CLAIM = "callwire_claim1_";
const LEASE = "callwire_lease1_";
/** How long a lease lasts after its last renewal, by the switch's clock. */
const LEASE_MS = 4000;
/** The switch drops the variable of a lease this long after its last renewal. */
const FORGET_SECONDS = 10;
/** The number of the channel flag `CF_PARK`, which stays set while audio plays inside a park. */
const CF_PARK = "41";

const service = z.string().regex(/^[0-9a-f]{32}$/, "must be 32 hexadecimal digits");

/** What came of a claim. Its `group` is the same for calls of one service on one switch. */
export type Claim =
  | { readonly is: "won"; readonly group: string; readonly details: CallDetails }
  /** A service that is still alive has the call. */
  | { readonly is: "taken"; readonly group: string }
  /** The call is in a bridge, a room or a queue, from which a flow must not pull it. */
  | { readonly is: "busy" }
  /** The call is in the dialplan or is supervising, and no event will say when it is parked. */
  | { readonly is: "unparked" }
  /** The call is not one for a flow, or its flow has finished with it. */
  | { readonly is: "unwanted" };

const timeOf = (dump: SwitchEvent): number => Number(dump.get("Event-Date-Timestamp")) / 1000;

/** It is a hash, because whoever knows a service's id can end its lease. */
const groupOf = (dump: SwitchEvent, id: string): string =>
  sha256(`${dump.get("Core-UUID")} ${id}`, 16);

/** What a claim holds. A call that a phone transfers to another number can be claimed afresh. */
const numberOf = (dump: SwitchEvent): string =>
  Buffer.from(`to ${dump.get("Caller-Destination-Number")}`).toString("base64url");

function renewLease(id: string, now: number): string {
  const name = LEASE + id;
  return (
    api("sched_del", name) +
    rawApi("sched_api", `+${FORGET_SECONDS} ${name} global_setvar ${name}`) +
    api("global_setvar", `${name}=${Math.round(now + LEASE_MS)}`)
  );
}

/** The services that have claims on a call, the earliest first. */
function claimants(dump: SwitchEvent): string[] {
  const prefix = `variable_${CLAIM}`;
  const names = Object.keys(dump.toJSON()).filter((name) => name.startsWith(prefix));
  return names.map((name) => name.slice(prefix.length));
}

/** The service whose claim on the call counts, if there is one. */
async function holderOf(line: Line, dump: SwitchEvent, asker: string): Promise<string | undefined> {
  for (const id of claimants(dump)) {
    if (dump.get(`variable_${CLAIM}${id}`) !== numberOf(dump)) continue;
    if (id === asker) return id;
    if (Number(await line.request(api("global_getvar", LEASE + id))) > timeOf(dump)) return id;
  }
  return undefined;
}

const CHANNEL_DATA = z.object({
  response: z.object({
    channelData: z.object({ channel_data: z.object({ flags: z.string() }) }).optional(),
  }),
});

/** Whether a call is parked. Once it has been played to, only its flags still say so. */
async function isParked(line: Line, { uuid, dump, restsInPark }: CallSnapshot): Promise<boolean> {
  if (restsInPark || dump.get("variable_current_application") === "park") return true;
  const question = JSON.stringify({ command: "channelData", data: { uuid } });
  const reply = await line.request(rawApi("json", question));
  const flags = parseJsonReply("json", reply, CHANNEL_DATA).response.channelData?.channel_data
    .flags;
  return flags?.split(";").some((flag) => flag.startsWith(`${CF_PARK}=`)) === true;
}

/** Why a flow cannot be started on a call that was up already; undefined if it can. */
async function obstacleTo(line: Line, call: CallSnapshot): Promise<Claim | undefined> {
  const { dump, inbound, partner } = call;
  // A call that was dialled is offered to flows only after a phone has transferred it.
  const wasOffered = inbound || dump.get("Caller-RDNIS") || claimants(dump).length > 0;
  // The `socket` application parks a call too, for the controller at its other end.
  if (!wasOffered || dump.get("variable_socket_host")) return { is: "unwanted" };
  if (partner !== undefined || isQueued(dump) || (await isInRoom(line, call)))
    return { is: mayCountDown(dump) ? "unwanted" : "busy" };
  if (await isCountingDown(line, call)) return { is: "unwanted" };
  return !isSupervising(dump) && (await isParked(line, call)) ? undefined : { is: "unparked" };
}

/** Claims a call for a service's flow, unless another service has it. */
export class ClaimCall extends defineCommand({
  name: "callwire_claim_call",
  summary: "Claim a parked call for a flow.",
  // The field is not named `uuid`, since asking must not count as a command that touches the call.
  fields: {
    call: callId,
    service,
    /** The service did not see the call park just now, so it may be doing anything. */
    resumed: z.boolean(),
  },
  otherCalls: ["call"],
  result: { claim: z.custom<Claim>() },
  example: { call: "3f2b8c1e", service: "0".repeat(32), resumed: true },
  log: ["call", "resumed"],
  authorize: "owner",
  housekeeping: true,

  render: ({ call }) => api("uuid_dump", call, "json"),

  async run({ call: uuid, service, resumed }, line): Promise<{ claim: Claim }> {
    const withdraw = (id: string): string => api("uuid_setvar", uuid, CLAIM + id);
    const call = await readCall(line, uuid);
    let { dump } = call;
    let holder = await holderOf(line, dump, service);
    if (holder === undefined || holder === service) {
      const obstacle = resumed && (await obstacleTo(line, call));
      if (obstacle) return { claim: obstacle };
      const mark = withdraw(service) + api("uuid_setvar", uuid, CLAIM + service, numberOf(dump));
      // The lease goes first, so that nobody sees the claim without it.
      await line.exchange(renewLease(service, timeOf(dump)) + (holder ? "" : mark));
      dump = await readDump(line, uuid);
      holder = await holderOf(line, dump, service);
    }
    const ids = claimants(dump);
    if (holder !== service) {
      if (ids.includes(service)) await line.exchange(withdraw(service));
      return { claim: { is: "taken", group: groupOf(dump, holder ?? uuid) } };
    }
    const lapsed = ids.slice(0, ids.indexOf(service)).map(withdraw).join("");
    const details = callDetailsOf(dump);
    const headers = line.headersOf(uuid) ?? details.headers;
    const tidying = lapsed + (resumed ? forgetFlowReturned(call) : "") + saveHeaders(uuid, headers);
    if (tidying !== "") await line.exchange(tidying);
    const group = groupOf(dump, service);
    return { claim: { is: "won", group, details: { ...details, headers } } };
  },
}) {}

/** Renews a service's lease on the switch that has `call`, or ends it. */
export class KeepClaims extends defineCommand({
  name: "callwire_keep_claims",
  summary: "Keep a flow service's claims on calls, or give them up.",
  fields: { call: callId, service, keep: z.boolean() },
  otherCalls: ["call"],
  result: {},
  example: { call: "3f2b8c1e", service: "0".repeat(32), keep: true },
  log: ["keep"],
  authorize: "owner",
  housekeeping: true,

  render: ({ service, keep }) =>
    keep ? api("strmicroepoch") : api("global_setvar", LEASE + service),

  async run({ service, keep }, line) {
    const reply = await line.request();
    if (keep) await line.request(renewLease(service, Number(reply) / 1000));
    return {};
  },
}) {}
