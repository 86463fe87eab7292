import { CallwireError } from "../errors.js";
import { quoteVariables } from "../esl/quote.js";
import { api, bgapi } from "../esl/wire.js";
import type { SwitchEvent } from "../events.js";
import type { CallSnapshot } from "./call-snapshot.js";

/**
 * A tap is a helper channel that carries one side of a call's sound over UDP. It is an `rtp/`
 * channel of mod_sofia that runs `eavesdrop` on the call. These are all the requests:
 *
 *     uuid_exists callwire-audio#PORT                 is that port of the switch free?
 *     originate {origination_external_id=callwire-audio#PORT,local_addr=,local_port=PORT,
 *       remote_addr=,remote_port=,codec=L16,rate=,pt=96,eavesdrop_...}rtp/callwire-audio
 *       sched_hangup:+10,eavesdrop:CALL inline        its reply gives the id, TAP
 *     sched_del TAP, then sched_hangup +10 TAP        every few seconds, to renew its lease
 *     uuid_kill TAP
 *
 * An open call has an `inbound` tap (`eavesdrop_bridge_aleg`) and a `speaker`, whose packets are
 * mixed into what the call is sent (`eavesdrop_bridge_bleg` and `eavesdrop_whisper_bleg`). An
 * `outbound` tap (`eavesdrop_bridge_bleg`) is added if it is wanted. It hears the speaker because
 * it is made later, and the switch passes a call's sound through its listeners in that order.
 *
 * Packets are RTP, with 20 ms of little-endian samples at the call's own rate. The switch takes
 * them only from `remote_addr` and `remote_port`. A tap is given no `ptime`, so it has no timer: it
 * waits for a packet, and answers it with the oldest frame that it has, if any. It keeps ten. A
 * packet of comfort noise (type 13) asks for a frame without saying anything. A timer would add a
 * frame of delay each way, and the endpoint never closes a timer's two file descriptors.
 */

/** What a tap is for. */
export type TapRole = "inbound" | "outbound" | "speaker";

/** One end of a tap. */
export interface UdpAddress {
  readonly host: string;
  readonly port: number;
}

/** The form of a call's sound inside the switch. */
export interface CallFormat {
  readonly rate: number;
  /** How much sound the call is sent at a time. */
  readonly packetMs: number;
}

/** The RTP payload type of a tap's sound. */
export const TAP_PAYLOAD_TYPE = 96;
/** The switch ends a tap this long after the last renewal, so none outlives a crashed process. */
const LEASE_SECONDS = 10;
export const RENEW_MS = 3000;

const NAME = "callwire-audio";
const CHANNEL = `rtp/${NAME}`;

const ROLES = {
  inbound: { eavesdrop_bridge_aleg: "true" },
  outbound: { eavesdrop_bridge_bleg: "true" },
  speaker: { eavesdrop_bridge_bleg: "true", eavesdrop_whisper_bleg: "true" },
};

/** Whether a channel of this name is a tap. No tenant or caller can make one of that name. */
export function isTapChannel(name: string | undefined): boolean {
  return name === CHANNEL;
}

/**
 * The second id of the tap on a port of the switch. The switch would let another tap take over a
 * port that is in use, so this is how every client can tell that it is. It cannot be the tap's own
 * id: an `rtp/` channel starts before it is renamed, and its old id can then stay listed for ever.
 *
 * The switch takes this id in any request, and it is easy to guess. No call's id has a `#`, so no
 * command can name the tap, and no tenant can claim it by dialling under it.
 */
export function tapAliasOf(port: number): string {
  return `${NAME}#${port}`;
}

/** Whether the event is the last of its call or tap. */
export function isLastEvent(event: SwitchEvent): boolean {
  return event.name === "CHANNEL_HANGUP_COMPLETE";
}

