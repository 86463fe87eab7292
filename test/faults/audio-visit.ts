import { setTimeout as delay } from "node:timers/promises";
import type { CallAudio, SocketCommander } from "callwire";
import type { Phone } from "callwire/testing";
import type { Chance } from "./chance.js";
import type { Ledger } from "./ledger.js";

export interface Visit {
  readonly commander: SocketCommander;
  readonly phone: Phone;
  readonly chance: Chance;
  readonly ledger: Ledger;
  /** Is told once `close()` has resolved. */
  onClosed(): void;
}

/**
 * Opens a call's audio, and reads, writes and clears at random. It then closes the audio or leaves
 * that to the hangup, and resolves once every promise that it was given has settled.
 */
export async function visitAudio({ commander, phone, chance, ledger, onClosed }: Visit, options) {
  const sampleRate = chance.pick([8000, 8000, 16000, 24000, 48000] as const);
  const tracks = chance.pick(["inbound", "outbound", "both"] as const);
  const follow = <T>(step: string, promise: Promise<T>, fits?: (result: T) => boolean) =>
    ledger.follow(step, phone, promise, options, fits);
  const audio = await follow(
    "open",
    commander.openAudio(phone.uuid, { sampleRate, tracks }, options),
  );
  if (audio === undefined) return;

  const pending: Promise<unknown>[] = [follow("ended", audio.ended)];
  if (!chance.oneIn(5)) {
    const frames = chance.pick([3, Number.POSITIVE_INFINITY, Number.POSITIVE_INFINITY]);
    pending.push(follow("read", read(audio, frames), (whole) => whole));
  }
  let [written, settled] = [0, 0];
  const write = () => {
    const [position, ms] = [written++, chance.pick([0, 5, 20, 50, 2000])];
    const outcome = audio.write(new Int16Array((ms * sampleRate) / 1000).fill(1000));
    const fits = ({ status, playedMs }) => {
      const inOrder = position >= settled;
      settled = position;
      return status === "played" ? inOrder && playedMs === ms : playedMs <= ms;
    };
    pending.push(follow("write", outcome, fits));
  };
  for (let steps = chance.below(8); steps > 0; steps--) {
    if (chance.oneIn(4)) audio.clear();
    else write();
    if (chance.oneIn(2)) await delay(chance.below(80));
  }
  if (!chance.oneIn(3)) {
    const closing = follow("close", audio.close());
    // An audio that is closing, or closed, may still be used.
    if (chance.oneIn(3)) write();
    if (chance.oneIn(3)) audio.clear();
    await closing;
    onClosed();
  }
  await Promise.all(pending);
}

/** Reads up to so many frames, and says whether each was whole and followed the one before. */
async function read(audio: CallAudio, frames: number) {
  const next = { inbound: 0, outbound: 0 };
  for await (const { track, pcm, timeMs } of audio) {
    if (timeMs !== next[track] || pcm.length !== audio.sampleRate / 50) return false;
    next[track] += 20;
    if (--frames === 0) break;
  }
  return true;
}
