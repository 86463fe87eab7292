import * as z from "zod";
import { CallwireError, hasCode } from "../errors.js";
import { api } from "../esl/wire.js";
import type { SwitchEvent } from "../events.js";
import type { playStatus } from "../fields/media.js";
import type { Tenant } from "../protocol/authorizable.js";
import type { Resolves } from "../protocol/command.js";
import { forbid } from "../protocol/confine.js";
import type { Done, Line } from "../protocol/line.js";
import { inspect, onHangup } from "./inspect.js";

/** Pieces of audio in one command, counting each loop. */
export const MAX_PIECES = 200;

/** The fields of every command that plays something. */
export const playOptions = {
  channels: z.enum(["self", "other", "both"]).default("self").describe("Who hears it, on a bridged call"),
  loops: z
    .union([z.int().min(1).max(100), z.literal("forever")])
    .default(1)
    .describe("How many times to play it, or forever"),
};

type Played = { status: z.output<typeof playStatus> };
type Options = z.output<z.ZodObject<typeof playOptions>> & { uuid: string };
type Playing = Readonly<Options> & { with(changes: Partial<Options>): Resolves<Played> };

/** Refuses audio to the other side of a bridge that is not the tenant's. */
export function confineChannels({ uuid, channels }: Options, tenant: Tenant): Done {
  if (channels !== "self" && tenant.ownsPartnerOf?.(uuid) === false) forbid("the other side is not this tenant's call");
  return {};
}

/** The pieces of audio that a command queues at once. */
export function piecesOf(audio: string | readonly string[], loops: number | "forever"): string[] {
  return Array.from({ length: loops === "forever" ? 1 : loops }, () => audio).flat();
}

/** The argument of the `eval` application that ends every `Stop`, so that all clients of the switch learn of it. */
export const STOP_MARK = "callwire-stop";

/** The same, for a `Stop` that is for audio only. */
export const STOP_AUDIO_MARK = "callwire-stop-audio";

/** Whether the event says that a `Stop`, from any client, has taken effect on the call's audio or gather. */
export function isStop(event: SwitchEvent, of: "audio" | "gather" = "audio"): boolean {
  const mark = event.name === "CHANNEL_EXECUTE_COMPLETE" && event.get("Application-Data");
  return mark === STOP_MARK || (of === "audio" && mark === STOP_AUDIO_MARK);
}

/** Runs a command whose wire string is one or more `playback` applications. `failure` words a piece that will not play. */
export async function playOn(line: Line, play: Playing, failure: (piece: number) => string): Promise<Played> {
  try {
    if (play.channels !== "self") return await playAcross(line, play);
    return await (play.loops === "forever" ? playForever(line, play) : playPieces(line, play, failure));
  } catch (error) {
    if (line.wasUp && hasCode(error, "no_such_call")) return { status: "hangup" };
    throw error;
  }
}

async function playPieces(line: Line, play: Playing, failure: (piece: number) => string): Promise<Played> {
  if (!line.call.notes.has("terminators")) {
    // Otherwise the * key ends any playback.
    await line.request(api("uuid_setvar", play.uuid, "playback_terminators", "none"));
    line.call.notes.set("terminators", "none");
  }
  if (line.stopped) return { status: "stopped" };

  const pieces = line.execute();
  for (const [index, piece] of pieces.entries()) {
    const outcome = await piece;
    if (outcome.status === "completed" && outcome.response === "FILE PLAYED") continue;
    for (const rest of pieces.slice(index + 1).reverse()) rest.stop();
    if (outcome.status !== "completed") return { status: outcome.status };
    throw new CallwireError("media_error", `${failure(index)} The switch said: ${outcome.response}`);
  }
  return { status: "completed" };
}

async function playAcross(line: Line, play: Playing): Promise<Played> {
  const { uuid, channels } = play;
  const { partner } = await inspect(line, uuid);
  if (partner === undefined && channels === "other") {
    throw new CallwireError("switch_error", `Call ${uuid} is not bridged, so there is no other side to play to.`);
  }
  const legs = [channels === "both" ? uuid : undefined, partner].filter((leg) => leg !== undefined);
  const steps = legs.map((leg) => line.run(play.with({ uuid: leg, channels: "self" })));
  if (channels === "other") line.yieldTurn();
  const stopAll = (): void => steps.forEach((step) => void step.stop());
  let hungUp = false;
  line.on((event) => isStop(event) && stopAll());
  onHangup(line, () => {
    hungUp = true;
    stopAll();
  });
  try {
    const results = await Promise.all(steps);
    return hungUp
      ? { status: "hangup" }
      : (results.find(({ status }) => status !== "completed") ?? { status: "completed" });
  } finally {
    stopAll();
  }
}

async function playForever(line: Line, play: Playing): Promise<Played> {
  let stopped = false;
  let pass = line.run(play.with({ loops: 1 }));
  // Whatever would stop a pass can also fall between two.
  line.on((event) => {
    stopped ||= isStop(event) || event.name === "CHANNEL_BRIDGE" || event.get("Action") === "add-member";
    if (stopped) pass.stop();
  });
  let { status } = await pass;
  while (status === "completed" && !stopped && !line.stopped) {
    pass = line.run(play.with({ loops: 1 }));
    ({ status } = await pass);
  }
  return { status: status === "completed" ? "stopped" : status };
}
