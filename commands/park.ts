import * as wire from "../src/esl/wire.js";
import { callId } from "../src/fields/text.js";
import { defineCommand } from "../src/protocol/define-command.js";
import { leaveRoom, readRoom } from "../src/steps/conference.js";
import { inspect, parkAfterBridge } from "../src/steps/inspect.js";
import { Stop } from "./stop.js";

/** Takes a call out of its bridge, conference or dialplan and stops its audio. Its partner in a bridge parks too. */
export class Park extends defineCommand({
  name: "park",
  summary: "Take a call out of whatever it is doing, to wait for commands.",
  fields: { uuid: callId },
  result: {},
  example: { uuid: "3f2b8c1e" },
  authorize: "owner",

  render: ({ uuid }) => wire.api("uuid_park", uuid),

  async run({ uuid }, line) {
    const { partner, restsInPark, lastRoom, inbound, answered } = await inspect(line, uuid);
    // It is still being dialled, and parks when it answers.
    if (!inbound && !answered) return {};
    // A second uuid_park would leave the call deaf to every application.
    if (!restsInPark) {
      if (partner) await parkAfterBridge(line, partner);
      line.call.expectFlush();
      const parked = line.until((event) => event.name === "CHANNEL_PARK" && event.get("Channel-State") === "CS_PARK");
      await line.request();
      await parked;
    }
    await line.run(new Stop({ uuid }));
    const member = restsInPark && lastRoom && (await readRoom(line, lastRoom))?.members.get(uuid);
    if (member) await leaveRoom(line, lastRoom, member);
    return {};
  },
}) {}
