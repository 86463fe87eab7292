import { setImmediate } from "node:timers/promises";
import { expect, test } from "vitest";
import { MAX_WAITING_PER_CALL, Turns } from "../../src/commander/turns.js";

function queue(...commands: string[][]) {
  const turns = new Turns();
  const started = [];
  const held = commands.map((calls) => turns.reserve(calls));
  for (const [index, turn] of held.entries()) turn.whenReady(() => started.push(index));
  const release = (index: number) => setImmediate(held[index].release());
  return { turns, started, release };
}

test("a command waits for all its calls, and for no others", async () => {
  const { started, release } = queue(["a"], ["b"], ["a", "b"], ["b", "a"], []);
  await release(0);
  expect(started).toEqual([0, 1, 4]);
  await release(1);
  await release(1);
  expect(started).toEqual([0, 1, 4, 2]);
  await release(2);
  expect(started).toEqual([0, 1, 4, 2, 3]);
});

test("one that leaves the queue never starts, and lets nobody jump it", async () => {
  const { started, release } = queue(["a"], ["a"], ["a"]);
  await release(1);
  expect(started).toEqual([0]);
  await release(0);
  expect(started).toEqual([0, 2]);
});

test("naming a call twice is no deadlock", () => expect(queue(["a", "a"]).started).toEqual([0]));

test("a call's queue is bounded", () => {
  const { turns } = queue(...Array(MAX_WAITING_PER_CALL).fill(["a"]));
  expect(() => turns.reserve(["a"])).toThrow(expect.objectContaining({ code: "overloaded" }));
});
