import { sha256 } from "../../digest.js";
import type { SwitchEvent } from "../../events.js";

/**
 * A recording can be stopped and at once carried on in the same file (see rejoin.ts). These
 * variables let every client treat its parts as one recording. The numbers are their versions.
 */

const digestOf = (path: string): string => sha256(path, 16);

/** The call's variable that is set while this recording is between two parts. */
export const rejoiningVariable = (path: string): string => `callwire_rejoining_1_${digestOf(path)}`;

/** The call's variable that is set while this recording is paused. The switch does not say. */
export const pausedVariable = (path: string): string => `callwire_paused_1_${digestOf(path)}`;

/** The call's variable that holds the length of this recording's earlier parts. */
export const earlierVariable = (path: string): string => `callwire_earlier_ms_1_${digestOf(path)}`;

/** The recording's variable that marks each part after the first. */
export const LATER_PART = "callwire_later_part_1";

const pathIn = (event: SwitchEvent): string => event.get("Record-File-Path") ?? "";
const isLaterPart = (event: SwitchEvent): boolean =>
  event.get(`Recording-Variable-${LATER_PART}`) !== undefined;

/** Whether the event only ends one part of a recording or starts the next. */
export function isSeam(event: SwitchEvent): boolean {
  if (event.name === "RECORD_START") return isLaterPart(event);
  if (event.name !== "RECORD_STOP") return false;
  return event.get(`variable_${rejoiningVariable(pathIn(event))}`) !== undefined;
}

/** How much was recorded before the part that a RECORD_STOP ends. */
export function earlierMs(event: SwitchEvent): number {
  if (!isLaterPart(event)) return 0;
  return Number(event.get(`variable_${earlierVariable(pathIn(event))}`)) || 0;
}
