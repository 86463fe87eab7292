import { setTimeout as sleep } from "node:timers/promises";
import { numberIn } from "../../support/phone/sample-phone.js";
import { answerSampleCall, connectTo, frameAt, isPause } from "../audio-calls.js";
import type { Row } from "../row.js";

const SECONDS = Number(process.env.CALLWIRE_BENCH_SECONDS ?? 600);
/** Frames are judged by the promptest of this many at each end, since any one may be late. */
const EDGE = 100;

/** By how much the last frames came later than the first, beyond their own length. */
function driftOf(lags: number[]) {
  return Math.min(...lags.slice(-EDGE)) - Math.min(...lags.slice(EDGE, 2 * EDGE));
}

export const audioDrift: Row = {
  name: "audio-drift",
  title: `${SECONDS} s of live audio in each direction`,
  needsSwitch: true,
  setUpMs: SECONDS * 1000,
  async run(stage) {
    const { phone, call } = await answerSampleCall(stage, await connectTo(stage));
    const audio = await call.openAudio();
    const [readLags, heardLags] = [[], []];
    let [packets, next, disorder, gaps] = [0, 0, 0, 0];
    phone.voice = frameAt;
    phone.onHeard = (pcm) => {
      const number = numberIn(pcm);
      if (number === undefined && !isPause(next)) gaps++;
      if (number === undefined) return;
      while (isPause(next)) next++;
      if (number !== next) disorder++;
      next = number + 1;
      packets++;
      heardLags.push(performance.now() - 20 * number);
    };
    const reading = (async () => {
      for await (const { timeMs } of audio) readLags.push(performance.now() - timeMs);
    })();

    // Two seconds are always queued, so the writer's own timing plays no part.
    const started = performance.now();
    const queued = [];
    for (let frame = 0; frame < SECONDS * 50; frame++) {
      queued.push(audio.write(frameAt(frame)));
      if (queued.length > 100) await queued.shift();
    }
    await Promise.all(queued);
    const [took, gapsWhileWriting] = [performance.now() - started, gaps];
    await sleep(200);
    await Promise.all([audio.close(), reading]);

    const [read, written] = [Math.abs(driftOf(readLags)), Math.abs(driftOf(heardLags))];
    return {
      series: new Map([
        ["time to play it, s", [took / 1000]],
        ["silent frames amid its sound", [gapsWhileWriting]],
      ]),
      verdicts: [
        { measure: "drift of timeMs, ms", value: read, target: ["under", 20] },
        { measure: "drift at the phone, ms", value: written, target: ["under", 20] },
        {
          measure: "frames lost or repeated at the phone",
          value: disorder + Math.abs(packets - SECONDS * 40),
          target: ["at most", 0],
        },
      ],
    };
  },
};
