import { api } from "../esl/wire.js";
import type { SwitchEvent } from "../events.js";
import type { Line } from "../protocol/line.js";
import { inspect, parkAfterBridge, type Snapshot } from "./inspect.js";

const entersPark = (event: SwitchEvent): boolean =>
  event.name === "CHANNEL_PARK" && event.get("Channel-State") === "CS_PARK";

/**
 * Sends the line's `uuid_park`, and waits until the call is parked and takes applications.
 *
 * A call that is already in the parked state is left deaf by `uuid_park`, and it can get there at any moment: its
 * partner may leave the bridge, or another client park it. No look beforehand rules that out, but one right after does.
 */
export async function moveToPark(line: Line, uuid: string, { partner, hasMedia }: Snapshot): Promise<void> {
  line.call.expectFlush();
  const parked = line.until(entersPark);
  const [, , after] = await Promise.all([
    partner && parkAfterBridge(line, partner),
    line.request(),
    inspect(line, uuid),
  ]);
  if (after.restsInPark && hasMedia) await parkAfresh(line, uuid);
  else await parked;
}

/**
 * Takes the call through another state and back, which is the only cure for its deafness, and harmless if it was merely
 * quick to park. Not the first choice, since each transfer uses up one of the call's `max_forwards`.
 */
async function parkAfresh(line: Line, uuid: string): Promise<void> {
  const mark = line.context.id;
  const parked = line.until((event) => entersPark(event) && event.get("variable_current_application_data") === mark);
  await line.request(api("uuid_transfer", uuid, `park_state:${mark}`, "inline"));
  await parked;
}
