import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { numberIn } from "../../support/phone/sample-phone.js";
import { answerSampleCall, connectTo, frameAt, isPause } from "../audio-calls.js";
import { median, type Row } from "../row.js";
import type { Stage } from "../stage.js";

const CALLS = Number(process.env.CALLWIRE_BENCH_CALLS ?? 100);
const FIRST_FRAMES_MS = 200;
/** V8 takes this long to grow its space for new objects, which is not a leak. */
const WARM_UP_MS = 80_000;
const MEASURED_MS = Number(process.env.CALLWIRE_BENCH_SECONDS ?? 60) * 1000;
/** A frame that has not come back after this long is lost. */
const DRAIN_MS = 10_000;
const ECHO = fileURLToPath(new URL("../audio-echo.js", import.meta.url));

const unicast = (uuid: string, port: string) =>
  `sendmsg ${uuid}\ncall-command: unicast\nlocal-ip: 127.0.0.1\nlocal-port: 0\n` +
  `remote-ip: 127.0.0.1\nremote-port: ${port}\ntransport: udp`;

/** Has a process of its own echo the calls, and counts the frames that do not come back. */
async function measure(stage: Stage, kind: "bare" | "callwire") {
  const commander = await connectTo(stage);
  const { child, line: port } = await stage.start([ECHO, kind, stage.url.href], {
    stdio: ["pipe", "pipe", "inherit", "ipc"],
  });
  const ask = async (message = {}) => {
    child.send(message);
    return (await once(child, "message"))[0];
  };
  let [counting, sent] = [false, 0];
  const calls = [];
  while (calls.length < CALLS) {
    const { phone, call } = await answerSampleCall(stage, commander);
    /** When each frame that has not come back was sent. */
    const missing = new Map<number, number>();
    phone.voice = (index) => {
      if (counting && !isPause(index)) {
        missing.set(index, performance.now());
        sent++;
      }
      return frameAt(index);
    };
    const echo = { missing, delayMs: Number.NaN };
    phone.onHeard = (pcm) => {
      const number = numberIn(pcm);
      if (missing.has(number)) echo.delayMs = performance.now() - missing.get(number);
      missing.delete(number);
    };
    // A `unicast` that comes before a parked call has read its first frame aborts the switch.
    await sleep(FIRST_FRAMES_MS);
    if (kind === "bare") await stage.control.ask(unicast(call.uuid, port));
    else await ask({ uuid: call.uuid });
    calls.push({ phone, call, echo });
  }

  await sleep(kind === "bare" ? DRAIN_MS : WARM_UP_MS);
  const [before, started] = [await ask(), performance.now()];
  counting = true;
  await sleep(MEASURED_MS);
  counting = false;
  const after = await ask();
  const core = (100 * (after.cpuMs - before.cpuMs)) / (performance.now() - started);
  await sleep(DRAIN_MS);
  const lost = calls.reduce((sum, { echo }) => sum + echo.missing.size, 0);
  const delayMs = median(calls.map(({ echo }) => echo.delayMs));
  for (const { phone, call } of calls) await call.hangup().finally(() => phone.close());
  return { lost: (100 * lost) / sent, perCall: core / CALLS, delayMs, before, after };
}

export const audioLoad: Row = {
  name: "audio-load",
  title: `${CALLS} calls, each echoed through openAudio or by a bare UDP socket`,
  needsSwitch: true,
  setUpMs: 210_000 + 2 * MEASURED_MS,
  async run(stage) {
    const bare = await measure(stage, "bare");
    const ours = await measure(stage, "callwire");
    const growth = ours.after.memoryMb / ours.before.memoryMb;
    return {
      series: new Map([
        ["frames lost, %: bare", [bare.lost]],
        ["frames lost, %: callwire", [ours.lost]],
        ["last frame's delay, ms: bare", [bare.delayMs]],
        ["last frame's delay, ms: callwire", [ours.delayMs]],
        ["% of a core per call: bare", [bare.perCall]],
        ["% of a core per call: callwire", [ours.perCall]],
        ["callwire's memory at first, MB", [ours.before.memoryMb]],
        ["callwire's memory at last, MB", [ours.after.memoryMb]],
      ]),
      verdicts: [
        { measure: "more frames lost, %", value: ours.lost - bare.lost, target: ["at most", 0.1] },
        { measure: "memory, last over first", value: growth, target: ["at most", 1.1] },
      ],
    };
  },
};
