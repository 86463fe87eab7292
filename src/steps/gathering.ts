import { noSuchCall } from "../errors.js";
import { api } from "../esl/wire.js";
import type { GatherStatus } from "../events.js";
import type { Resolves } from "../protocol/command.js";
import type { Line } from "../protocol/line.js";
import { type Interruption, KeyWatch } from "./keys.js";

interface Rules {
  readonly uuid: string;
  readonly min: number;
  readonly max: number;
  readonly terminator: string;
  readonly tries: number;
  readonly validDigits?: string | undefined;
  readonly firstDigitMs: number;
  readonly interDigitMs: number;
  readonly typeAhead: boolean;
  readonly sensitive: boolean;
}

type Prompt = Resolves<{ status: "completed" | Interruption }> | undefined;
type Entry = { digits: string; status: GatherStatus };

/** Asks until an entry is valid or the tries run out, and publishes how it ended. */
export async function gatherDigits(
  line: Line,
  rules: Rules,
  prompts: { ask: Prompt; invalid: Prompt },
): Promise<Entry> {
  const { uuid, sensitive } = rules;
  const { keypad } = line.call;
  if (!rules.typeAhead) keypad.clear();
  const keys = new KeyWatch(line, { secret: sensitive });
  if ((await line.request(api("uuid_exists", uuid))) === "false") {
    if (!line.wasUp) throw noSuchCall(uuid);
    keys.interrupt("hangup");
  }
  const play = async (prompt: Prompt): Promise<void> => prompt && keys.prompt(() => line.run(prompt));

  try {
    let entry: Entry;
    let triesLeft = rules.tries;
    do {
      await play(prompts.ask);
      line.yieldTurn();
      entry = await readEntry(line, keys, rules);
      if (entry.status === "invalid") {
        // The rest of a wrong entry is not the start of the next.
        keypad.clear();
        await play(prompts.invalid);
      }
      if (keys.interruption && entry.status !== "valid") entry.status = keys.interruption;
    } while (--triesLeft > 0 && (entry.status === "invalid" || entry.status === "timeout"));

    line.emit({ type: "gather.ended", uuid, status: entry.status, ...(!sensitive && { digits: entry.digits }) });
    return entry;
  } finally {
    // The next gather would publish them.
    if (sensitive) keypad.clear();
  }
}

async function readEntry(line: Line, keys: KeyWatch, rules: Rules): Promise<Entry> {
  let digits = "";
  while (digits.length < rules.max) {
    const key = await keys.next(digits === "" ? rules.firstDigitMs : rules.interDigitMs);
    const enough = digits.length >= rules.min;
    if (key === undefined)
      return { digits, status: keys.interruption ?? (enough && digits !== "" ? "valid" : "timeout") };
    const listed = rules.validDigits?.includes(key);
    if (!listed && rules.terminator.includes(key)) return { digits, status: enough ? "valid" : "invalid" };
    digits += key;
    if (listed === false) return { digits, status: "invalid" };
  }
  if (rules.max > 1 && rules.terminator !== "") line.call.keypad.skipNext(rules.terminator.charAt(0));
  return { digits, status: "valid" };
}
