import { CallwireError, hasCode } from "../../errors.js";
import { quoteVariables } from "../../esl/quote.js";
import { api } from "../../esl/wire.js";
import type { SwitchEvent } from "../../events.js";
import { folder, isWebUrl, output, recordingPath } from "../../fields/media.js";
import type { Tenant } from "../../protocol/authorizable.js";
import type { RenderContext } from "../../protocol/command.js";
import { confineRecording, confineUploadFolder } from "../../protocol/confine.js";
import type { Done, Line } from "../../protocol/line.js";
import { confirmNotRinging, readCall } from "../call-snapshot.js";
import { setVariables } from "../variables.js";
import { formatOfUrl } from "./audio-url.js";
import { earlierMs, earlierVariable, isSeam, pausedVariable } from "./recording-parts.js";
import { isUploadTo, uploadFileName, uploadOf, uploadVariables, watchUploads } from "./upload.js";

/**
 * Starts, pauses and stops the recordings of a call. upload.ts has what a URL as the output adds.
 */

/**
 * A recording counts as begun only after this long, because the switch deletes one that ends before
 * it has written a frame.
 */
const FIRST_FRAMES_MS = 80;

/** The field that says where a recording to a URL is made before it is uploaded. */
export const uploadFolder = folder
  .optional()
  .describe(
    "With a URL as output, the folder on the switch to record in first; " +
      "its recordings_dir if unset",
  );

/** The field by which a command picks among a call's recordings. */
export const recordingChoice = output
  .optional()
  .describe("The recording; all of the call's if unset");

/** Which of a call's recordings a command is for: the one to `output`, or else all. */
type Choice = { uuid: string; output?: string | undefined };
type Saved = { output: string; durationMs: number };

/** The `authorize` of a command with that field. */
export function confineRecordingChoice(
  { output }: Partial<Choice>,
  tenant: Tenant,
): { output?: string } {
  return output === undefined ? {} : { output: confineRecording(tenant, output) };
}

/** Where a recording goes, and for a URL the folder in which it is made first. */
export type Destination = { output: string; folder?: string | undefined };

/** The `authorize` of a command that starts a recording. */
export function confineOutput({ output, folder }: Destination, tenant: Tenant): Destination {
  const confined = confineRecording(tenant, output);
  return {
    output: confined,
    folder: isWebUrl(confined) ? confineUploadFolder(tenant, folder) : undefined,
  };
}

/** The `check` of a command that starts a recording. */
export function checkOutput({
  output,
  folder,
}: Destination): readonly ["folder", string] | undefined {
  return folder === undefined || isWebUrl(output)
    ? undefined
    : ["folder", 'is only for a URL as "output"'];
}

/** Whether a recording's path is the one that `output` names. */
function isOutput(path: string | undefined, output: string): boolean {
  if (path === undefined) return false;
  const wanted = recordingPath(output);
  // The switch puts its `sound_prefix` in front of a relative path.
  if (path === wanted || (!wanted.startsWith("/") && path.endsWith(`/${wanted}`))) return true;
  return isWebUrl(output) && isUploadTo(path, output);
}

/** Whether the event is the start or end of this recording. */
export function isRecording(
  event: SwitchEvent,
  name: "RECORD_START" | "RECORD_STOP",
  output: string,
): boolean {
  return event.name === name && !isSeam(event) && isOutput(event.get("Record-File-Path"), output);
}

/**
 * The paths being recorded on a call, asked of the switch because another client may have started
 * them.
 */
async function recordingsOf(line: Line, uuid: string): Promise<string[]> {
  return recordingsIn(await line.request(api("uuid_buglist", uuid)));
}

/** The paths of the recordings in a reply to `uuid_buglist`. */
export function recordingsIn(list: string): string[] {
  const recordings = list.matchAll(
    /<function>session_record<\/function>\s*<target>([^\n]*)<\/target>/g,
  );
  return Array.from(recordings, ([, path = ""]) => path);
}

/** The recordings that `output` picks. Throws if there are none. */
async function pickRecordings(
  line: Line,
  { uuid, output }: Choice,
): Promise<[string, ...string[]]> {
  const all = await recordingsOf(line, uuid);
  const named = (path: string): boolean => output === undefined || isOutput(path, output);
  const [first, ...rest] = all.filter(named);
  if (first !== undefined) return [first, ...rest];
  // The list is also empty for a call that does not exist, for which this throws `no_such_call`.
  await readCall(line, uuid);
  const problem =
    output === undefined ? "is not being recorded" : "is not being recorded to that file";
  throw new CallwireError(
    "media_error",
    `Call ${uuid} ${problem}. The recording may have reached its limit.`,
  );
}

