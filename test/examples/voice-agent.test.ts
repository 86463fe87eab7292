import { readFileSync } from "node:fs";
import { FakeCommander, FakeTranscriber } from "callwire/testing";
import { expect, test } from "vitest";
import { answerByKeyword, voiceAgent } from "../../examples/voice-agent.js";
import { startExample, startNode } from "../support/cli.js";
import { later } from "../support/hosts.js";
import { useLab } from "../support/lab.js";
import { callFromPhone } from "../support/phone/index.js";
import { useRetryAfterStall } from "../support/stalls.js";
import { has, spoken } from "../support/voices.js";

const lab = useLab();
const LIVE = useRetryAfterStall();
const words = new FakeTranscriber();

test.runIf(has("espeak-ng") && has("pocketsphinx_batch"))(
  "the agent is interrupted, answers and says goodbye, with a real recogniser",
  LIVE,
  async () => {
    const [hours, goodbye] = [await spoken("hours"), await spoken("goodbye")];
    const agent = startExample("run-voice-agent", [lab.url, "7013"]);
    await agent.printed(/Waiting/);
    const phone = await callFromPhone(lab, "7013");
    await phone.hears("speech");
    // The silence is listened for from the start, since the answer soon ends it.
    await Promise.all([phone.play(hours), phone.hearsOnly()]);
    await agent.printed(/"Hello[^\n]*"cleared"/);
    await phone.hears("speech");
    await phone.play(goodbye);
    await agent.printed(/"We are open[^\n]*"cleared"/);
    await agent.printed(/"Goodbye[^\n]*"played"/);
    await phone.ended();
  },
);

test("an answer that is still being thought of is dropped when the caller goes on", async () => {
  const [slow, finish] = later();
  const said = [];
  const fake = new FakeCommander();
  fake.onCall(
    voiceAgent({
      think: (heard) => (heard === "Hours" ? slow : answerByKeyword(heard)),
      voice: async (text) => words.soundOf(text),
      report: ({ text }) => said.push(text),
    }),
  );
  const caller = fake.caller();
  const finished = fake.ringIn({ uuid: caller.uuid });
  await caller.listen();
  await caller.say("Hours");
  await caller.pause(1000);
  await caller.say("No, bye");
  finish({ text: "Too late." });
  expect(await caller.ended()).toBe("NORMAL_CLEARING");
  await finished;
  expect(said).toEqual([expect.stringContaining("Hello"), "Goodbye."]);
});

test("the manual's test of the agent passes", async () => {
  const [, program] = /## Test a voice agent.*?```ts\n(.*?)```/s.exec(
    readFileSync("docs/testing.md", "utf8"),
  );
  const source = program.replace("./voice-agent.js", "./examples/voice-agent.ts");
  const args = ["--import", "tsx", "--input-type=module", "-e", `${source}console.log("passed");`];
  await startNode(args).printed(/passed/);
});
