import * as z from "zod";
import { CallwireError } from "../src/errors.js";
import { callId } from "../src/fields/text.js";
import { readAnsweredCall, readCall, refuseIfRinging } from "../src/freeswitch/call-snapshot.js";
import { isInRoom } from "../src/freeswitch/conference.js";
import { ReadyForWhisper } from "../src/freeswitch/park.js";
import { leaveQueue } from "../src/freeswitch/queue/join-leave.js";
import { eavesdropOn, isSupervising, startSupervising } from "../src/freeswitch/supervision.js";
import { forbid } from "../src/protocol/confine.js";
import { defineCommand } from "../src/protocol/define-command.js";
import { Answer } from "./answer.js";
import { Park } from "./park.js";
import { Stop } from "./stop.js";

/**
 * Lets a supervisor hear an agent's call, and speak to the agent alone or to everybody. Sent again,
 * it changes the mode or the agent. It lasts until `Park`, until a command plays to the supervisor
 * or moves them, or until the agent's call ends.
 */
export class Supervise extends defineCommand({
  name: "supervise",
  summary: "Listen to an agent's call, whisper to the agent, or barge in.",
  fields: {
    uuid: callId.describe("The supervisor's call"),
    other: callId.describe("The agent's call"),
    mode: z
      .enum(["listen", "whisper", "barge"])
      .describe("Who hears the supervisor: nobody, only the agent, or everybody on the call"),
  },
  check({ uuid, other }) {
    if (uuid === other) return ["other", "must be another call"];
    const isAll = other.toLowerCase() === "all";
    return isAll ? ["other", 'must not be "all", which to the switch is every call'] : undefined;
  },
  result: {},
  example: { uuid: "3f2b8c1e", other: "9d41c7a0", mode: "whisper" },
  otherCalls: ["other"],
  log: ["other", "mode"],
  authorize: ({ other }, tenant) =>
    tenant.ownsPartnerOf?.(other) === false
      ? forbid("the agent is talking to a call that is not this tenant's")
      : {},

  render: (supervise, context) => eavesdropOn(context, supervise),

  async run({ uuid, other, mode }, line) {
    const [call, agent] = await Promise.all([readCall(line, uuid), readAnsweredCall(line, other)]);
    refuseIfRinging(call);
    if (isSupervising(agent.dump))
      throw new CallwireError("switch_error", `Call ${other} is itself supervising a call.`, {
        field: "other",
      });

    if (!call.answered) await line.run(new Answer({ uuid }));
    // Either of these ends an earlier supervision. The switch can change the mode of one that is
    // running, but it keeps the last frames of a whisper and could pass them on to the customer.
    const busy = call.held || call.partner || (await isInRoom(line, call));
    const free = (): Promise<unknown> => line.run(busy ? new Park({ uuid }) : new Stop({ uuid }));
    if (!(await leaveQueue(line, uuid, free))) await free();
    if (mode !== "listen") await line.run(new ReadyForWhisper({ uuid: other }));
    await startSupervising(line, { uuid, other, mode });
    return {};
  },
}) {}
