import { Api, Command, Execute, GetVariable, Play, SetVariable } from "callwire";
import { catalogOf } from "../../src/catalog/catalog.js";
import type { Chance } from "./chance.js";
import type { Ledger, Move } from "./ledger.js";
import { randomFields, type Surroundings } from "./random-fields.js";

const CATALOG = catalogOf();

/**
 * Commands with no text to tag, whose request no other command makes. Each is known by it, once per
 * call.
 */
const KNOWN_BY_LINE = ["hold", "unhold", "send_dtmf", "refer"];
const ENDS_THE_CALL = ["hangup", "reject", "refer"];

/**
 * Most commands are refused unless the call is in some state. A scene begins with the commands that
 * bring that about, and goes on with those that need it. `audio` stands for `openAudio`.
 */
export const SCENES = [
  {
    first: ["conference_join"],
    rest: [...CATALOG.keys()].filter((name) => /^conference_/.test(name)),
  },
  { first: ["enqueue"], rest: ["enqueue", "queue_list", "leave_queue", "dequeue", "play"] },
  {
    first: [],
    rest: ["dequeue", "supervise", "bridge", "park", "hold", "unhold", "mute", "unmute"],
  },
  { first: ["record"], rest: ["record_pause", "record_resume", "record_stop", "record_message"] },
  { first: [], rest: ["dial", "transfer", "transfer", "park", "hold", "gather"] },
  { first: ["audio"], rest: ["play", "speak", "hold", "unhold", "stop", "record", "park"] },
  { first: ["stream_start"], rest: ["stream_start", "stream_stop", "audio", "play", "transfer"] },
  { first: ["transcribe"], rest: ["transcribe", "transcribe_stop", "gather", "detect_machine"] },
];

/** Deals the names of all commands in turn, so that even a short run sends each. */
export class Deck {
  #left: string[] = [];

  deal(chance: Chance) {
    if (this.#left.length === 0) this.#left = [...CATALOG.keys()];
    return this.#left.splice(chance.below(this.#left.length), 1)[0];
  }
}

/** Makes random commands for one call. */
export function movesFor(around: Surroundings, chance: Chance, ledger: Ledger, deck: Deck) {
  const { uuid } = around;
  const used = new Set<string>();
  const unread: { name: string; value: string; key: string }[] = [];
  const beep = (key: string) => `/${key}/beep.wav`;
  const arrived = (key: string) => ledger.entry(key).arrived;
  const lineOf = (command: object) => Command.render(command).split("\n")[0];
  const random = (name: string, fixed = {}) =>
    randomFields(CATALOG.get(name), around, chance, fixed);

  const set = (key: string): Move => {
    const [name, value] = [`n${key.slice(1, -1)}`, key + chance.text()];
    unread.push({ name, value, key });
    return { key, command: new SetVariable({ uuid, name, value }), owns: () => arrived(key) };
  };
  const get = (key: string): Move => {
    const written = unread.shift();
    if (!written) return set(key);
    const command = new GetVariable({ uuid, name: written.name });
    const owns = ({ value }) => value === (arrived(written.key) ? written.value : null);
    return { key: lineOf(command), command, owns };
  };
  const echo = (key: string): Move => {
    const args = key + chance.text();
    const command = new Api({ command: "echo", args, background: chance.oneIn(2) });
    return { key, command, owns: ({ output }) => output === args };
  };
  const play = (key: string): Move => ({
    key,
    command: new Play({ uuid, audio: chance.oneIn(3) ? [beep(key), "beep.wav"] : beep(key) }),
    owns: ({ status }) => status !== "completed" || arrived(key),
  });
  const execute = (key: string): Move => {
    const body = key + chance.text();
    return { key, body, command: new Execute({ uuid, app: "eval", args: body }) };
  };
  /** Each destination has a tag of its own, since each must be rung at most once. */
  const dialling = (name: string) => (key: string) => {
    const otherKeys = Array.from({ length: chance.below(3) }, () => ledger.newTag());
    const to = [key, ...otherKeys].map((tag) => `sofia/gateway/carrier/${tag}`);
    const owns = (result) =>
      result.status === "answered" ? to.includes(result.to) : result.to === null;
    const fixed = { to: otherKeys.length > 0 ? to : to[0] };
    return { key, otherKeys, owns, yields: true, ...random(name, fixed) };
  };
  /** These carry a tag, and leave out the fields with which it would rightly be sent again. */
  const tagged: { [name: string]: (key: string) => Move } = {
    set_variable: set,
    get_variable: get,
    play,
    execute,
    dial: dialling("dial"),
    transfer: dialling("transfer"),
    speak: (key) => ({
      key,
      ...random("speak", { text: key, loops: 1, channels: "self", fallbackVoices: undefined }),
    }),
    gather: (key) => {
      const made = random("gather", { audio: beep(key), text: undefined, tries: 1 });
      return { key, yields: made.command.speech, ...made };
    },
    record: (key) => ({
      key,
      owns: () => arrived(key),
      ...random("record", { output: `/${key}.wav` }),
    }),
    record_message: (key) => ({
      key,
      yields: true,
      ...random("record_message", { output: `/${key}.wav`, maxMs: 30 }),
    }),
  };

  function named(name: string): Move {
    if (tagged[name] && !chance.oneIn(3)) return tagged[name](ledger.newTag());
    if (used.has(name)) return play(ledger.newTag());
    const move = random(name, name === "record_message" ? { maxMs: 30 } : {});
    if (!KNOWN_BY_LINE.includes(name)) return move;
    used.add(name);
    return { key: lineOf(move.command), ...move };
  }
  function any(): Move {
    const name = deck.deal(chance);
    return ENDS_THE_CALL.includes(name) && !chance.oneIn(3) ? play(ledger.newTag()) : named(name);
  }
  const next = (): Move =>
    chance.pick([set, set, get, get, echo, play, execute, any, any, any])(ledger.newTag());
  return { named, any, next };
}