/** Whether the event ends an application on a call that is sent no sound once it is idle. */
export function mayFallSilent(event: SwitchEvent): boolean {
  return (
    event.name === "CHANNEL_EXECUTE_COMPLETE" &&
    event.get("variable_send_silence_when_idle") === undefined
  );
}

/** The format of a call that is to be tapped. Throws if it cannot be. */
export function formatOf({ uuid, hasMedia, inbound, dump }: CallSnapshot): CallFormat {
  const refuse = (problem: string): CallwireError =>
    new CallwireError("switch_error", `Call ${uuid} ${problem}`);
  // To `eavesdrop`, "all" in any case means every call on the switch. A leading % sets variables.
  if (/^(all$|%)/i.test(uuid)) throw refuse("cannot be listened to by that id.");
  if (!hasMedia) {
    throw refuse(
      inbound ? "is not answered. Answer it first." : "is still ringing. Wait for its answer.",
    );
  }
  const rate = Number(dump.get("Channel-Read-Codec-Rate"));
  if (!(rate > 0) || dump.get("Channel-Read-Codec-Name") === "PROXY")
    throw refuse("has no sound on the switch. Its dialplan must not bypass or proxy media.");
  return { rate, packetMs: Number(dump.get("variable_rtp_use_codec_ptime")) || 20 };
}

/** What a new tap is to be. */
export interface TapPlan {
  readonly call: string;
  readonly role: TapRole;
  readonly rate: number;
  readonly atSwitch: UdpAddress;
  readonly here: UdpAddress;
}

/** The id of the tap in the output of `makeTap`, or undefined if the switch made none. */
export function tapIdIn(output: string): string | undefined {
  return /^\+OK (\S+)/.exec(output)?.[1];
}

/** The job that makes a tap. */
export function makeTap(job: string, { call, role, rate, atSwitch, here }: TapPlan): string {
  const variables = quoteVariables({
    origination_external_id: tapAliasOf(atSwitch.port),
    local_addr: atSwitch.host,
    local_port: String(atSwitch.port),
    remote_addr: here.host,
    remote_port: String(here.port),
    codec: "L16",
    rate: String(rate),
    pt: String(TAP_PAYLOAD_TYPE),
    process_cdr: "false",
    eavesdrop_enable_dtmf: "false",
    ...ROLES[role],
  });
  const steps = `sched_hangup:+${LEASE_SECONDS},eavesdrop:${call}`;
  return bgapi({ id: job }, "originate", variables + CHANNEL, steps, "inline");
}

/** The requests that renew a tap's lease, in the order in which they must be sent. */
export function renewTap(id: string): string[] {
  return [api("sched_del", id), api("sched_hangup", `+${LEASE_SECONDS}`, id)];
}

/** The request that ends a tap. The tap notices with the next packet that it gets. */
export function endTap(id: string): string {
  return api("uuid_kill", id);
}

/** A jitter buffer of one packet, which grows only if packets come late. */
const LEAST_BUFFER = "1p:50p";

/**
 * The requests that keep the caller's frames while a call is tapped, and that undo it.
 *
 * As an application ends and as a prompt starts, the switch empties the call's socket, which costs
 * two frames. If the call has a jitter buffer it empties that instead, and the least one is then
 * empty already. A call that has a buffer of its own is left alone.
 */
export function keepFrames({ uuid, dump }: CallSnapshot): { start: string[]; stop: string[] } {
  const size = dump.get("variable_jitterbuffer_msec");
  // A buffer that the SIP profile gave it shows only in its counters.
  const hasOwn = size ? size !== LEAST_BUFFER : dump.get("variable_rtp_jb_reset_count");
  if (hasOwn) return { start: [], stop: [] };
  return {
    start: [
      // The switch would otherwise make up sound for each packet that is missing.
      api("uuid_setvar", uuid, "rtp_jitter_buffer_plc", "false"),
      api("uuid_jitterbuffer", uuid, LEAST_BUFFER),
    ],
    stop: [api("uuid_jitterbuffer", uuid, "stop")],
  };
}
