import { readFileSync } from "node:fs";

/** Each channel's share of its energy at `hertz`, from 0 to 1, in a 16-bit WAV. A silent channel has 0. */
export function toneIn(path: string, hertz: number): number[] {
  const wav = readFileSync(path);
  const [channels, rate] = [wav.readUInt16LE(22), wav.readUInt32LE(24)];
  const start = wav.indexOf("data") + 8;
  const frames = Math.floor((wav.length - start) / 2 / channels);
  // Measured in windows of 50 ms, so that a jump in phase between two audio frames does not cancel the tone.
  const window = rate / 20;
  return Array.from({ length: channels }, (_, channel) => {
    let [atTone, total] = [0, 0];
    for (let from = 0; from + window <= frames; from += window) {
      let [real, imaginary] = [0, 0];
      for (let frame = from; frame < from + window; frame++) {
        const sample = wav.readInt16LE(start + 2 * (frame * channels + channel));
        real += sample * Math.cos((2 * Math.PI * hertz * frame) / rate);
        imaginary += sample * Math.sin((2 * Math.PI * hertz * frame) / rate);
        total += sample ** 2;
      }
      atTone += (2 * (real ** 2 + imaginary ** 2)) / window;
    }
    return total / frames < 100 ? 0 : atTone / total;
  });
}
