import { STATUS_CODES } from "node:http";
import type { ErrorCode } from "../errors.js";

export const PROBLEM_TYPE = "application/problem+json";

/** The body of an HTTP error, in the form of RFC 9457. */
export function problemBody(status: number, code: ErrorCode, detail: string): string {
  return JSON.stringify({ title: STATUS_CODES[status], status, code, detail });
}