/** A recording of a call that is to be made. */
export interface RecordingPlan extends Readonly<Destination> {
  readonly uuid: string;
  readonly format?: string | undefined;
  /** The switch's own limit, which counts whole clock seconds; 0 for none. */
  readonly limitSeconds: number;
  /** The switch's settings for this one recording, such as `RECORD_STEREO`. */
  readonly variables: { readonly [name: string]: string };
}

/** The request that records to `path`. `more` holds further variables, already encoded. */
export function recordTo(
  path: string,
  { uuid, limitSeconds, variables }: RecordingPlan,
  more?: string,
): string {
  // The switch writes this many frames late, 25 if unset, and loses them if the call is sent no
  // audio at the end.
  const settings = quoteVariables({ ...variables, RECORD_PRE_BUFFER_FRAMES: "1" });
  const all = more ? `${settings.slice(0, -1)},${more}}` : settings;
  return api("uuid_record", uuid, "start", path, String(limitSeconds), all);
}

/** The `uuid_record start` for a plan. */
export function startRequest(plan: RecordingPlan, { id = "0" }: RenderContext): string {
  const { uuid, output, folder, format } = plan;
  if (!isWebUrl(output)) return recordTo(recordingPath(output, format), plan);
  const name = uploadFileName(output, format ?? formatOfUrl(output) ?? "wav", id);
  const path = folder === undefined ? name : `${folder.replace(/\/+$/, "")}/${name}`;
  return recordTo(path, plan, uploadVariables({ uuid, url: output, path, job: `${id}.upload` }));
}

/** The error for a file that the switch could not open, of which it gives no reason. */
export function cannotRecord(advice: string): CallwireError {
  return new CallwireError("media_error", `The switch cannot record to that file. ${advice}`, {
    field: "output",
  });
}

/** Whether the switch has `mod_http_cache`, which uploads. */
export async function canUpload(line: Line): Promise<boolean> {
  return !(await line.exchange(api("http_put"))).includes("not found");
}

/**
 * Refuses a URL that only `mod_http_cache` could upload to. Without that module, `mod_httapi` can
 * still write to a plain URL, though it never says whether the server took it.
 */
export function requirePlainUrl(url: string): string {
  if (!url.includes("?") && formatOfUrl(url) !== undefined) return url;
  const message = "To record to this URL the switch needs mod_http_cache. Load it.";
  throw new CallwireError("media_error", message, { field: "output" });
}

/** The request of `startRequest`, adjusted to this switch's modules and its recordings folder. */
async function startRequestOn(line: Line, plan: RecordingPlan): Promise<string> {
  const { output, folder } = plan;
  if (!isWebUrl(output)) return line.wire;
  if (!(await canUpload(line))) return recordTo(requirePlainUrl(output), plan);
  if (folder?.startsWith("/")) return line.wire;
  // The upload reads the file by the path that it is given, with no `sound_prefix`, so the folder
  // must be absolute.
  const base = await line.request(api("global_getvar", "recordings_dir"));
  return startRequest(
    { ...plan, folder: [base, folder].filter(Boolean).join("/") || undefined },
    line.context,
  );
}

/** A recording that this Commander began, and could carry on in the same file. */
export interface BegunRecording {
  readonly path: string;
  readonly plan: RecordingPlan;
  /** The id of its upload's job, if it has one. */
  readonly job: string | undefined;
}

/** The call's note that lists them. Those that have ended are dropped as the next begins. */
const BEGUN = "recordings";

/** The call's recordings that could be carried on. Some may have ended. */
export function begunRecordings(line: Line): BegunRecording[] {
  return JSON.parse(line.call.notes.get(BEGUN) ?? "[]");
}

/** Notes a recording that has begun beside those to the `others` paths. */
function noteBegun(line: Line, begun: BegunRecording, others: string[]): void {
  const { path, plan } = begun;
  // The switch cannot add to a compressed file or to a URL, and a message has only the caller.
  const fit = /\.wav$/i.test(path) && !path.includes("://") && !plan.variables.RECORD_READ_ONLY;
  const running = begunRecordings(line).filter(({ path }) => others.includes(path));
  line.call.notes.set(BEGUN, JSON.stringify(fit ? [...running, begun] : running));
}

/** Starts a recording and waits until it has begun. Gives the path by which the switch knows it. */
export async function startRecording(
  line: Line,
  plan: RecordingPlan,
  maxMs?: number,
): Promise<string> {
  const output = recordingPath(plan.output, plan.format);
  // The switch would say +OK to a second start, and send no event.
  const others = await recordingsOf(line, plan.uuid);
  const running = others.find((path) => isOutput(path, output));
  if (running !== undefined) return running;
  // On a call that is still being dialled, the switch refuses with no reason given, or records none
  // of the early media.
  await confirmNotRinging(line, plan.uuid);
  const wire = await startRequestOn(line, plan);
  const started = line.until((event) => isRecording(event, "RECORD_START", output));
  try {
    await line.request(wire);
  } catch (error) {
    if (!hasCode(error, "switch_error") || !error.message.includes("Cannot record")) throw error;
    throw cannotRecord(
      "Check that the call is answered, the folder writable by the switch, " +
        "and the format's module loaded.",
    );
  }
  const start = await started;
  const path = start.get("Record-File-Path") ?? output;
  noteBegun(line, { path, plan, job: uploadOf(start)?.job }, others);
  // An earlier recording to the same path may have left these.
  const unset = { [pausedVariable(path)]: undefined, [earlierVariable(path)]: undefined };
  const unsetting = setVariables(plan.uuid, unset, start);
  if (unsetting) await line.exchange(unsetting);
  line.call.schedule(`recording ${path}`, maxMs, api("uuid_record", plan.uuid, "stop", path));
  await firstFrames(line);
  return path;
}

