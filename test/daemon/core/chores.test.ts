import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { Chores } from "../../../src/daemon/core/chores.js";

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

const nextTurn = () => vi.advanceTimersByTimeAsync(0);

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

test("an urgent chore does not wait behind a backlog, which finishing begins at once", async () => {
  const { chores, begun, add, nextRound } = rig();
  for (let index = 0; index < 100; index++) add(`note ${index}`);
  expect(await nextRound()).toHaveLength(32);
  add("deadline", true);
  expect((await nextRound()).slice(0, 2)).toEqual(["deadline", "note 32"]);
  const finished = chores.finish();
  expect(begun).toHaveLength(36);
  await nextRound();
  await finished;
});

test("a chore that fails does not stop the next", async () => {
  const { chores, add, nextRound } = rig();
  chores.add("needless", () => undefined);
  chores.add("rejects", () => Promise.reject(new Error("The switch is down.")));
  await nextRound();
  add("next");
  expect(await nextRound()).toEqual(["next"]);
});

/** Keeps a switch busy with chores for 10 s, and gives how many it was sent in the last second. */
async function choresASecond(roundTripMs: number, msPerChore: (atMs: number) => number) {
  const chores = new Chores();
  const began = performance.now();
  let [freeAt, count] = [0, 0];
  const chore = () => {
    const now = performance.now();
    freeAt = Math.max(freeAt, now) + msPerChore(now - began);
    if (now - began >= 9000) count++;
    return new Promise((done) => setTimeout(done, freeAt - now + roundTripMs));
  };
  for (let index = 0; index < 3000; index++) {
    chores.add(`note ${index}`, chore);
    await vi.advanceTimersByTimeAsync(index % 3 === 0 ? 4 : 3);
  }
  return count;
}

test.each([0, 40])("a switch %i ms away with time to spare gets every chore", async (away) => {
  expect(await choresASecond(away, () => 1)).toBeGreaterThan(280);
});

test("a switch that is short of time gets few chores, and the rest once it has time", async () => {
  expect(await choresASecond(0, (at) => (at < 1000 ? 1 : 10))).toBeLessThan(60);
  expect(await choresASecond(0, (at) => (at < 1000 || at > 8000 ? 1 : 10))).toBeGreaterThan(600);
});
