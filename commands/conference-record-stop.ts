import * as z from "zod";
import { CallwireError } from "../src/errors.js";
import * as wire from "../src/esl/wire.js";
import { output, recordingPath } from "../src/fields/media.js";
import { defineCommand } from "../src/protocol/define-command.js";
import { confineRoom, isAction, noSuchRoom, readRoom, room } from "../src/steps/conference.js";
import { confineWhich } from "../src/steps/recording.js";

/** Stops recording a room. Resolves once the file is closed; if it stopped several, with one of them. */
export class ConferenceRecordStop extends defineCommand({
  name: "conference_record_stop",
  summary: "Stop recording a conference room.",
  fields: { room, output: output.optional().describe("The recording; all of the room's if unset") },
  result: { output: z.string(), durationMs: z.number() },
  example: { room: "standup" },
  log: ["room", "output"],
  authorize: (stop, tenant) => ({ ...confineRoom(stop, tenant), ...confineWhich(stop, tenant) }),

  render: ({ room, output }) => wire.api("conference", room, "norecord", output ? recordingPath(output) : "all"),

  async run({ room, output }, line) {
    const wanted = (path: string | undefined): boolean => output === undefined || path === recordingPath(output);
    const stopped = line.until((event) => isAction(event, "stop-recording") && wanted(event.get("Path")), { room });
    const recordings = (await readRoom(line, room))?.recordings;
    if (recordings === undefined) throw noSuchRoom();
    const refused = (await line.exchange()).startsWith("-ERR");
    if (refused || (output === undefined && recordings.length === 0)) {
      throw new CallwireError("media_error", "The room is not being recorded, or not to that file.");
    }
    const event = await stopped;
    return { output: event.get("Path") ?? "", durationMs: Number(event.get("Milliseconds-Elapsed") ?? 0) };
  },
}) {}
