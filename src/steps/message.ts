import { hasCode, ignore } from "../errors.js";
import { api } from "../esl/wire.js";
import type { Resolves } from "../protocol/command.js";
import type { Line } from "../protocol/line.js";
import { type Interruption, KeyWatch } from "./keys.js";
import { isRecording, lengthOf, startRecording } from "./recording.js";

type Status = "completed" | Interruption;

interface Message {
  readonly uuid: string;
  readonly output: string;
  readonly maxMs: number;
  readonly terminator: string;
}

/** Plays the cue, sends the line's `uuid_record start`, and waits for whatever ends the message. */
export async function takeMessage(
  line: Line,
  { uuid, output, maxMs, terminator }: Message,
  cue: Resolves<{ status: Status }>,
): Promise<{ output: string; durationMs: number; status: Status }> {
  const keys = new KeyWatch(line);
  const { status: cued } = await line.run(cue);
  const early = cued === "completed" ? keys.interruption : cued;
  if (early) return { output, durationMs: 0, status: early };

  const { keypad } = line.call;
  keypad.clear();
  const saved = line.until((event) => isRecording(event, "RECORD_STOP", output));
  try {
    await startRecording(line, uuid, output);
    let over = false;
    const timeUp = new Promise<void>((resolve) => line.after(maxMs, resolve));
    const ended = Promise.race([saved, timeUp]).finally(() => {
      over = true;
    });
    // After an interruption nothing awaits it.
    ended.catch(ignore);
    while (!over && !keys.interruption) {
      await keys.until(ended);
      const key = keypad.take();
      if (key !== undefined && terminator.includes(key)) break;
    }
    await line.exchange(api("uuid_record", uuid, "stop", output));
    const event = await saved;
    const status = event.get("Answer-State") === "hangup" ? "hangup" : (keys.interruption ?? "completed");
    return { output, durationMs: lengthOf(event), status };
  } catch (error) {
    if (hasCode(error, "no_such_call")) return { output, durationMs: 0, status: "hangup" };
    throw error;
  }
}