/**
 * Waits for the first frames to be written. It goes by both clocks, since a real switch writes in
 * real time even if the Commander was given a clock that stands still.
 */
function firstFrames(line: Line): Promise<void> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, FIRST_FRAMES_MS);
    line.onClose(() => clearTimeout(timer));
    line.after(FIRST_FRAMES_MS, resolve);
  });
}

/** Why a RECORD_STOP left no whole file, or undefined if it did. */
export function recordingFailure(event: SwitchEvent): string | undefined {
  const cause = event.get("Record-Completion-Cause");
  if (cause === "uri-failure") return "The switch could not write all of the file.";
  // When silence ended a recording, the cause says so even if the file was deleted for being too
  // short. So the length is compared too.
  const shortest =
    event.get("Recording-Variable-RECORD_MIN_SEC") ?? event.get("variable_RECORD_MIN_SEC");
  const tooShort = cause === "input-too-short" || lengthOf(event) < 1000 * Number(shortest);
  if (tooShort) return "The switch deleted it for being shorter than RECORD_MIN_SEC.";
  return cause === "empty-file" ? "It ended before any audio was recorded." : undefined;
}

/**
 * Gives a function that takes a RECORD_STOP and waits until that recording is saved. Call this
 * before the recording can end, so that the result of its upload is not missed.
 */
export function watchSaves(line: Line): (stop: SwitchEvent) => Promise<Saved> {
  const uploaded = watchUploads(line);
  return async (stop) => {
    const path = stop.get("Record-File-Path") ?? "";
    const [upload, durationMs] = [uploadOf(stop), lengthOf(stop)];
    // A length of 0 in the result already says that nothing was saved, so it is not an error.
    const failure = durationMs === 0 ? undefined : recordingFailure(stop);
    if (failure) throw new CallwireError("media_error", failure, { field: "output" });
    if (upload) await uploaded(path);
    return { output: upload?.url ?? path, durationMs };
  };
}

/**
 * Stops the recordings that `output` picks, and gives the oldest with its length, once all of them
 * are saved.
 */
export async function stopRecordings(line: Line, { uuid, output }: Choice): Promise<Saved> {
  // A recording that is listed can end by itself, and be reported, before the list arrives.
  const reported: SwitchEvent[] = [];
  line.on((event) => event.name === "RECORD_STOP" && reported.push(event));
  const saved = watchSaves(line);
  const stop = async (path: string): Promise<SwitchEvent> => {
    const isItsEnd = (event: SwitchEvent): boolean => isRecording(event, "RECORD_STOP", path);
    const stopped = line.until(isItsEnd);
    const wire = api("uuid_record", uuid, "stop", path);
    const reply = await line.exchange(wire);
    // A limit that is still counting down would keep a cluster from handing the switch over.
    line.call.schedule(`recording ${path}`, undefined, wire);
    return (reply.startsWith("+OK") ? undefined : reported.findLast(isItsEnd)) ?? stopped;
  };
  const [oldest, ...rest] = await pickRecordings(line, { uuid, output });
  // They are stopped one at a time, because the length is reported in a variable that they share.
  const first = await stop(oldest);
  const others = [];
  for (const path of rest) others.push(await stop(path));
  const result = await saved(first);
  for (const event of others) await saved(event);
  return output ? { ...result, output: recordingPath(output) } : result;
}

/** The length that a RECORD_STOP reports. */
export function lengthOf(event: SwitchEvent): number {
  return earlierMs(event) + Number(event.get("variable_record_ms") ?? 0);
}

/** Pauses or resumes recordings one by one, since the switch accepts `all` only for `stop`. */
export async function controlRecordings(
  line: Line,
  verb: "pause" | "resume",
  { uuid, output }: Choice,
): Promise<Done> {
  const paths = await pickRecordings(line, { uuid, output });
  const paused = verb === "pause" ? "true" : undefined;
  const control = (path: string): string =>
    setVariables(uuid, { [pausedVariable(path)]: paused }) + api("uuid_record", uuid, verb, path);
  await line.request(paths.map(control).join(""));
  return {};
}
