import { CallwireError } from "callwire";
import type { Chance } from "./chance.js";

/** What a random command may name. Every address is that of a server of the run's own. */
export interface Surroundings {
  readonly uuid: string;
  readonly room: string;
  readonly queue: string;
  /** The `host:port` that takes streams and uploads. */
  readonly application: string;
  other(): string;
}

/** Left to their defaults, these would make a call last for seconds. */
const ALWAYS = ["timeoutMs", "firstDigitMs", "interDigitMs", "toneMs"];

const NUMBERS = ["+15550100", "+15550101", "+15550102"];
const BRIEF_MS = [20, 60, 150];

type Values = unknown[] | ((around: Surroundings, chance: Chance) => unknown[]);

const each = (fields: string, values: Values) =>
  Object.fromEntries(fields.split(" ").map((field) => [field, values]));

/** The values that each field may have, by its name or by `command.field`. */
const VALUES: { [field: string]: Values } = {
  ...each("background muted withheld typeAhead sensitive speech", [true, false]),
  ...each("beep all twoWay waitForBeep", [true, false]),
  ...each("timeoutMs timeLimitMs maxWaitMs maxMs silenceMs afterMs decideMs", BRIEF_MS),
  ...each("firstDigitMs interDigitMs firstSilenceMs greetingMs afterGreetingMs", BRIEF_MS),
  ...each("greetingEndMs minWordMs betweenWordsMs maxWordMs", BRIEF_MS),
  ...each("min max tries loops maxWords", [1, 2]),
  ...each("audio invalidAudio ringback announcement", ["beep.wav"]),
  ...each("text invalidText", ["a"]),
  ...each("callerName value accountId sessionId clientState", (_, chance) => [chance.text()]),
  ...each("variables parameters", (_, chance) => [{ note: chance.text() }]),
  ...each("codec twoWayCodec", ["PCMU", "PCMA", "L16"]),
  ...each("sampleRate twoWaySampleRate", [8000, 16000]),
  ...each("toneMs minBeepMs", [60]),
  ...each("uuid near", ({ uuid }) => [uuid]),
  ...each("dial.uuid transfer.other", () => [crypto.randomUUID()]),
  ...each("record.output record_message.output", ({ uuid, application }) => [
    `/${uuid}.wav`,
    `http://${application}/${uuid}.wav`,
  ]),
  output: ({ uuid }) => [`/${uuid}.wav`],
  other: ({ other }) => [other()],
  room: ({ room }) => [room],
  queue: ({ queue }) => [queue],
  url: ({ application }) => [`ws://${application}/`],
  args: (_, chance) => [String(chance.below(30))],
  to: [NUMBERS[0], NUMBERS.slice(1), NUMBERS],
  "refer.to": ["sip:desk@127.0.0.1"],
  "conference_whisper.to": ({ other }) => [[], [other()]],
  maxSize: [1, 300],
  folder: ["/uploads"],
  format: ["wav"],
  channels: ["self", "other", "both"],
  "record.channels": ["mono", "stereo"],
  strategy: ["all", "in_order"],
  confirm: [{ digit: "1" }, { digit: "1", audio: "beep.wav" }, { digit: "1", text: "a" }],
  from: NUMBERS,
  gateway: ["carrier"],
  profile: ["lab"],
  "conference_join.profile": ["default"],
  headers: [{ "X-Note": "it's, a" }],
  survivor: ["park", "hangup"],
  mode: ["listen", "whisper", "barge"],
  cause: ["USER_BUSY"],
  command: ["msleep"],
  app: ["eval"],
  name: ["untagged"],
  engine: ["tts_commandline"],
  voice: ["en"],
  fallbackVoices: [["en-gb"]],
  language: ["en"],
  terminator: ["#", ""],
  validDigits: ["12"],
  digits: ["1"],
  only: ["audio", "gather", "loops"],
  tracks: ["inbound", "outbound", "both"],
  protocol: ["twilio", "telnyx"],
  streamId: ["one", "two"],
  authToken: ["token"],
  twoWayMode: ["mp3", "rtp"],
  tags: [["a"]],
  silenceLevel: [100],
  minBeepHz: [400],
  maxBeepHz: [2000],
};

/**
 * The fields of a valid command, each optional one present or not by chance. `fixed` has the last
 * word. It throws for a field that has no values above, so a new one cannot go untried.
 */
export function randomFields(Type, around: Surroundings, chance: Chance, fixed = {}) {
  const { name, schema } = Type.definition;
  for (let tries = 1; ; tries++) {
    const fields = {};
    for (const [field, rule] of Object.entries(schema.shape)) {
      const choices = VALUES[`${name}.${field}`] ?? VALUES[field];
      if (choices === undefined)
        throw new Error(`Give ${name}.${field} values in ${import.meta.url}`);
      // Most calls are to be answered, and one that goes by no gateway is parked by the dialplan.
      const usual = ALWAYS.includes(field) || (field === "gateway" && !chance.oneIn(8));
      if (usual || rule._zod.optin === undefined || chance.oneIn(2 + (tries >> 2)))
        fields[field] = chance.pick(Array.isArray(choices) ? choices : choices(around, chance));
    }
    const given = Object.entries({ ...fields, ...fixed }).filter(
      ([, value]) => value !== undefined,
    );
    try {
      return { command: new Type(Object.fromEntries(given)), given: given.map(([field]) => field) };
    } catch (error) {
      // Some fields cannot be given together.
      if (!(error instanceof CallwireError) || tries === 200) throw error;
    }
  }
}
