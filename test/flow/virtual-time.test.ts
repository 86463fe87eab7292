import { connect } from "callwire";
import { Simulator } from "callwire/testing";
import { expect, onTestFinished, test } from "vitest";
import { ivr } from "../../examples/ivr.js";

async function ringIn(flow) {
  const sim = await Simulator.start({ virtualTime: true });
  const commander = await connect(sim.url, { clock: sim.clock });
  onTestFinished(() => commander.close().then(() => sim.close()));
  commander.onCall(flow);
  return { sim, phone: sim.ringIn({ to: "5000" }) };
}

test("a timeout longer than this test may run takes no time", async () => {
  const { sim, phone } = await ringIn(async (call) => {
    await call.answer();
    await call.speak((await call.gather({ firstDigitMs: 30_000 })).status);
  });
  const began = sim.clock.now();
  await phone.hears("timeout");
  expect(sim.clock.now() - began).toBeGreaterThanOrEqual(30_000);
});

test("a caller presses a key at the menu, and hears that branch", async () => {
  const { phone } = await ringIn(ivr);
  await phone.hears("Press 1");
  phone.press("2");
  expect(await phone.ended()).toBe("NORMAL_CLEARING");
  expect(phone.heard).toMatchObject([
    { finished: false },
    { text: "We are at 12 Harbour Road.", finished: true },
  ]);
});

test("a silent caller is asked three times", async () => {
  const { phone } = await ringIn(ivr);
  await phone.ended();
  expect(phone.heard.map(({ text }) => text.slice(0, 5))).toEqual([
    "Press",
    "Press",
    "Press",
    "Sorry",
  ]);
});
