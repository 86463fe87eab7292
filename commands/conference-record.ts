import * as z from "zod";
import { CallwireError } from "../src/errors.js";
import * as wire from "../src/esl/wire.js";
import { output, recordingPath } from "../src/fields/media.js";
import { confineRecording } from "../src/protocol/confine.js";
import { defineCommand } from "../src/protocol/define-command.js";
import { confineRoom, isAction, noSuchRoom, room, tellRoom } from "../src/steps/conference.js";

/** Records a room until `ConferenceRecordStop` or the room's end. Resolves once recording has begun. */
export class ConferenceRecord extends defineCommand({
  name: "conference_record",
  summary: "Start recording a conference room.",
  fields: { room, output: output.describe("The file on the switch, in a folder that exists") },
  result: { output: z.string() },
  example: { room: "standup", output: "/recordings/standup.wav" },
  log: ["room", "output"],
  authorize: (record, tenant) => ({ ...confineRoom(record, tenant), output: confineRecording(tenant, record.output) }),

  render: ({ room, output }) => wire.api("conference", room, "record", recordingPath(output)),

  async run(record, line) {
    const output = recordingPath(record.output);
    const reported = line.until(
      (event) =>
        isAction(event, "conference-destroy") || (isAction(event, "start-recording") && event.get("Path") === output),
      { room: record.room },
    );
    if ((await tellRoom(line, line.wire)).includes("already being used")) return { output };
    // The switch says +OK before it tries to open the file.
    const event = await reported;
    if (isAction(event, "conference-destroy")) throw noSuchRoom();
    if (event.get("Error") === undefined) return { output };
    const advice = "Check that its folder exists and that the switch can write there.";
    throw new CallwireError("media_error", `The switch cannot record to that file. ${advice}`, { field: "output" });
  },
}) {}
