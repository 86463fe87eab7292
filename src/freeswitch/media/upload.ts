import { sha256 } from "../../digest.js";
import { CallwireError } from "../../errors.js";
import { eventOf } from "../../esl/event.js";
import { quoteArgument } from "../../esl/quote.js";
import { api } from "../../esl/wire.js";
import type { SwitchEvent } from "../../events.js";
import { type Deferred, deferred } from "../../promises.js";
import type { Line } from "../../protocol/line.js";
import { redactUrl } from "../../protocol/redact-url.js";
import { earlierVariable, rejoiningVariable } from "./recording-parts.js";

/**
 * Uploads a recording to a URL. The switch records to a file, and as it closes the file starts a
 * job that PUTs it. So there is one PUT however many clients are connected, or none, a slow server
 * holds up no call, and every client hears the job's result. Were the switch given the URL to
 * record to, it would report a refusal as saved, and keep no file.
 */

/** The name of the event that `uploadEventOf` makes. */
export const UPLOAD_ENDED = "RECORD_UPLOAD";

/**
 * The switch sets an upload no time limit. A command waits this long for one, and its event still
 * follows.
 */
const UPLOAD_WAIT_MS = 120_000;

/**
 * The recording's variable that holds its job's id and its URL. The number is the version of that
 * form.
 */
const UPLOAD = "callwire_upload_1";
/**
 * Matches the argument of an upload's job. The switch repeats it in the job's result, which is how
 * any client learns the call, the length, the URL and the file. The length may be a sum.
 */
const JOB_ARGUMENT = /^\{callwire_upload=1,call=([^,]+),ms=([\d+]*)\}(\S+) (\S+)$/;

const digestOf = (url: string): string => sha256(url, 16);

/** The file to record to first. Its name lets any client find the recording by its URL. */
export function uploadFileName(url: string, format: string, id = "0"): string {
  return `upload-${digestOf(url)}-${id}.${format}`;
}

/** Whether a recording's file is on its way to this URL. */
export function isUploadTo(path: string, url: string): boolean {
  return path.includes(`upload-${digestOf(url)}-`);
}

