import type { ApiCommand } from "./api.js";
import { asCalled } from "./applications.js";
import { bridge } from "./bridge.js";
import { causeFrom } from "./causes.js";
import type { Channel } from "./channel.js";
import { describeChannel } from "./channel-headers.js";
import type { Exchange } from "./exchange.js";
import { jsonText, plainText } from "./frames.js";
import { moveToPark } from "./park.js";
import { Recording } from "./recording.js";
import { cut, leadingInteger, percentDecode, readBrackets, split } from "./splitting.js";
import { Variables } from "./variables.js";

const OK = "+OK\n";
const SUCCESS = "+OK Success\n";
const FAILED = "-ERR Operation failed\n";
const NO_CHANNEL = "-ERR No such channel!\n";
const NO_SESSION = "-ERR Cannot locate session!\n";
const RECORD_USAGE = "<uuid> [start|stop|mask|unmask] <path> [<limit>] [<recording_vars>]";
const AUDIO_USAGE = "<uuid> [start [read|write] [mute|level <level>]|stop]";
const TRANSFER_USAGE = "<uuid> [-bleg|-both] <dest-exten> [<dialplan>] [<context>]";
const DEFAULT_KEY_MS = 250;
const LONGEST_DTMF = 99;

interface Shape {
  readonly usage: string;
  /** The fewest and the most words, counting the call's id. */
  readonly words: readonly [number, number];
  /** What it says of a call that does not exist. Each command has its own way. */
  readonly missing?: string;
}

/** A command whose first word is a call. It says +OK unless `run` returns something else. */
function onCall(shape: Shape, run: (channel: Channel, words: string[]) => unknown): ApiCommand {
  return (exchange, argument) => {
    const [uuid, ...words] = split(argument, " ", shape.words[1]);
    if (!uuid || words.length + 1 < shape.words[0]) return `-USAGE: ${shape.usage}\n`;
    const channel = exchange.locate(uuid);
    if (!channel) return shape.missing ?? NO_CHANNEL;
    const output = run(channel, words);
    return typeof output === "string" ? output : OK;
  };
}

function record(channel: Channel, [action = "", path = "", limit, options = ""]: string[]): string {
  const { recordings } = channel.media;
  const recording = recordings.get(path);
  switch (action.toLowerCase()) {
    case "start": {
      const variables = new Variables(readBrackets(percentDecode(options), "{}")?.values);
      return Recording.start(channel, path, leadingInteger(limit), variables)
        ? SUCCESS
        : "-ERR Cannot record session!\n";
    }
    case "stop": {
      const stopping = path.toLowerCase() === "all" ? [...recordings.values()] : recording ? [recording] : [];
      for (const each of stopping) each.stop();
      return stopping.length > 0 ? SUCCESS : "-ERR Cannot stop record session!\n";
    }
    // These know no path `all`.
    case "pause":
    case "resume":
      recording?.pause(action.toLowerCase() === "pause");
      return recording ? SUCCESS : `-ERR Cannot ${action} recording session!\n`;
    case "mask":
    case "unmask":
      return recording ? SUCCESS : `-ERR Cannot ${action} recording session!\n`;
    default:
      return `-USAGE: ${RECORD_USAGE}\n`;
  }
}

function listBugs(channel: Channel): string {
  const taps = [...channel.media.recordings.keys()].map((path) => ["session_record", path]);
  if (channel.media.muted) taps.push(["audio", "mute"]);
  const bugs = taps.map(
    ([kind, target]) =>
      ` <media-bug>\n  <function>${kind}</function>\n  <target>${target}</target>\n` +
      "  <thread-locked>0</thread-locked>\n </media-bug>\n",
  );
  return `<media-bugs>\n${bugs.join("")}</media-bugs>\n`;
}

