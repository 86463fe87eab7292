import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { Waker } from "../../src/esl/waker.js";

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

function rig() {
  const connection = { heard: 0, wake: vi.fn() };
  /** How often the socket is woken in 600 ms, while it brings this many events a second. */
  const wakesAt = (eventsPerSecond: number) => {
    connection.wake.mockClear();
    for (let ms = 0; ms < 600; ms++) {
      connection.heard += 5 * eventsPerSecond;
      vi.advanceTimersByTime(1);
    }
    return connection.wake.mock.calls.length;
  };
  return { waker: new Waker(connection), wakesAt };
}

test("a burst wakes the switch each millisecond, and ends by itself", () => {
  const { waker, wakesAt } = rig();
  waker.burst();
  expect([wakesAt(0), vi.getTimerCount()]).toEqual([100, 0]);
});

test("a busy switch is woken less often, until it is quiet again", () => {
  const { waker, wakesAt } = rig();
  const release = waker.hold();
  expect(wakesAt(100)).toBe(600);
  wakesAt(400);
  expect(wakesAt(400)).toBe(100);
  wakesAt(10_000);
  expect(wakesAt(10_000)).toBe(43);
  wakesAt(100);
  expect(wakesAt(100)).toBe(600);
  release();
  expect([wakesAt(100), vi.getTimerCount()]).toEqual([0, 0]);
});
