import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { json } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { sipp } from "../../support/sipp.js";
import type { Row } from "../row.js";

const CALLS = 1000;
const RATE = 100;
const HOLD_MS = 3000;
const NUMBER = "15550199";
const EXPECTED = ["call.initiated", "call.parked", "call.answered", "gather.ended", "call.hangup"];
/** An event that has not come this long after the last call is lost. */
const DRAIN_MS = 15_000;

export const load: Row = {
  name: "load",
  title:
    `${CALLS} calls from sipp at ${RATE} a second, ` +
    "each answered and gathered from by a tenant of the daemon",
  needsSipp: true,
  async run(stage) {
    const [bySocket, byWebhook] = [new Set<string>(), new Set<string>()];
    const note = (seen: Set<string>, { type, uuid }) =>
      EXPECTED.includes(type) && seen.add(`${type} ${uuid}`);
    const receiver = createServer(async (request, response) => {
      note(byWebhook, await json(request));
      response.writeHead(204).end();
    }).listen(0, "127.0.0.1");
    await once(receiver, "listening");
    stage.defer(() => receiver.close());
    const url = `http://127.0.0.1:${(receiver.address() as AddressInfo).port}`;
    const webhook = { url, secret: `whsec_${randomBytes(32).toString("base64")}` };
    // This row asks whether anything is lost when the machine cannot keep up, so no call is refused.
    const settings = { overload: { refuse: false } };
    const { commander, usage } = await stage.daemon({ numbers: [NUMBER], webhook }, settings);

    let [live, peak, completed] = [0, 0, 0];
    const answerMs = [];
    commander.onEvent((event) => {
      note(bySocket, event);
      if (event.type === "call.initiated") peak = Math.max(peak, ++live);
      if (event.type === "call.hangup") live--;
    });
    commander.onCall(async (call) => {
      const started = performance.now();
      await call.answer();
      answerMs.push(performance.now() - started);
      if ((await call.gather({ firstDigitMs: 60_000 })).status === "hangup") completed++;
    });

    const [before, started] = [await usage(), performance.now()];
    const options = {
      port: stage.sipPort,
      to: NUMBER,
      calls: CALLS,
      rate: RATE,
      holdMs: HOLD_MS,
      timeoutMs: 60_000,
    };
    const { succeeded } = await sipp(options);
    const lost = () => 2 * CALLS * EXPECTED.length - bySocket.size - byWebhook.size;
    const ended = performance.now();
    while (lost() > 0 && performance.now() - ended < DRAIN_MS) await sleep(20);
    const after = await usage();
    return {
      series: new Map([
        ["most calls at once", [peak]],
        ["Answer, ms", answerMs],
        ["last event after sipp ended, ms", [performance.now() - ended]],
        [
          "daemon, % of a core",
          [(100 * (after.cpuMs - before.cpuMs)) / (performance.now() - started)],
        ],
      ]),
      verdicts: [
        {
          measure: "failed calls",
          value: CALLS - Math.min(succeeded, completed),
          target: ["at most", 0],
        },
        { measure: "lost events, WebSocket and webhook", value: lost(), target: ["at most", 0] },
      ],
    };
  },
};
