import fc from "fast-check";
import { expect, onTestFinished, test } from "vitest";
import { Pacer } from "../../../src/audio/live/pacer.js";
import { WriteQueue } from "../../../src/audio/live/write-queue.js";
import { PcmResampler } from "../../../src/audio/pcm-resampler.js";

async function rig(audios = 1) {
  const [sent, results] = [[] as Int16Array[], []];
  const pacer = new Pacer({ rate: 8000, packetMs: 20 }, (pcm) => sent.push(pcm));
  onTestFinished(() => pacer.stop());
  const queues: WriteQueue[] = [];
  while (queues.length < audios)
    queues.push(
      new WriteQueue(8000, await PcmResampler.open(8000, 8000), (result) => results.push(result)),
    );
  for (const queue of queues) pacer.queues.add(queue);
  const write = (pcm: Int16Array, at?: number) => {
    queues[0].add(pcm, at);
    pacer.pump();
  };
  const play = (frames = 1) => {
    for (let frame = 0; frame < frames; frame++) pacer.onFrame(performance.now());
  };
  return { sent, results, pacer, queues, write, play };
}

const level = (ms: number, sample = 1) => new Int16Array(8 * ms).fill(sample);

test("writes of any lengths are sent whole, in order and with no gap", async () => {
  const lengths = fc.array(fc.nat(500), { maxLength: 12 });
  const property = fc.asyncProperty(lengths, async (lengths) => {
    const { sent, results, write, play } = await rig();
    let count = 0;
    for (const length of lengths) write(Int16Array.from({ length }, () => ++count));
    play(Math.ceil(count / 160) + 1);
    const expected = Array.from({ length: 160 * Math.ceil(count / 160) }, (_, at) =>
      at < count ? at + 1 : 0,
    );
    expect(sent.flatMap((pcm) => [...pcm])).toEqual(expected);
    expect(results).toEqual(
      lengths.map((length) => ({ status: "played", playedMs: Math.round(length / 8) })),
    );
  });
  await fc.assert(property, { seed: 13, numRuns: 50 });
});

test("two frames are sent ahead, and a write settles only when the call has played it", async () => {
  const { sent, results, write, play } = await rig();
  write(level(100));
  expect(sent).toHaveLength(2);
  play(4);
  expect([sent.length, results]).toEqual([5, []]);
  play();
  expect(results).toEqual([{ status: "played", playedMs: 100 }]);
});

test("frames that the call played before it was sent any do not make room for more", async () => {
  const { sent, pacer, write } = await rig();
  const earlier = performance.now() - 100;
  write(level(200));
  for (let frame = 0; frame < 5; frame++) pacer.onFrame(earlier + 10 * frame);
  expect(sent).toHaveLength(2);
});

test.each([
  ["cleared", 100],
  ["hangup", 60],
] as const)("a write that ends as %s counts what is heard of it", async (status, playedMs) => {
  const { sent, results, queues, write, play } = await rig();
  write(level(1000));
  write(level(20));
  play(3);
  queues[0].drop(status);
  play(3);
  expect([sent.length, ...results]).toEqual([5, { status, playedMs }, { status, playedMs: 0 }]);
});

test("a loud mix is clipped, and does not wrap round", async () => {
  const { sent, queues, write } = await rig(2);
  queues[1].add(level(20, 30_000));
  write(level(20, 30_000));
  expect(sent).toEqual([level(20, 32_767)]);
});

/** Plays `ticks` of the call's clock from a time by which everything has been sent. */
function clockOf(pacer: Pacer) {
  let now = performance.now() + 60_000;
  return {
    now: () => now,
    skip: (ticks: number) => (now += 20 * ticks),
    tick() {
      now += 20;
      pacer.onFrame(now);
    },
  };
}

test.each([0, 1, 7])("%i ticks that the call skips are made up in a pause", async (skipped) => {
  const { sent, results, pacer, write } = await rig();
  const { tick, skip } = clockOf(pacer);
  for (const sample of [5000, 0, 6000]) write(level(1000, sample));
  for (let frame = 0; frame < 150; frame++) {
    if (frame === 20) skip(skipped);
    tick();
  }
  const count = (sample: number) => sent.filter((pcm) => pcm[0] === sample).length;
  expect([5000, 0, 6000].map(count)).toEqual([50, 50 - skipped, 50]);
  expect(results).toEqual(Array(3).fill({ status: "played", playedMs: 1000 }));
});

test("an echo that has stalled catches up, and loses only silence", async () => {
  const { sent, results, pacer, write } = await rig();
  const { tick } = clockOf(pacer);
  const said = Array.from({ length: 200 }, (_, at) => (at % 50 < 30 ? 1000 + at : 0));
  let written = 0;
  for (let frame = 0; frame < said.length; frame++) {
    const stalled = (frame >= 5 && frame < 12) || (frame >= 16 && frame < 28);
    if (!stalled) while (written <= frame) write(level(20, said[written++]));
    tick();
  }
  // The last frame was heard at the first tick after it was written.
  expect(results).toHaveLength(said.length);
  expect(sent.map((pcm) => pcm[0]).filter(Boolean)).toEqual(said.filter(Boolean));
});

test.each([1, 7, 25])("an echo catches up after the call has stalled for %i s", async (seconds) => {
  const { sent, results, pacer, write } = await rig();
  const { tick, skip, now } = clockOf(pacer);
  const said = Array.from({ length: 50 * 160 }, (_, at) => (at % 50 < 30 ? 1000 + at : 0));
  for (const [frame, sample] of said.entries()) {
    write(level(20, sample), now());
    if (frame >= 200 && frame < 200 + 50 * seconds) skip(1);
    else tick();
  }
  expect(results).toHaveLength(said.length);
  expect(sent.map((pcm) => pcm[0]).filter(Boolean)).toEqual(said.filter(Boolean));
});

test("a prompt that was written ahead makes up only 2 s of a long stall", async () => {
  const { sent, pacer, write } = await rig();
  const { tick, skip, now } = clockOf(pacer);
  write(level(20_000, 0), now());
  for (let frame = 0; frame < 1000; frame++) {
    if (frame === 20) skip(500);
    tick();
  }
  expect(sent).toHaveLength(1000 - 100);
});

test("a wait between two sentences is not made up", async () => {
  const { sent, pacer, write } = await rig();
  const { tick } = clockOf(pacer);
  for (let sentence = 0; sentence < 2; sentence++) {
    write(level(1000, 0));
    for (let frame = 0; frame < 80; frame++) tick();
  }
  expect(sent).toHaveLength(100);
});
