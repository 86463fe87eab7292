import { connect } from "callwire";
import { expect, onTestFinished, test, vi } from "vitest";
import { examineAudio } from "../../../src/cli/doctor/audio.js";
import { coreOf } from "../../../src/simulator/simulator.js";
import { startDaemon } from "../../support/daemon.js";
import { onRealSwitch, useLab } from "../../support/lab.js";
import { hasNats, startNats } from "../../support/nats.js";

const lab = useLab();
const saying = (text) => expect.stringContaining(text);
const channels = async () => JSON.parse(await lab.api("show", "channels as json")).row_count;

test("sound gets to the switch and back, directly and through a daemon", async () => {
  const operator = await (await startDaemon(lab)).remote();
  expect(await examineAudio(lab.commander, {})).toMatchObject([{ status: "ok" }]);
  expect(await examineAudio(operator, { byDaemon: true })).toMatchObject([
    { status: "ok", detail: saying("the daemon") },
  ]);
  await expect.poll(channels).toBe(0);
  expect(lab.events).toEqual([]);
});

test.runIf(hasNats)("it is tried through a daemon of a cluster that holds no switch", async () => {
  const options = { nats: (await startNats()).url };
  await startDaemon(lab, options);
  const other = await (await startDaemon(lab, options)).remote();
  expect(await examineAudio(other, { byDaemon: true })).toMatchObject([{ status: "ok" }]);
});

test("too few ports fail only where the config asks for audio", async () => {
  const audio = { ports: "29980-29981" };
  const commander = await connect(lab.url, { audio });
  onTestFinished(() => commander.close());
  const found = { detail: saying("29980 to 29981"), fix: saying("audio.ports") };
  expect(await examineAudio(commander, { audio })).toMatchObject([{ status: "fail", ...found }]);
  expect(await examineAudio(commander, {})).toMatchObject([{ status: "warn", ...found }]);
});

test.skipIf(onRealSwitch).each([
  [
    "listener",
    /none came from UDP port \d+ of 127.0.0.1 to port \d+ of 127.0.0.1\.$/,
    "audio.host",
  ],
  ["speaker", /a tone sent from this host was not in it/, "UDP packets"],
])("a switch that has no %s is caught", async (lost, detail, fix) => {
  const { frames } = coreOf(lab.simulator);
  const add = frames.add.bind(frames);
  const spy = vi.spyOn(frames, "add");
  spy.mockImplementation((role, step) => add(role, role === lost ? () => {} : step));
  onTestFinished(() => spy.mockRestore());
  expect(await examineAudio(lab.commander, {})).toMatchObject([
    { status: "warn", detail: expect.stringMatching(detail), fix: saying(fix) },
  ]);
  await expect.poll(channels).toBe(0);
});
