import { expect, onTestFinished, test, vi } from "vitest";
import { launchAudio } from "../../../../src/daemon/adapters/telnyx/actions/audio-starts.js";

/** Queues audio on one call. Each `end` settles its command, and `closed` is the webhooks' order. */
async function queue(...names: string[]) {
  const [closed, end] = [[], {}];
  const context = {
    services: { store: { journal: { follow: () => () => {}, async span() {} } } },
    principal: { name: "acme" },
    publish() {},
    async launch({ name }, onEnd) {
      end[name] = async () => {
        await onEnd({ result: { status: "completed" } });
        closed.push(name);
      };
    },
  };
  for (const name of names)
    await launchAudio(context, { uuid: "c1", name }, { leg: "c1", audio: name, ended: {} });
  return { closed, end };
}

test("audio that ends together is reported in the order sent", async () => {
  const { closed, end } = await queue("first", "second", "third");
  await Promise.all([end.third(), end.second(), end.first()]);
  expect(closed).toEqual(["first", "second", "third"]);
});

test("audio that ends while earlier audio plays on is still reported", async () => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const { closed, end } = await queue("endless", "second");
  void end.second();
  await vi.advanceTimersByTimeAsync(100);
  expect(closed).toEqual(["second"]);
});