/** Percent-encodes text so that no character is left which any parser of the switch acts on. */
const encode = (text: string): string =>
  encodeURIComponent(text).replace(
    /[!'()*]/g,
    (character) => `%${character.charCodeAt(0).toString(16)}`,
  );

/** Undoes `quoteArgument`. */
const unquote = (word: string): string =>
  word.replace(/\\(.)|''/g, (_, character = "") => (character === "s" ? " " : character));

/**
 * The variables that have a recording uploaded, as `name=value,...` and encoded as `uuid_record`
 * decodes them.
 */
export function uploadVariables(upload: {
  uuid: string;
  url: string;
  path: string;
  job: string;
  laterPart?: boolean;
}): string {
  const { uuid, url, path, job } = upload;
  const literal = (text: string): string => `\\\${url_decode(${encode(text)})}`;
  const call = literal(`{callwire_upload=1,call=${uuid},ms=`);
  const target = literal(`}${quoteArgument(url)} ${quoteArgument(path)}`);
  const earlier = upload.laterPart ? `+\\\${${earlierVariable(path)}}` : "";
  // Between two parts of a recording this makes the job an unknown command, which uploads nothing.
  const spoiler = `\\\${${rejoiningVariable(path)}}`;
  const put = `${spoiler}http_put ${call}\\\${record_ms}${earlier}${target}`;
  // The switch expands this hook twice, and would PUT twice. With its `$` escaped, it is expanded
  // only by `set`.
  const hook = `set callwire_upload_job=\\\${bgapi(uuid:${job} ${put})}`;
  return `${UPLOAD}=${encode(`${job} ${encode(url)}`)},execute_on_record_stop=${encode(hook)}`;
}

/** The upload of the recording that a RECORD_START or RECORD_STOP is about, if it has one. */
export function uploadOf(event: SwitchEvent): { job: string; url: string } | undefined {
  if (event.name !== "RECORD_START" && event.name !== "RECORD_STOP") return undefined;
  const [, job, url] =
    /^([\w.-]+) ((?:[\w.~-]|%[2-7][\da-f])+)$/i.exec(
      event.get(`Recording-Variable-${UPLOAD}`) ?? "",
    ) ?? [];
  return job && url ? { job, url: decodeURIComponent(url) } : undefined;
}

/**
 * The result of an upload's job as an event of its call, which may have ended. Undefined for any
 * other event.
 */
export function uploadEventOf(event: SwitchEvent): SwitchEvent | undefined {
  if (event.name !== "BACKGROUND_JOB" || event.get("Job-Command") !== "http_put") return undefined;
  const [, uuid, ms = "", url = "", path = ""] =
    JOB_ARGUMENT.exec(event.get("Job-Command-Arg") ?? "") ?? [];
  if (uuid === undefined) return undefined;
  return eventOf({
    "Event-Name": UPLOAD_ENDED,
    "Event-Date-Timestamp": event.get("Event-Date-Timestamp") ?? "",
    "Unique-ID": uuid,
    "Record-File-Path": unquote(path),
    "Upload-URL": unquote(url),
    "Upload-Accepted": String(event.get("_body")?.startsWith("+OK") === true),
    variable_record_ms: String(ms.split("+").reduce((sum, part) => sum + Number(part), 0)),
  });
}

/** The message for a failed upload. It gives no status, since the switch does not pass that on. */
const refusalBy = (url: string): string =>
  `${redactUrl(url)} refused the upload, or could not be reached.`;

/** Why an upload failed, or undefined if it did not. */
export function uploadFailure(event: SwitchEvent): string | undefined {
  if (event.get("Upload-Accepted") === "true") return undefined;
  if (Number(event.get("variable_record_ms")) === 0)
    return "It ended before any audio was recorded.";
  return refusalBy(event.get("Upload-URL") ?? "");
}

/**
 * Gives a function that waits for a file's upload, and throws if it failed. Call this before the
 * recording can end, so that the result is not missed.
 */
export function watchUploads(line: Line): (path: string) => Promise<void> {
  // This has one entry for each recording that ends while the command runs.
  const ends = new Map<string | undefined, Deferred<SwitchEvent | undefined>>();
  const endOf = (path: string | undefined): Deferred<SwitchEvent | undefined> => {
    const end = ends.get(path) ?? deferred();
    ends.set(path, end);
    return end;
  };
  line.on(
    (event) => event.name === UPLOAD_ENDED && endOf(event.get("Record-File-Path")).resolve(event),
  );
  return async (path) => {
    line.yieldTurn();
    line.after(UPLOAD_WAIT_MS, () => endOf(path).resolve(undefined));
    const event = await endOf(path).promise;
    if (event === undefined) {
      const problem = `The upload of ${path} has not ended after ${UPLOAD_WAIT_MS / 1000} s.`;
      const advice = "Wait for recording.saved or recording.failed.";
      throw new CallwireError("outcome_unknown", `${problem} ${advice}`);
    }
    const failure = uploadFailure(event);
    if (failure === undefined || Number(event.get("variable_record_ms")) === 0) return;
    throw new CallwireError("media_error", `${failure} The recording is kept as ${path}.`, {
      field: "output",
    });
  };
}

/**
 * Throws if a closed recording to an `http_cache://` path was not uploaded. The module caches a
 * recording only once it is uploaded, so its cache is asked.
 */
export async function requireCachedUpload(line: Line, path: string): Promise<void> {
  const url = /^http_cache:\/\/(.*)/.exec(path)?.[1];
  if (url === undefined || !/^(-ERR|download)/.test(await line.exchange(api("http_tryget", url))))
    return;
  const kept = "The recording is kept in the folder of the switch's mod_http_cache.";
  throw new CallwireError("media_error", `${refusalBy(url)} ${kept}`, { field: "output" });
}
