import { CallwireError } from "../../errors.js";

/** The outcome of one check. Only `fail` fails the run. */
export type Finding = { readonly check: string; readonly detail: string } & (
  | { readonly status: "ok" | "skip" }
  | { readonly status: "warn" | "fail"; readonly fix: string }
);

/** Runs a FreeSWITCH API command, and gives its output. */
export type Ask = (command: string, args?: string) => Promise<string>;

/** A fault as a failed check. Its message is a sentence on what is wrong and then, unless `fix` is given, the fix. */
export function failure(check: string, error: unknown, fix?: string): Finding {
  if (!(error instanceof CallwireError)) throw error;
  if (fix !== undefined) return { check, status: "fail", detail: error.message, fix };
  const [, detail = error.message, advice = "Check the address, and the server's log."] =
    /^(.*?\.) ([A-Z].*)$/s.exec(error.message) ?? [];
  return { check, status: "fail", detail, fix: advice };
}
