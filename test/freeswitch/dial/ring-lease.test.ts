import { connect, Dial } from "callwire";
import { Simulator } from "callwire/testing";
import { expect, onTestFinished, test } from "vitest";
import { keptLog } from "../../support/hosts.js";
import { onRealSwitch, useLab } from "../../support/lab.js";
import { openPhone } from "../../support/phone/index.js";

const lab = useLab();
const { logger } = keptLog();

async function onVirtualTime() {
  const simulator = await Simulator.start({ virtualTime: true });
  const commander = await connect(simulator.url, { clock: simulator.clock, logger });
  onTestFinished(async () => {
    await commander.close();
    await simulator.close();
  });
  return { simulator, commander };
}

test("a group rings for longer than one lease, and its winner stays up", async () => {
  const { simulator, commander } = await onVirtualTime();
  simulator.onDial((phone) => {
    if (phone.to.endsWith("2")) simulator.clock.after(40_000, () => phone.answer());
  });
  const dial = new Dial({ to: ["+15550101", "+15550102"], gateway: "carrier" });
  const { uuid, to } = await commander.send(dial);
  expect(to).toBe("+15550102");
  await simulator.advance(60_000);
  expect(simulator.calls).toMatchObject([{ uuid }]);
});

test("the switch ends the calls of a group whose process has gone", async () => {
  const { simulator, commander } = await onVirtualTime();
  simulator.onDial((phone) => {
    simulator.clock.after(1000, () => simulator.dropConnections());
    simulator.clock.after(3000, () => phone.answer());
  });
  const dial = new Dial({ to: ["+15550101", "+15550102"], gateway: "carrier" });
  await expect(commander.send(dial)).rejects.toMatchObject({ code: "outcome_unknown" });
  await simulator.advance(16_000);
  expect(simulator.calls).toEqual([]);
});

test.runIf(onRealSwitch)("so does a real one, and it spares an earlier winner", async () => {
  const rings = { onCall: (call) => call.ring() };
  const phones = await Promise.all([{}, rings, rings].map((manner) => openPhone(lab, manner)));
  const to = phones.map((phone) => phone.to);
  const commander = await connect(lab.url, { logger });
  await commander.send(new Dial({ to: [to[0], lab.sip("ring")] }));
  commander.send(new Dial({ to: to.slice(1) })).catch(() => {});
  const [winner, ...orphans] = await Promise.all(phones.map((phone) => phone.nextCall()));
  await commander.close();
  orphans[0].answer();
  await expect
    .poll(() => orphans.map(({ over }) => over), { timeout: 20_000 })
    .toEqual([true, true]);
  expect(winner.over).toBe(false);
});
