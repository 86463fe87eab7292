import { existsSync } from "node:fs";
import { Dial, Speak } from "callwire";
import { FakeCommander } from "callwire/testing";
import { expect, test } from "vitest";
import { billing, Priced } from "../../examples/custom-protocol.js";
import { ivr } from "../../examples/ivr.js";
import { voicemail } from "../../examples/voicemail.js";
import { startExample } from "../support/cli.js";
import { startDaemon, TOKENS } from "../support/daemon.js";
import { HOSTS, host, later } from "../support/hosts.js";
import { onRealSwitch, tone, useLab } from "../support/lab.js";

const lab = useLab();

test.each(HOSTS)("the runner serves the menu by %s", async (how) => {
  const url = how === "daemon" ? (await startDaemon(lab)).url : lab.url;
  const args = how === "listen" ? ["listen", String(lab.socketPort)] : [url];
  const runner = startExample("run", ["ivr", ...args], { env: { CALLWIRE_TOKEN: TOKENS.ops } });
  await runner.printed(/Waiting/);
  const prompted = lab.next("playback.started", { audio: "speech" });
  await lab.send(
    new Dial({ to: lab.sip(how === "listen" ? "socket" : how === "daemon" ? "5000" : "7000") }),
  );
  const { uuid } = await prompted;
  const ended = lab.next("call.hangup", { uuid });
  await lab.press(uuid, "1");
  expect(await ended).toMatchObject({ cause: "NORMAL_CLEARING" });
  expect(lab.typesOf(uuid).filter((type) => type === "playback.started")).toHaveLength(2);
});

test("voicemail reports the message, and thanks the caller", async () => {
  const [reported, report] = later();
  const { ring, spoken } = await host(lab, "onCall", voicemail(lab.folder, report));
  const { uuid, caller, ended } = await ring({ from: "+15550100" });
  const { output } = await lab.next("recording.started", { uuid });
  await lab.commander.call(caller).play(tone(300));
  await lab.press(uuid, "#");
  expect(await reported).toEqual({ from: "+15550100", output, durationMs: expect.any(Number) });
  await ended;
  expect(spoken().at(-1)).toBe("Thank you.");
  if (onRealSwitch) expect(existsSync(output)).toBe(true);
});

test.each([
  ["answer", "answer", "agent: answered\ncustomer: answered\n", 2],
  ["answer", "busy", "agent: answered\ncustomer: busy\n", 0],
  ["busy", "answer", "agent: busy\n", 0],
])("click-to-call from %s to %s", async (agent, customer, stdout, bridged) => {
  const { done } = startExample("click-to-call", [lab.url, lab.sip(agent), lab.sip(customer)]);
  expect(await done).toEqual({ code: 0, stdout, stderr: "" });
  expect(lab.events.filter(({ type }) => type === "call.bridged")).toHaveLength(bridged);
});

test("a custom protocol prices the built-in commands", async () => {
  const charges = [];
  const fake = new FakeCommander().use(billing((cents) => charges.push(cents)));
  fake.onCall(ivr);
  await fake.ringIn();
  await fake.send(new Dial({ to: "+442079460000" }));
  expect(charges).toEqual([0, 0, 1, 0, 9]);
  expect(Priced.cents(new Speak({ uuid: "a", text: "a".repeat(250) }))).toBe(3);
});
