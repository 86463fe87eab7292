import { Api } from "../../../commands/api.js";
import { hasCode } from "../../errors.js";
import { parseSwitchUrl } from "../../esl/address.js";
import type { Commander } from "../../flow/commanders.js";
import type { Globals } from "../globals.js";
import { connectToSwitch } from "../target.js";
import { judgeDialplan } from "./dialplan.js";
import { type Ask, type Finding, failure } from "./finding.js";

const ASK_TIMEOUT_MS = 5000;

/** What cannot be done without each module. */
const MODULES = {
  mod_dptools: "answer, play, record or park",
  mod_sofia: "make or take SIP calls",
  mod_dialplan_xml: "route calls by the XML dialplan",
  mod_loopback: "dial a number with no gateway",
  mod_sndfile: "play or record WAV files",
  mod_tone_stream: "play tones, beeps or silence",
  mod_conference: "hold conferences",
};

/** The steps of logging in, in the order that the switch takes them, with the code that each fails with. */
const STEPS = [
  { check: "reachable", code: "unavailable", detail: "An Event Socket answers." },
  { check: "acl", code: "forbidden", detail: "Its ACL admits this host." },
  { check: "password", code: "unauthenticated", detail: "It accepts the password." },
] as const;

/** Logs in to a switch and examines it. */
export async function examineSwitch(url: string, globals: Globals, engine: string | undefined): Promise<Finding[]> {
  const { host, login } = parseSwitchUrl(url);
  const passed = STEPS.map(({ check, detail }): Finding => ({ check, status: "ok", detail }));
  let commander: Commander;
  try {
    commander = await connectToSwitch(url, globals);
  } catch (error) {
    const at = STEPS.findIndex(({ code }) => hasCode(error, code));
    return [...passed.slice(0, at < 0 ? undefined : at), failure(STEPS[at]?.check ?? "permissions", error)];
  }
  if (login().trim() === "auth ClueCon" && !/^(localhost|::1|127\.[\d.]+)$/.test(host)) {
    const detail = "It takes the stock password from the network, and whoever logs in can run shell commands.";
    passed.push({ check: "password", status: "warn", detail, fix: "Change it in event_socket.conf.xml." });
  }
  return [...passed, ...(await examineThrough(commander, engine).finally(() => commander.close()))];
}

/** The modules and dialplan of the switch behind a Commander. Every request only reads. */
export async function examineThrough(commander: Commander, engine: string | undefined): Promise<Finding[]> {
  const ask: Ask = async (command, args) =>
    (await commander.send(new Api({ command, args }), { timeoutMs: ASK_TIMEOUT_MS })).output.trim();
  try {
    return [...(await modules(ask, engine)), ...(await dialplan(ask))];
  } catch (error) {
    if (isUnknownCommand(error)) return [missing("mod_commands", "carry out any command")];
    return [failure("modules", error, "Check the switch's log, and that this login may run API commands.")];
  }
}

function isUnknownCommand(error: unknown): boolean {
  return hasCode(error, "switch_error") && /command not found/i.test(error.message);
}

function missing(module: string, loss: string, status: "warn" | "fail" = "fail"): Finding {
  // The load command is itself part of mod_commands.
  const now = module === "mod_commands" ? "restart the switch" : `run "load ${module}" in fs_cli`;
  const fix = `Add <load module="${module}"/> to modules.conf.xml, and ${now}.`;
  return { check: "modules", status, detail: `${module} is not loaded, so the switch cannot ${loss}.`, fix };
}

async function modules(ask: Ask, engine = "tts_commandline"): Promise<Finding[]> {
  const findings: Finding[] = [];
  const lacks = async (module: string): Promise<boolean> => (await ask("module_exists", module)) !== "true";
  for (const [module, loss] of Object.entries(MODULES)) if (await lacks(module)) findings.push(missing(module, loss));
  // Only a warning, because a command may name another engine.
  if (await lacks(`mod_${engine}`)) findings.push(missing(`mod_${engine}`, "speak with the default engine", "warn"));
  return findings.length > 0
    ? findings
    : [{ check: "modules", status: "ok", detail: "All that commands need are loaded." }];
}

async function dialplan(ask: Ask): Promise<Finding[]> {
  const skipped = (detail: string): Finding[] => [{ check: "dialplan", status: "skip", detail }];
  let xml: string;
  try {
    xml = await ask("xml_locate", "dialplan");
  } catch (error) {
    if (isUnknownCommand(error)) return skipped("This switch cannot show its dialplan.");
    if (!hasCode(error, "switch_error")) throw error;
    xml = "";
  }
  const findings = judgeDialplan(xml);
  const fetched = findings[0]?.status === "fail" && (await ask("module_exists", "mod_xml_curl")) === "true";
  return fetched
    ? skipped("The static dialplan hands over no calls, but mod_xml_curl may fetch one that does.")
    : findings;
}
