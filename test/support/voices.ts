// Makes synthetic telephone audio: spoken phrases, beeps, and the noise of a line.
import { execFile, spawnSync } from "node:child_process";
import { promisify } from "node:util";
import { Resampler } from "../../src/audio/files/resampler.js";
import { fromMulaw, toMulaw } from "./phone/sound.js";

/** Whether a program is installed. With `CI` set, tests that need it fail instead of skipping. */
export const has = (program: string) =>
  Boolean(process.env.CI) || spawnSync("sh", ["-c", `command -v ${program}`]).status === 0;

export const silence = (ms: number, rate = 8000) => new Int16Array((ms * rate) / 1000);

const clipped = (sample: number) => Math.max(-32_767, Math.min(32_767, sample));
const amplitudeOf = (dbfs: number) => 32_768 * 10 ** (dbfs / 20);

function atLevel(samples: Float32Array, dbfs: number) {
  const rms = Math.sqrt(samples.reduce((sum, sample) => sum + sample ** 2, 0) / samples.length);
  const gain = amplitudeOf(dbfs) / rms;
  return Int16Array.from(samples, (sample) => clipped(sample * gain));
}

/** The speech of each command line that has been run. The tests' phrases bound it. */
const synthesised = new Map<string, Promise<Buffer>>();

/** It does not block, which would stall the calls of a simulator in the same process. */
function synthesise(program: string, args: string[]) {
  const key = JSON.stringify([program, args]);
  const run = async () => (await promisify(execFile)(program, args, { encoding: "buffer" })).stdout;
  if (!synthesised.has(key)) synthesised.set(key, run());
  return synthesised.get(key);
}

/** A phrase with no silence around it. `voice` is espeak-ng's, or flite's after `flite:`. */
export async function spoken(
  text: string,
  { voice = "en-us", speed = 165, dbfs = -22, rate = 8000 } = {},
) {
  const stretch = `duration_stretch=${165 / speed}`;
  const flite = ["-voice", voice.slice(6), "--setf", stretch, "-t", text, "-o", "/dev/stdout"];
  const wav = voice.startsWith("flite:")
    ? await synthesise("sh", ["-c", 'flite "$@" | cat', "sh", ...flite])
    : await synthesise("espeak-ng", ["--stdout", "-v", voice, "-s", String(speed), text]);
  const samples = Float32Array.from({ length: (wav.length - 44) >> 1 }, (_, at) =>
    wav.readInt16LE(44 + 2 * at),
  );
  const resampler = await Resampler.open(wav.readUInt32LE(24), rate);
  const all = resampler.push(samples);
  resampler.close();
  const isLoud = (sample: number) => Math.abs(sample) > 300;
  return atLevel(all.subarray(all.findIndex(isLoud), all.findLastIndex(isLoud)), dbfs);
}

/** A tone of one pitch or several. */
export function beep(hertz: number | number[], ms: number, dbfs = -18) {
  const sampleAt = (_: unknown, at: number) =>
    [hertz].flat().reduce((sum, pitch) => sum + Math.sin((2 * Math.PI * pitch * at) / 8000), 0);
  return atLevel(Float32Array.from({ length: ms * 8 }, sampleAt), dbfs);
}

export function joined(...parts: Int16Array[]) {
  const bytes = parts.map((part) => Buffer.from(part.buffer, part.byteOffset, part.byteLength));
  return new Int16Array(Uint8Array.from(Buffer.concat(bytes)).buffer);
}

/** Gives the same numbers from 0 to 1 for the same seed. */
export function seeded(seed: number) {
  let state = seed;
  return () => {
    state = (Math.imul(state, 1_664_525) + 1_013_904_223) >>> 0;
    return state / 2 ** 32;
  };
}

export const NOISES = ["hiss", "rumble", "hum"] as const;

/** The audio as it arrives over a noisy line, in G.711. */
export function overLine(pcm: Int16Array, kind: string, dbfs: number, random = seeded(1)) {
  let low = 0;
  const noise = Float32Array.from(pcm, (_, at) => {
    const white = random() + random() - 1;
    low = 0.9 * low + white;
    const mains = (2 * Math.PI * 60 * at) / 8000;
    const hum = Math.sin(mains) + Math.sin(3 * mains) / 2 + Math.sin(5 * mains) / 3 + white / 4;
    return kind === "hum" ? hum : kind === "rumble" ? low : white;
  });
  return atLevel(noise, dbfs).map((sample, at) => fromMulaw(toMulaw(clipped(sample + pcm[at]))));
}

/** The whole 20 ms frames of some audio. */
export function framesOf(pcm: Int16Array, rate = 8000) {
  const size = rate / 50;
  const length = Math.floor(pcm.length / size);
  return Array.from({ length }, (_, index) => pcm.slice(index * size, (index + 1) * size));
}
