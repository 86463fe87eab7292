import { readFileSync } from "node:fs";
import type { Stage } from "./stage.js";

/** Linux counts in hundredths of a second. */
const TICK_MS = 10;
const fieldsOf = (pid: number | "self") =>
  readFileSync(`/proc/${pid}/stat`, "utf8").split(") ")[1].split(" ").map(Number);

/** The processor time that a process has used, with all its threads, in milliseconds. */
export function cpuMsOf(pid: number) {
  const fields = fieldsOf(pid);
  return (fields[11] + fields[12]) * TICK_MS;
}

/** The same for the children of this process that have ended, such as sipp. */
export function cpuMsOfEndedChildren() {
  const fields = fieldsOf("self");
  return (fields[13] + fields[14]) * TICK_MS;
}

/** The process id of a real switch, which must be on this machine. */
export async function switchPid({ control }: Stage) {
  const folder = (await control.ask("api global_getvar run_dir")).trim();
  return Number(readFileSync(`${folder}/freeswitch.pid`, "utf8"));
}
