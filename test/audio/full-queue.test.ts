import { setImmediate as nextTurn } from "node:timers/promises";
import { expect, onTestFinished, test, vi } from "vitest";
import { TappedAudio } from "../../src/audio/live/tapped-audio.js";
import { RemoteAudio } from "../../src/commander/remote/remote-audio.js";
import { MAX_QUEUED_MS } from "../../src/protocol/call-audio.js";

const nothing = async () => undefined;
const link = { tell: nothing, ask: nothing };
const channel = { closed: new Promise(() => {}), send: nothing };

test.each([
  ["embedded", () => new TappedAudio({ sampleRate: 8000, tracks: ["inbound"], link })],
  ["through a daemon", () => new RemoteAudio(channel, {})],
])("an echo outlives a hold that fills its queue, %s", async (_, open) => {
  const unhandled = vi.fn();
  process.on("unhandledRejection", unhandled);
  onTestFinished(() => void process.off("unhandledRejection", unhandled));
  const audio = open();
  void audio.write(new Int16Array(8 * MAX_QUEUED_MS));

  const refused = audio.write(new Int16Array(160));
  await nextTurn();
  expect(unhandled).not.toHaveBeenCalled();
  await expect(refused).rejects.toMatchObject({ code: "overloaded", field: "pcm" });
});
