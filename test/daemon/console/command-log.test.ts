import { inspect } from "node:util";
import { CallwireError, Dial, Gather, Hangup, SetVariable } from "callwire";
import { expect, onTestFinished, test, vi } from "vitest";
import { catalogOf } from "../../../src/catalog/catalog.js";
import { CommandLog, MAX_PER_CALL } from "../../../src/daemon/console/command-log.js";
import { EndedCalls } from "../../../src/daemon/console/ended-calls.js";
import { redacted, wireOf } from "../../../src/daemon/console/redaction.js";

const principal = { name: "ops", operator: true };
const anyCall = () => ({ owner: null });

test("it keeps neither a variable's value nor a gather's digits", async () => {
  const log = new CommandLog(anyCall);
  const outcome = Promise.resolve({ status: "valid", digits: "SECRET" });
  log.record({
    command: new SetVariable({ uuid: "a", name: "card", value: "SECRET" }),
    principal,
    outcome,
  });
  log.record({
    command: new Gather({ uuid: "a", text: "SECRET", sensitive: true }),
    principal,
    outcome,
  });
  await outcome;
  expect(log.of("a", principal).map((entry) => entry.outcome.status)).toEqual(["valid", "valid"]);
  expect(inspect(log.of("a", principal), { depth: null, showHidden: true })).not.toContain(
    "SECRET",
  );
});

test("a dial's wire string has its number, but not its headers, variables or caller name", () => {
  const secrets = {
    callerName: "SECRET",
    headers: { "X-SECRET": "SECRET" },
    variables: { SECRET: "SECRET" },
  };
  const wire = wireOf(redacted(new Dial({ to: "+15550100", ...secrets })), principal, {
    gateway: "carrier",
  });
  expect(wire).toContain("sofia/gateway/carrier/+15550100");
  expect(wire).not.toContain("SECRET");
});

test.each([...catalogOf()])("%s still renders once redacted", (_name, Type) => {
  expect(wireOf(redacted(new Type(Type.definition.example)), principal)).toMatch(
    /^(api|bgapi|sendmsg) /,
  );
});

test("it is bounded for one call and in all, and the oldest go first", () => {
  const log = new CommandLog(anyCall, 100);
  const send = (uuid) =>
    log.record({ command: new Hangup({ uuid }), principal, outcome: Promise.resolve({}) });
  for (let count = 0; count < 80; count++) send("busy");
  expect(log.of("busy", principal)).toHaveLength(MAX_PER_CALL);
  const ids = Array.from({ length: 500 }, (_, index) => `call-${index}`);
  ids.forEach(send);
  const kept = ["busy", ...ids].filter((uuid) => log.of(uuid, principal).length > 0);
  expect(kept.length).toBeGreaterThanOrEqual(90);
  expect(kept.length).toBeLessThanOrEqual(100);
  expect(kept).toEqual(ids.slice(-kept.length));
});

test("a refused dial leaves nothing for a later call with its id", async () => {
  const log = new CommandLog(() => undefined);
  const outcome = Promise.reject(new CallwireError("forbidden", "No."));
  log.record({ command: new Dial({ uuid: "a", to: "100" }), principal: { name: "acme" }, outcome });
  await expect(outcome).rejects.toThrow();
  expect(log.of("a", principal)).toEqual([]);
});

test("an ended call's commands are kept for a quarter of an hour", () => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const dropped = [];
  const ended = new EndedCalls((uuid) => dropped.push(uuid));
  ended.add("first");
  vi.advanceTimersByTime(14 * 60_000);
  ended.add("second");
  expect(dropped).toEqual([]);
  vi.advanceTimersByTime(2 * 60_000);
  ended.add("third");
  expect(dropped).toEqual(["first"]);
});

test("of a call that another daemon holds, it keeps only its owner's commands", async () => {
  const log = new CommandLog(() => undefined);
  const send = (name, outcome) =>
    log.record({ command: new Hangup({ uuid: "a" }), principal: { name }, outcome });
  const refused = () => Promise.reject(new CallwireError("no_such_call", "No."));
  const shown = () =>
    log.of("a", principal, "acme").map(({ sender, outcome }) => [sender.name, outcome?.failed]);
  send("acme", Promise.resolve({}));
  send("acme", refused());
  for (let count = 0; count < 2 * MAX_PER_CALL; count++) send("globex", refused());
  for (const name of ["globex", "acme"]) send(name, new Promise(() => {}));
  await expect.poll(shown).toEqual([
    ["acme", false],
    ["acme", true],
    ["acme", undefined],
  ]);
});
