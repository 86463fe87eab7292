import { hasCode, ignore } from "../src/errors.js";
import { audio } from "../src/fields/media.js";
import { phoneNumber } from "../src/fields/phone.js";
import { callId } from "../src/fields/text.js";
import { Command } from "../src/protocol/command.js";
import { confineAudio } from "../src/protocol/confine.js";
import { defineCommand } from "../src/protocol/define-command.js";
import { confineDial, dialOptions, dialResult } from "../src/steps/dialling.js";
import { inspect, onHangup } from "../src/steps/inspect.js";
import { Bridge } from "./bridge.js";
import { Dial } from "./dial.js";
import { Hangup } from "./hangup.js";
import { Play } from "./play.js";
import { Ring } from "./ring.js";

/** Dials `to`, and bridges the call to it if it answers. The result is that of the new call. */
export class Transfer extends defineCommand({
  name: "transfer",
  summary: "Dial somebody, and join a call to them if they answer.",
  fields: {
    uuid: callId,
    ...dialOptions,
    other: callId.default(() => crypto.randomUUID()).describe("The new call's id; random if unset"),
    ringback: audio.default("tone_stream://%(2000,4000,440,480)").describe("What a waiting caller hears meanwhile"),
  },
  result: dialResult,
  example: { uuid: "3f2b8c1e", to: "+15550100", gateway: "carrier" },
  creates: "other",
  log: ["to", "from", "gateway", "profile", "other"],
  authorize: (transfer, tenant) => ({
    ...confineDial(transfer, tenant),
    ringback: confineAudio(tenant, transfer.ringback, "ringback"),
  }),

  render: ({ uuid: _, other, ringback: __, ...options }, context) =>
    Command.render(new Dial({ ...options, uuid: other }), context),

  async run({ uuid, other, ringback, ...options }, line) {
    const first = await inspect(line, uuid);
    const from = options.from ?? (first.inbound ? phoneNumber.safeParse(first.from).data : undefined);
    if (!first.hasMedia && first.inbound) await line.run(new Ring({ uuid }));
    const dialling = line.run(new Dial({ ...options, from, uuid: other }));
    onHangup(line, dialling.stop);
    const waiting = first.hasMedia && !first.partner;
    const ringing = waiting ? line.run(new Play({ uuid, audio: ringback, loops: "forever" })) : undefined;
    if (ringing) ringing.catch(() => line.yieldTurn());
    else line.yieldTurn();

    const dialled = await dialling.finally(() => ringing?.stop());
    await ringing?.catch(ignore);
    if (dialled.status !== "answered") return dialled;
    try {
      await line.run(new Bridge({ uuid, other }));
      return dialled;
    } catch (error) {
      await line.run(new Hangup({ uuid: other })).catch(ignore);
      if (!hasCode(error, "no_such_call")) throw error;
      return { uuid: other, status: "cancelled", cause: "NORMAL_CLEARING" };
    }
  },
}) {}
