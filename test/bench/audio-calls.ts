import type { SocketCommander } from "callwire";
import { numbered, SampleCall } from "../support/phone/sample-phone.js";
import { callwire } from "./built.js";
import type { Stage } from "./stage.js";

/** What the rows about live audio share. */

let placed = 0;

export async function connectTo(stage: Stage) {
  const commander = await callwire.connect(stage.url.href);
  stage.defer(() => commander.close());
  return commander;
}

/** Has a phone call in, and answers it. */
export async function answerSampleCall(stage: Stage, commander: SocketCommander) {
  const to = `8${process.pid}${placed++}`;
  const parked = new Promise<string>((resolve) => {
    const stop = commander.onEvent((event) => {
      if (event.type !== "call.parked" || event.to !== to) return;
      stop();
      resolve(event.uuid);
    });
  });
  const phone = await SampleCall.place(stage.sipPort, to);
  stage.defer(() => phone.close());
  const call = commander.call(await parked);
  stage.defer(() => stage.control.ask(`api uuid_kill ${call.uuid}`));
  await call.answer();
  return { phone, call };
}

/** Like speech, the sound has pauses: the first 200 ms of each second. The rest is numbered. */
export const isPause = (frame: number) => frame % 50 < 10;
export const frameAt = (frame: number) => (isPause(frame) ? new Int16Array(160) : numbered(frame));