/** Reads `12#@100+34`: groups of keys, each with its own length in milliseconds. */
function keysIn(text: string): { digit: string; ms: number }[] {
  return split(text.replace(/^~/, ""), "+", 256).flatMap((group) => {
    const [digits, length] = cut(group, "@");
    const ms = leadingInteger(length) > 50 ? leadingInteger(length) : DEFAULT_KEY_MS;
    return (digits.match(/[0-9A-Da-d*#wW]/g) ?? []).map((digit) => ({ digit, ms }));
  });
}

function sendDtmf(channel: Channel, [text = ""]: string[]): string {
  const keys = text.length > LONGEST_DTMF ? [] : keysIn(text);
  if (keys.length === 0) return FAILED;
  channel.requireMedia();
  for (const { digit, ms } of keys) channel.media.sendKey(digit, ms);
  channel.variables.set("last_dtmf_duration", String(keys.reduce((total, { ms }) => total + ms + 250, 0)));
  return `+OK ${channel.uuid} sent DTMF ${text}.\n`;
}

function receiveDtmf(channel: Channel, [text = ""]: string[]): string {
  const keys = keysIn(text);
  if (keys.length === 0) return FAILED;
  channel.requireMedia();
  for (const { digit, ms } of keys) channel.executor.receiveKey(digit, "APP", ms * 8);
  return `+OK ${channel.uuid} received DTMF ${text}.\n`;
}

function audio({ media }: Channel, [action, direction, effect, level]: string[]): string {
  if (action === "stop") {
    media.mute("read", false);
    media.mute("write", false);
    return OK;
  }
  if (action !== "start" || (direction !== "read" && direction !== "write") || !level)
    return `-USAGE: ${AUDIO_USAGE}\n`;
  if (effect !== "mute") return "-ERR the simulator can mute audio but has no levels\n";
  media.mute(direction, leadingInteger(level) !== 0);
  return OK;
}

/** Holding a call that does not exist succeeds. */
function hold(exchange: Exchange, argument: string): string {
  const [first, second] = split(argument, " ", 4);
  if (!first) return `-USAGE: [off|toggle] <uuid> [<display>]\n${FAILED}`;
  const channel = exchange.locate(first === "off" || first === "toggle" ? second : first);
  if (!channel) return SUCCESS;
  const wasHeld = channel.callState === "HELD";
  const held = first === "toggle" ? !wasHeld : first !== "off";
  if (held === wasHeld) return FAILED;
  channel.hold(held);
  if (channel.profile.endpoint === "sofia") exchange.after(0, () => channel.peer?.hold(held));
  return SUCCESS;
}

function bridgeCalls(exchange: Exchange, argument: string): string {
  const [first, second] = split(argument, " ", 4);
  if (!second) return "-USAGE: <uuid> <other_uuid>\n";
  const a = exchange.locate(first);
  const b = exchange.locate(second);
  return a && b && bridge(a, b) ? `+OK ${second}\n` : "-ERR Invalid uuid\n";
}

function scheduleHangup(exchange: Exchange, argument: string): string {
  const [when, uuid, cause] = split(argument, " ", 4);
  if (!when) return "-USAGE: [+]<time> <uuid> [<cause>]\n";
  const channel = exchange.locate(uuid);
  if (!channel) return NO_CHANNEL;
  return exchange.scheduler.addHangup(when, channel, cause) ? OK : "-ERR too many scheduled tasks\n";
}

function deflect(exchange: Exchange, argument: string): string {
  const [uuid, uri] = cut(argument, " ");
  if (!uri) return "-USAGE: <uuid> <uri>\n";
  const channel = exchange.locate(uuid);
  if (!channel) return `-ERR No such channel ${uuid}!\n`;
  if (channel.profile.endpoint !== "sofia") return "+OK:\n";
  // It says +OK and hangs up even when the far end refuses, as a leg of the same switch that is not bridged does.
  channel.hangup("BLIND_TRANSFER");
  return `+OK:SIP/2.0 ${channel.peer ? "403 Forbidden" : "200 OK"}\r\n\n`;
}

function dump(channel: Channel, [format]: string[]): string {
  const event = { headers: describeChannel(channel, channel.exchange.bus.stamp("CHANNEL_DATA")) };
  if (format === "xml") return "-ERR the simulator does not write XML\n";
  return format === "json" ? jsonText(event) : plainText(event, format === "plain" ? String : undefined);
}

function stopPlaying({ executor }: Channel, [flags = ""]: string[]): void {
  if (flags.includes("all")) executor.flush();
  executor.break();
}

function broadcast({ executor }: Channel, [path = "", leg]: string[]): string {
  if (leg !== "aleg") return "-ERR the simulator broadcasts only to aleg\n";
  const [name, argument] = /^[^:]*::/.test(path) ? cut(path, "::") : ["playback", path];
  executor.enqueue({ name, argument, locked: true });
  return "+OK Message sent\n";
}

function transfer({ executor }: Channel, [program = "", dialplan]: string[]): string {
  if (dialplan !== "inline") return "-ERR the simulator transfers only to an inline dialplan\n";
  executor.abandonSent();
  executor.unwind();
  const steps = split(program, ",", 128).map((step) => cut(step, ":"));
  executor.follow(steps.map(([name, argument]) => ({ name, argument })));
  return OK;
}

const BROADCAST: Shape = {
  usage: "<uuid> <path> [aleg|bleg|holdb|both]",
  words: [2, 4],
  missing: "-ERR invalid uuid\n",
};
const SIGNALLING: Shape = { usage: "<uuid>", words: [1, 1], missing: "-ERROR\n" };
const DTMF: Shape = { usage: "<uuid> <dtmf_data>", words: [2, 2], missing: NO_SESSION };

/** The API commands that act on one call. */
export function callCommands(): Record<string, ApiCommand> {
  return {
    uuid_exists: (exchange, uuid) => String(exchange.locate(uuid) !== undefined),
    uuid_kill: onCall({ usage: "<uuid> [cause]", words: [1, 2] }, (channel, [cause]) =>
      channel.hangup(causeFrom(cause)),
    ),
    uuid_answer: onCall(SIGNALLING, (channel) => asCalled(channel)?.answer()),
    uuid_pre_answer: onCall(SIGNALLING, (channel) => asCalled(channel)?.preAnswer()),
    uuid_ring_ready: onCall(SIGNALLING, (channel) => asCalled(channel)?.ring()),
    uuid_break: onCall({ usage: "<uuid> [all]", words: [1, 2] }, stopPlaying),
    uuid_setvar: onCall({ usage: "<uuid> <var> [value]", words: [2, 3] }, (channel, [name = "", value]) =>
      channel.variables.set(name, value) ? OK : "-ERR too many variables\n",
    ),
    uuid_getvar: onCall(
      { usage: "<uuid> <var>", words: [2, 4] },
      (channel, [name = ""]) => channel.variable(name) ?? "_undef_",
    ),
    uuid_dump: onCall({ usage: "<uuid> [format]", words: [1, 4] }, dump),
    uuid_record: onCall({ usage: RECORD_USAGE, words: [3, 5], missing: NO_SESSION }, record),
    uuid_buglist: onCall({ usage: "<uuid>", words: [1, 2], missing: "" }, listBugs),
    uuid_park: onCall({ usage: "<uuid>", words: [1, 1] }, moveToPark),
    uuid_transfer: onCall({ usage: TRANSFER_USAGE, words: [2, 5] }, transfer),
    uuid_audio: onCall({ usage: AUDIO_USAGE, words: [2, 5] }, audio),
    uuid_send_dtmf: onCall(DTMF, sendDtmf),
    uuid_recv_dtmf: onCall(DTMF, receiveDtmf),
    uuid_broadcast: onCall(BROADCAST, broadcast),
    uuid_bridge: bridgeCalls,
    uuid_hold: hold,
    uuid_deflect: deflect,
    sched_hangup: scheduleHangup,
  };
}
