import { CallwireError, ignore } from "../src/errors.js";
import { quoteVariables } from "../src/esl/quote.js";
import * as wire from "../src/esl/wire.js";
import { callId } from "../src/fields/text.js";
import { defineCommand } from "../src/protocol/define-command.js";
import { invalidField } from "../src/protocol/validate.js";
import { confineDial, dialOptions, dialResult, dialString, dialVariables, statusOf } from "../src/steps/dialling.js";

/** Places a call. Resolves when it is answered or has failed; an answered call waits, parked, for commands. */
export class Dial extends defineCommand({
  name: "dial",
  summary: "Place a call, and wait until it is answered or fails.",
  fields: {
    ...dialOptions,
    near: callId.optional().describe("Of several switches, use this call's, so that the two can be joined"),
    uuid: callId.default(() => crypto.randomUUID()).describe("The new call's id; random if unset"),
  },
  result: dialResult,
  example: { to: "+15550100", gateway: "carrier" },
  creates: "uuid",
  otherCalls: ["near"],
  log: ["to", "from", "gateway", "profile", "timeoutMs", "timeLimitMs"],
  authorize: confineDial,

  render: (dial, context) =>
    wire.bgapi(
      context,
      "originate",
      quoteVariables(dialVariables(dial)) + dialString(dial, context.defaults),
      "&park()",
    ),

  async run({ uuid, timeoutMs, timeLimitMs }, line) {
    // Given an id that is taken, the switch would place the call under another.
    if ((await line.request(wire.api("uuid_exists", uuid))) === "true") throw invalidField("dial", "uuid", "is in use");
    if (line.stopped) return { uuid, status: "cancelled", cause: "ORIGINATOR_CANCEL" };

    const created = line.until((event) => event.name === "CHANNEL_CREATE");
    let abandoned: string | undefined;
    const abandon = (cause: string): void => {
      abandoned ??= cause;
      created.then(() => line.exchange(wire.api("uuid_kill", uuid, abandoned))).catch(ignore);
    };
    // The call's next command waits until there is a call to act on.
    created.then(() => line.yieldTurn(), ignore);
    line.onStop(() => abandon("ORIGINATOR_CANCEL"));
    // The switch's own timeout counts whole clock seconds, so it is only the backstop.
    line.after(timeoutMs, () => abandon("NO_ANSWER"));

    const reply = (await line.job()).trim();
    if (reply.startsWith("+OK") && !abandoned) {
      line.call.schedule("time limit", timeLimitMs, wire.api("uuid_kill", uuid, "ALLOTTED_TIMEOUT"));
      return { uuid, status: "answered", cause: null };
    }
    if (reply.startsWith("+OK")) await line.exchange(wire.api("uuid_kill", uuid, abandoned));
    const cause = abandoned ?? /^-ERR ([A-Z_]+)$/.exec(reply)?.[1];
    if (cause === undefined) throw new CallwireError("switch_error", `The switch refused dial: ${reply}`);
    return { uuid, status: statusOf(cause), cause };
  },
}) {}
