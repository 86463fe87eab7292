import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { freePort } from "./lab.js";
import { keysCapture, TELEPHONE_EVENT } from "./sipp-keys.js";

/** Whether sipp is installed. To press keys it also needs the right to open a raw socket. */
export const hasSipp = spawnSync("sipp", ["-v"]).error === undefined;

export interface SippOptions {
  /** The switch's SIP port, on loopback. */
  port: number;
  /** The number to dial. */
  to: string;
  /** Pressed from `keysAfterMs` (500 if unset) after the answer. */
  keys?: string;
  keysAfterMs?: number;
  /** How many calls, and how many a second; 1 and 10 if unset. */
  calls?: number;
  rate?: number;
  /**
   * The caller hangs up this long after starting on the keys. If unset, it waits to be hung up on.
   */
  holdMs?: number;
  /** The limit on the whole run; 25,000 if unset. */
  timeoutMs?: number;
}

const request = (
  method: string,
  sequence: number,
  uri: string,
  rest = "Content-Length: 0",
) => `<![CDATA[
${method} ${uri} SIP/2.0
Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
Max-Forwards: 70
From: <sip:+15550100@[local_ip]:[local_port]>;tag=caller[call_number]
To: <sip:[service]@[remote_ip]:[remote_port]>${method === "INVITE" ? "" : "[peer_tag_param]"}
Call-ID: [call_id]
CSeq: ${sequence} ${method}
Contact: <sip:+15550100@[local_ip]:[local_port]>
${rest}

]]>`;

const OFFER = `Content-Type: application/sdp
Content-Length: [len]

v=0
o=caller 1 1 IN IP4 [local_ip]
s=-
c=IN IP4 [media_ip]
t=0 0
m=audio [media_port] RTP/AVP 0 ${TELEPHONE_EVENT}
a=rtpmap:0 PCMU/8000
a=rtpmap:${TELEPHONE_EVENT} telephone-event/8000
a=fmtp:${TELEPHONE_EVENT} 0-15`;

const AWAIT_HANGUP = `<recv request="BYE"/><send><![CDATA[
SIP/2.0 200 OK
${["Via", "From", "To", "Call-ID", "CSeq"].map((header) => `[last_${header}:]`).join("\n")}
Content-Length: 0

]]></send>`;

function scenario({ keys, keysAfterMs = 500, holdMs }: SippOptions) {
  const press =
    `<pause milliseconds="${keysAfterMs}"/>` +
    '<nop><action><exec play_pcap_audio="keys.pcap"/></action></nop>';
  const invite = request("INVITE", 1, "sip:[service]@[remote_ip]:[remote_port]", OFFER);
  const bye = `<send retrans="500">${request("BYE", 2, "[next_url]")}</send>`;
  const hangUp = `<pause milliseconds="${holdMs}"/>${bye}<recv response="200"/>`;
  return `<?xml version="1.0"?>
<scenario name="caller">
<send retrans="500" start_rtd="1">${invite}</send>
${[100, 180, 183].map((status) => `<recv response="${status}" optional="true"/>`).join("\n")}
<recv response="200" rrs="true" rtd="1"/>
<send>${request("ACK", 1, "[next_url]")}</send>
${keys ? press : ""}
${holdMs === undefined ? AWAIT_HANGUP : hangUp}
</scenario>`;
}

/** From INVITE to 200, in whole milliseconds, for each call that was answered. */
function answerTimesIn(folder: string) {
  const file = readdirSync(folder).find((name) => name.endsWith("_rtt.csv"));
  const lines = file ? readFileSync(join(folder, file), "utf8").trim().split("\n") : [];
  return lines.slice(1).map((line) => Number(line.split(";")[1]));
}

/**
 * Makes real SIP calls from outside the switch, and counts those that went as scripted. Throws if
 * sipp cannot run.
 */
export async function sipp(options: SippOptions) {
  const { port, to, keys = "", calls = 1, rate = 10, timeoutMs = 25_000 } = options;
  const cwd = mkdtempSync(join(tmpdir(), "callwire-sipp-"));
  try {
    writeFileSync(join(cwd, "keys.pcap"), keysCapture(keys));
    writeFileSync(join(cwd, "caller.xml"), scenario(options));
    const local = {
      i: "127.0.0.1",
      mi: "127.0.0.1",
      ci: "127.0.0.1",
      p: await freePort(),
      mp: await freePort(),
    };
    const flags = Object.entries({
      ...local,
      sf: "caller.xml",
      s: to,
      m: calls,
      l: calls,
      r: rate,
      rtt_freq: 1,
    });
    const args = [
      `127.0.0.1:${port}`,
      "-nostdin",
      "-trace_rtt",
      ...flags.flatMap(([flag, value]) => [`-${flag}`, String(value)]),
    ];
    const child = spawn("sipp", args, { cwd, timeout: timeoutMs, killSignal: "SIGKILL" });
    let output = "";
    for (const stream of [child.stdout, child.stderr]) {
      stream.on("data", (chunk) => {
        output = (output + chunk).slice(-20_000);
      });
    }
    const [code, signal] = await once(child, "close");
    // 1 means that some calls failed.
    if (code !== 0 && code !== 1)
      throw new Error(`sipp ended with ${code ?? signal}: ${output.slice(-1000)}`);
    const total = (row: string) =>
      Number([...output.matchAll(new RegExp(`${row} call.*\\| +(\\d+)`, "g"))].at(-1)?.[1]);
    return {
      succeeded: total("Successful"),
      failed: total("Failed"),
      answerMs: answerTimesIn(cwd),
    };
  } finally {
    rmSync(cwd, { recursive: true, force: true });
  }
}
