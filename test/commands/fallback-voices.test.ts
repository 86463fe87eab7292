import { ConferenceJoin, ConferenceSpeak, Speak } from "callwire";
import { expect, test } from "vitest";
import { useLab } from "../support/lab.js";

const lab = useLab();
const speech = { text: "Good morning.", voice: "Nobody_here" };

test("a voice that the switch lacks fails, unless it has a fallback", async () => {
  const { uuid } = await lab.call();
  await expect(lab.send(new Speak({ uuid, ...speech }))).rejects.toMatchObject({
    code: "media_error",
  });
  for (const fallbackVoices of [["Nor_here", "de"], []]) {
    const spoken = await lab.send(new Speak({ uuid, ...speech, fallbackVoices }));
    expect(spoken).toEqual({ status: "completed" });
  }
});

test("a room falls back to the default voice too", async () => {
  const { uuid } = await lab.call();
  await lab.send(new ConferenceJoin({ uuid, room: "voices" }));
  const speak = new ConferenceSpeak({ room: "voices", ...speech, fallbackVoices: [] });
  expect(await lab.send(speak)).toEqual({ status: "completed" });
});
