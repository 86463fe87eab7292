import type { Finding } from "./finding.js";

const MOST_NAMED = 5;
const TAG = /<(context|extension|action|anti-action)\s((?:[^>"]|"[^"]*")*)>/g;

/** Whether a dialplan, as `xml_locate` prints it, lets calls reach a flow. */
export function judgeDialplan(xml: string): Finding[] {
  const check = "dialplan";
  const { parking, handing, crippled } = handovers(xml);
  const findings: Finding[] = [];
  if (parking.length > 0) findings.push({ check, status: "ok", detail: `Calls are parked by ${listed(parking)}.` });
  if (handing.length > 0)
    findings.push({ check, status: "ok", detail: `Calls go to a socket from ${listed(handing)}.` });
  if (crippled.length > 0) {
    const detail = `The socket of ${listed(crippled)} lacks "async full".`;
    const fix = 'If it is for callwire, write data="HOST:PORT async full", and run reloadxml.';
    findings.push({ check, status: findings.length > 0 ? "warn" : "fail", detail, fix });
  }
  if (findings.length > 0) return findings;
  const detail = "No extension parks a call or hands it to a socket, so only calls that you dial can be controlled.";
  const fix = "Copy callwire's config/dialplan.xml into the context that your calls arrive in, and run reloadxml.";
  return [{ check, status: "fail", detail, fix }];
}

/** The switch writes this XML out afresh, with no comments and every attribute in double quotes. */
function handovers(xml: string): { parking: string[]; handing: string[]; crippled: string[] } {
  const found: ReturnType<typeof handovers> = { parking: [], handing: [], crippled: [] };
  let context = "";
  let place = "";
  for (const [, tag, attributes = ""] of xml.matchAll(TAG)) {
    const read = (name: string): string => new RegExp(`(?:^|\\s)${name}="([^"]*)"`).exec(attributes)?.[1] ?? "";
    if (tag === "context") context = read("name");
    else if (tag === "extension") place = JSON.stringify(`${context}/${read("name")}`);
    else if (read("application") === "park") found.parking.push(place);
    else if (read("application") === "socket") {
      const modes = read("data").split(" ");
      found[modes.includes("async") && modes.includes("full") ? "handing" : "crippled"].push(place);
    }
  }
  return found;
}

function listed(places: readonly string[]): string {
  const distinct = [...new Set(places)];
  const rest = distinct.length - MOST_NAMED;
  return distinct.slice(0, MOST_NAMED).join(", ") + (rest > 0 ? ` and ${rest} more` : "");
}
