import { CallwireError, ignore, noSuchCall } from "../errors.js";
import { api, rawExecute } from "../esl/wire.js";
import type { SwitchEvent } from "../events.js";
import { callId } from "../fields/text.js";
import type { RenderContext } from "../protocol/command.js";
import { defineCommand } from "../protocol/define-command.js";
import type { Line } from "../protocol/line.js";
import { readCall, readDump } from "./call-snapshot.js";

/**
 * A supervisor's call runs `eavesdrop` on the agent's. That application mixes the supervisor's
 * voice into what the agent hears, into what the agent says, or both. While it runs, the
 * supervisor's call runs no other application and reports no keys.
 */

export type SupervisionMode = "listen" | "whisper" | "barge";

/** Who supervises whom, and how. */
export interface Supervision {
  readonly uuid: string;
  readonly other: string;
  readonly mode: SupervisionMode;
}

/** This variable is set for just as long as the application runs. */
const SUPERVISING = "callwire_supervising";
/** The application's id ends in this, which tells it from any other `eavesdrop`. */
const ID_SUFFIX = ".supervise";
/** A few audio frames, within which an `eavesdrop` reads a command that was left for it. */
const SETTLE_MS = 100;
const MOST_TRIES = 3;
/** A call that has begun no application for this long is asked whether it is supervising. */
const SUSPECT_MS = 300;

/** The request that starts a supervision. Each setting is given, so that the call's own lose. */
export function eavesdropOn({ id }: RenderContext, { uuid, other, mode }: Supervision): string {
  const settings = [
    `${SUPERVISING}=${mode}`,
    // By default the supervisor's keys 1 and 3 would put them through to the customer.
    "eavesdrop_enable_dtmf=false",
    "eavesdrop_bridge_aleg=true",
    "eavesdrop_bridge_bleg=true",
    `eavesdrop_whisper_aleg=${mode === "barge"}`,
    `eavesdrop_whisper_bleg=${mode !== "listen"}`,
  ];
  // It is not locked, so that the Commander does not count it as audio that must end.
  const context = { id: id && id + ID_SUFFIX };
  return rawExecute(context, uuid, "eavesdrop", `%[${settings.join(",")}]${other}`, false);
}

/** The request that ends a call's `eavesdrop`, which a break does not. */
export function endEavesdrop(uuid: string): string {
  return `sendevent COMMAND\nUnique-ID: ${uuid}\neavesdrop-command: *\n\n`;
}

/** Whether the call of a dump is supervising another. */
export function isSupervising(dump: SwitchEvent): boolean {
  return dump.get(`scope_variable_${SUPERVISING}`) !== undefined;
}

/** Ends a call's supervision of one agent. A call that is doing anything else is left alone. */
export class EndSupervision extends defineCommand({
  name: "callwire_end_supervision",
  summary: "End a call's supervision of one agent.",
  fields: { uuid: callId, agent: callId },
  result: {},
  example: { uuid: "3f2b8c1e", agent: "9d41c7a0" },
  log: ["agent"],
  housekeeping: true,

  render: ({ uuid }) => endEavesdrop(uuid),

  async run({ uuid, agent }, line) {
    const dump = await readDump(line, uuid);
    const argument = dump.get("variable_current_application_data");
    if (isSupervising(dump) && argument?.endsWith(agent)) await line.request();
    return {};
  },
}) {}

/** Starts a supervision on the command's call, and waits until the supervisor hears the agent. */
export async function startSupervising(line: Line, supervision: Supervision): Promise<void> {
  const { uuid, other: agent } = supervision;
  const isAttached = (event: SwitchEvent): boolean =>
    event.name === "MEDIA_BUG_START" && event.get("Media-Bug-Function") === "eavesdrop";

  // An `endEavesdrop` that came just as the last agent hung up is still waiting in the call, and
  // ends the next `eavesdrop` at its first frame. So one that ends at once is tried again.
  for (let tries = 0; tries < MOST_TRIES && !line.stopped; tries++) {
    // Each try has an id of its own, so that a late report of one is not taken for the next's.
    const id = tries === 0 ? line.context.id : `${line.context.id}.${tries}`;
    const hasEnded = (event: SwitchEvent): boolean =>
      event.name === "CHANNEL_EXECUTE_COMPLETE" && event.get("Application-UUID") === id + ID_SUFFIX;
    const ended = line.until(hasEnded).then(() => false);
    const lasted = line
      .until(isAttached, agent)
      .then(() => new Promise<boolean>((done) => line.after(SETTLE_MS, () => done(true))));
    const outcome = Promise.race([ended, lasted]);
    outcome.catch(ignore);
    const wire = eavesdropOn({ ...line.context, id }, supervision);
    const [started] = await Promise.all(line.execute(wire, { keepTurn: true }));
    if (started?.status === "hangup") throw noSuchCall(uuid);
    if (started?.status === "completed" && (await outcome)) return;
    await Promise.all([readCall(line, uuid), readCall(line, agent)]);
  }
  throw new CallwireError(
    "switch_error",
    `Call ${uuid} did not begin to supervise: it was stopped first, or a call has no audio on ` +
      "the switch.",
  );
}

/**
 * Follows whether one call is supervising, and ends that when a command needs the call to run an
 * application or to report keys. The command would otherwise wait for the agent to hang up.
 */
export class SupervisionState {
  /** It is undefined for a call that is older than the connection, until an event has said. */
  #supervising: boolean | undefined;

  handle(event: SwitchEvent): void {
    if (event.name === "CHANNEL_CREATE") this.#supervising ??= false;
    else if (event.name === "CHANNEL_EXECUTE_COMPLETE") this.#supervising = false;
    else if (event.name === "CHANNEL_EXECUTE")
      this.#supervising = event.get("Application-UUID")?.endsWith(ID_SUFFIX) === true;
  }

  /** Says that events may have been missed. */
  loseTrack(): void {
    this.#supervising = undefined;
  }

  /** Ends the call's supervision, if it has one. An ordinary call costs no request. */
  makeWay(line: Line, uuid: string): void {
    if (this.#supervising) {
      this.#supervising = false;
      line.exchange(endEavesdrop(uuid)).catch(ignore);
    } else if (this.#supervising === undefined)
      line.after(SUSPECT_MS, () => void this.#ask(line, uuid).catch(ignore));
  }

  async #ask(line: Line, uuid: string): Promise<void> {
    if (this.#supervising !== undefined) return;
    const mode = await line.exchange(api("uuid_getvar", uuid, SUPERVISING));
    if (this.#supervising !== undefined) return;
    this.#supervising = /^(listen|whisper|barge)$/.test(mode);
    this.makeWay(line, uuid);
  }
}
