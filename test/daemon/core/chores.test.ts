import { setImmediate as nextTurn } from "node:timers/promises";
import { expect, test } from "vitest";
import { Chores } from "../../../src/daemon/core/chores.js";

function rig() {
  const chores = new Chores();
  const [begun, running] = [[] as string[], [] as (() => void)[]];
  const add = (key: string, urgent = false) => {
    const chore = () => {
      begun.push(key);
      return new Promise<void>((finish) => running.push(finish));
    };
    chores.add(key, chore, { urgent });
  };
  /** Finishes the chores that have begun, and gives those that begin next. */
  const nextRound = async () => {
    for (const finish of running.splice(0)) finish();
    await nextTurn();
    return begun.splice(0);
  };
  return { chores, begun, add, nextRound };
}

test("chores wait for the round before, and one that is withdrawn meanwhile never begins", async () => {
  const { chores, begun, add, nextRound } = rig();
  add("a");
  add("b");
  expect(await nextRound()).toEqual(["a", "b"]);
  for (const key of ["c", "d", "c"]) add(key);
  add("e", true);
  chores.withdraw("d");
  await nextTurn();
  expect(begun).toEqual([]);
  expect(await nextRound()).toEqual(["e", "c"]);
  expect(await nextRound()).toEqual([]);
  add("f");
  expect(await nextRound()).toEqual(["f"]);
});

test("an urgent chore does not wait behind a backlog, which a flush begins at once", async () => {
  const { chores, begun, add, nextRound } = rig();
  for (let index = 0; index < 100; index++) add(`note ${index}`);
  expect(await nextRound()).toHaveLength(32);
  add("deadline", true);
  expect((await nextRound()).slice(0, 2)).toEqual(["deadline", "note 32"]);
  chores.flush();
  expect(begun).toHaveLength(36);
});

test("a chore that fails does not stop the next", async () => {
  const { chores, add, nextRound } = rig();
  chores.add("throws", () => JSON.parse("{"));
  chores.add("rejects", () => Promise.reject(new Error("The switch is down.")));
  await nextRound();
  add("next");
  expect(await nextRound()).toEqual(["next"]);
});
