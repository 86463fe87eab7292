import { sha256 } from "../digest.js";
import { eventOf } from "../esl/event.js";
import { quoteArgument } from "../esl/quote.js";
import { api, rawApi } from "../esl/wire.js";
import type { SwitchEvent } from "../events.js";

/**
 * Has the switch note when and why a call ends, for a daemon that is away at that moment. The
 * switch keeps nothing of an ended call, but it runs a call's reporting hook just before it
 * announces the end, and this hook writes a global variable.
 */

/** Sends a request to one switch, and gives the reply. */
export type Ask = (request: string) => Promise<string>;

const HOOK = "api_reporting_hook";
const PREFIX = "callwire_ended_";
/** The variables that a note lists, in order. The switch sets them, and none can hold a comma. */
const NOTED = [
  "start_uepoch",
  "answer_uepoch",
  "end_uepoch",
  "hangup_cause",
  "sip_hangup_disposition",
  "sip_term_status",
];
const NOTE = /^(\d{1,18}),(\d{1,18}),(\d{1,18}),(\w+),(\w*),(\d*)$/;

/** The name of a call's note. It is a hash, because an id may hold `=` and names ignore case. */
export function noteNameOf(uuid: string): string {
  return PREFIX + sha256(uuid, 24);
}

/** Gives a call the hook. A call can have only one, so one that has the dialplan's keeps it. */
export async function requestNote(ask: Ask, uuid: string): Promise<void> {
  if ((await ask(api("uuid_getvar", uuid, HOOK))) !== "_undef_") return;
  const values = NOTED.map((name) => `\${${name}}`).join(",");
  const hook = `global_setvar ${noteNameOf(uuid)}=${values}`;
  await ask(rawApi("uuid_setvar", `${quoteArgument(uuid)} ${HOOK} ${hook}`));
}

/** The request that removes a note. */
export function eraseNote(name: string): string {
  return api("global_setvar", `${name}=`);
}

/** The names of all the notes on a switch. */
export async function listNotes(ask: Ask): Promise<string[]> {
  const variables = await ask(api("global_getvar"));
  return variables.match(new RegExp(`^${PREFIX}[\\da-f]{24}(?==)`, "gm")) ?? [];
}

/**
 * Stands in for the last events of a call that ended while none were being received: its answer,
 * if it had one, and its hangup. With no note, the cause and the times are unknown.
 */
export async function missedEnding(ask: Ask, uuid: string): Promise<SwitchEvent[]> {
  const note = NOTE.exec(await ask(api("global_getvar", noteNameOf(uuid))));
  const hangup = { "Event-Name": "CHANNEL_HANGUP_COMPLETE", "Unique-ID": uuid, Recovered: "true" };
  if (note === null) return [eventOf({ ...hangup, "Hangup-Cause": "UNKNOWN" })];
  const [, created = "", answered = "", ended = "", cause = "", disposition = "", status = ""] =
    note;
  const answer = eventOf({
    "Event-Name": "CHANNEL_ANSWER",
    "Unique-ID": uuid,
    "Event-Date-Timestamp": answered,
  });
  const ending = eventOf({
    ...hangup,
    "Event-Date-Timestamp": ended,
    "Hangup-Cause": cause,
    "Caller-Channel-Created-Time": created,
    "Caller-Channel-Answered-Time": answered,
    "Caller-Channel-Hangup-Time": ended,
    variable_sip_hangup_disposition: disposition,
    variable_sip_term_status: status,
  });
  return Number(answered) > 0 ? [answer, ending] : [ending];
}
