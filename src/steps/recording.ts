import { CallwireError, hasCode } from "../errors.js";
import { api } from "../esl/wire.js";
import type { SwitchEvent } from "../events.js";
import { isPath, output, recordingPath } from "../fields/media.js";
import type { Tenant } from "../protocol/authorizable.js";
import { confineRecording } from "../protocol/confine.js";
import type { Done, Line } from "../protocol/line.js";
import { inspect } from "./inspect.js";

/** The field by which a command picks among a call's recordings. */
export const whichRecording = output.optional().describe("The recording; all of the call's if unset");

/** The `authorize` of a command with that field. */
export function confineWhich({ output }: { output?: string | undefined }, tenant: Tenant): { output?: string } {
  return output === undefined ? {} : { output: confineRecording(tenant, output) };
}

/** Whether the event is the start or end of this recording. */
export function isRecording(event: SwitchEvent, name: "RECORD_START" | "RECORD_STOP", path: string): boolean {
  return event.name === name && isPath(event.get("Record-File-Path"), path);
}

/** The paths being recorded on a call, asked of the switch because another client may have started them. */
export async function recordingsOf(line: Line, uuid: string): Promise<string[]> {
  const list = await line.request(api("uuid_buglist", uuid));
  const recordings = list.matchAll(/<function>session_record<\/function>\s*<target>([^\n]*)<\/target>/g);
  return Array.from(recordings, ([, path = ""]) => path);
}

/** The recordings that `output` picks. Throws if there are none. */
export async function pickRecordings(
  line: Line,
  uuid: string,
  output: string | undefined,
): Promise<[string, ...string[]]> {
  const all = await recordingsOf(line, uuid);
  const named = (path: string): boolean => output === undefined || isPath(path, recordingPath(output));
  const [first, ...rest] = all.filter(named);
  if (first !== undefined) return [first, ...rest];
  // The list is empty for a call that does not exist, too.
  await inspect(line, uuid);
  const problem = output === undefined ? "is not being recorded" : "is not being recorded to that file";
  throw new CallwireError("media_error", `Call ${uuid} ${problem}. The recording may have reached its limit.`);
}

/** Sends a `uuid_record start`, and waits until it has begun. */
export async function startRecording(
  line: Line,
  uuid: string,
  path: string,
  maxMs?: number,
): Promise<{ output: string }> {
  // The switch would say +OK to a second start, and send no event.
  if ((await recordingsOf(line, uuid)).some((other) => isPath(other, path))) return { output: path };
  const started = line.until((event) => isRecording(event, "RECORD_START", path));
  try {
    await line.request();
  } catch (error) {
    if (!hasCode(error, "switch_error") || !error.message.includes("Cannot record")) throw error;
    const advice =
      "Check that the call is answered, the folder writable by the switch, and the format's module loaded.";
    throw new CallwireError("media_error", `The switch cannot record to that file. ${advice}`, { field: "output" });
  }
  await started;
  line.call.schedule(`recording ${path}`, maxMs, api("uuid_record", uuid, "stop", path));
  return { output: path };
}

/** Stops the recordings that `output` picks, and gives the oldest with its length, once all their files are closed. */
export async function stopRecordings(
  line: Line,
  uuid: string,
  output: string | undefined,
): Promise<{ path: string; durationMs: number }> {
  // One that is listed can end by itself, and be reported, before the list arrives.
  const reported: SwitchEvent[] = [];
  line.on((event) => event.name === "RECORD_STOP" && reported.push(event));
  const stop = async (path: string): Promise<number> => {
    const isItsEnd = (event: SwitchEvent): boolean => isRecording(event, "RECORD_STOP", path);
    const stopped = line.until(isItsEnd);
    const reply = await line.exchange(api("uuid_record", uuid, "stop", path));
    const earlier = reply.startsWith("+OK") ? undefined : reported.findLast(isItsEnd);
    return lengthOf(earlier ?? (await stopped));
  };
  const [oldest, ...rest] = await pickRecordings(line, uuid, output);
  // One at a time, because the length is reported in a variable that they share.
  const durationMs = await stop(oldest);
  for (const path of rest) await stop(path);
  return { path: oldest, durationMs };
}

/** The length that a RECORD_STOP reports. */
export function lengthOf(event: SwitchEvent): number {
  return Number(event.get("variable_record_ms") ?? 0);
}

/** Pauses or resumes recordings one by one, since only `stop` knows `all`. */
export async function controlRecordings(
  line: Line,
  verb: string,
  uuid: string,
  output: string | undefined,
): Promise<Done> {
  const paths = await pickRecordings(line, uuid, output);
  await line.request(paths.map((path) => api("uuid_record", uuid, verb, path)).join(""));
  return {};
}
