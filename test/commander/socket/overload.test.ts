import { connect, Dial, GetVariable } from "callwire";
import { Simulator } from "callwire/testing";
import { afterEach, expect, onTestFinished, test, vi } from "vitest";
import { OverloadDetector } from "../../../src/commander/socket/overload-detector.js";
import { stderrLogger } from "../../../src/log.js";
import { scriptedSwitch } from "../../fixtures/scripted-switch.js";
import { nextEvent, useLab } from "../../support/lab.js";

const lab = useLab();
afterEach(() => void vi.restoreAllMocks());

const refuseAll = () => vi.spyOn(OverloadDetector.prototype, "admit").mockReturnValue(false);

async function open(url: string | string[], overload?: boolean) {
  const commander = await connect(url, { overload, logger: stderrLogger("silent") });
  onTestFinished(() => commander.close());
  return commander;
}

/** A scripted switch, and a clock that moves only when told to. */
async function scripted() {
  const clock = { now: 1000 };
  vi.spyOn(performance, "now").mockImplementation(() => clock.now);
  const script = await scriptedSwitch({ overload: { burst: 2 }, heartbeatMs: 600_000 });
  const offered = [];
  script.commander.onCall((call) => void offered.push(call.uuid) ?? call.ended);
  /** A call is read 100 ms from now, after waiting for `lagMs`. */
  async function arrive(uuid: string, lagMs: number) {
    clock.now += 100;
    const parked = nextEvent(script.commander, "call.parked", { uuid });
    const headers = {
      "Unique-ID": uuid,
      "Call-Direction": "inbound",
      "Event-Date-Timestamp": String((1.7e12 + clock.now - lagMs) * 1000),
    };
    for (const name of ["CHANNEL_CREATE", "CHANNEL_PARK"])
      script.emit({ "Event-Name": name, ...headers });
    await parked;
  }
  const kills = () => script.lines().filter((line) => line.startsWith("api uuid_kill"));
  return { ...script, clock, offered, arrive, kills };
}

test("calls are refused as events fall further behind, and taken again after", async () => {
  const { arrive, offered, kills, until, clock, logger, requests, answer } = await scripted();
  await arrive("first", 0);
  const late = Array.from({ length: 10 }, (_, index) => `late${index}`);
  for (const [index, uuid] of late.entries()) await arrive(uuid, 550 + 10 * index);
  expect(offered).toEqual(["first", ...late.slice(0, -1)]);
  await until(() => kills().length > 0);
  expect(kills()).toEqual(["api uuid_kill late9 SWITCH_CONGESTION"]);
  expect(logger.entries.filter(({ level }) => level === "warn")).toMatchObject([
    { message: "overloaded: refused new calls", lagMs: 640, inbound: 1, outbound: 0 },
  ]);
  await answer(requests.length - 1, "+OK");
  clock.now += 2000;
  await arrive("after", 0);
  expect(offered.at(-1)).toBe("after");
});

test("a switch that is slow to reply counts, but one slow request does not", async () => {
  const { arrive, offered, commander, request, clock } = await scripted();
  const ask = (uuid: string) =>
    void commander.send(new GetVariable({ uuid, name: "x" })).catch(() => {});
  ask("a");
  await request(0);
  for (let index = 0; index < 10; index++) await arrive(`prompt${index}`, 0);
  ask("b");
  await request(1);
  clock.now += 450;
  for (let index = 0; index < 10; index++) await arrive(`slow${index}`, 0);
  expect(offered.slice(9)).toEqual(["prompt9", "slow0", "slow1", "slow2"]);
});

test("a call that the switch will not end is offered after all", async () => {
  const { arrive, offered, answer } = await scripted();
  refuseAll();
  await arrive("kept", 0);
  await answer(0, "-ERR permission denied");
  await answer(1, "true");
  await expect.poll(() => offered).toEqual(["kept"]);
});

test("onCall refuses only calls that it would take, and a new dial is overloaded", async () => {
  const commander = await open(lab.url, true);
  const flow = vi.fn();
  commander.onCall({ to: "7100" }, flow);
  refuseAll();
  const foreign = await lab.call();
  const refused = await lab.send(new Dial({ to: lab.sip("7100") }));
  expect(refused.sipStatus).toBe(503);
  expect(flow).not.toHaveBeenCalled();
  expect(await commander.has(foreign.uuid)).toBe(true);
  await expect(commander.send(new Dial({ to: lab.sip("answer") }))).rejects.toMatchObject({
    code: "overloaded",
    retryAfterMs: 1000,
  });
});

test("without the option, nothing is refused", async () => {
  const commander = await open(lab.url);
  refuseAll();
  commander.onCall({ to: "7100" }, (call) => call.answer());
  expect((await commander.send(new Dial({ to: lab.sip("7100") }))).status).toBe("answered");
});

test("a dial goes to a switch that is not overloaded, although it has more calls", async () => {
  const simulators = [await Simulator.start(), await Simulator.start()];
  for (const simulator of simulators) onTestFinished(() => simulator.close());
  const commander = await open(
    simulators.map(({ url }) => url),
    true,
  );
  const note = vi.spyOn(OverloadDetector.prototype, "note");
  const parked = nextEvent(commander, "call.parked");
  simulators[1].ringIn({ to: "100" });
  await parked;
  const [second] = note.mock.contexts;
  const hasRoom = function () {
    return this === second;
  };
  vi.spyOn(OverloadDetector.prototype, "admit").mockImplementation(hasRoom);
  vi.spyOn(OverloadDetector.prototype, "overloaded", "get").mockImplementation(function () {
    return !hasRoom.call(this);
  });
  const { uuid } = await commander.send(new Dial({ to: "sofia/lab/answer@127.0.0.1:15060" }));
  expect(commander.switchOf(uuid)).toBe(new URL(simulators[1].url).host);
});

test.each(["yes", null, { lagMs: 0 }, { lagMs: "200" }, { burst: 0 }, { lag: 200 }])(
  "the option is refused by name if it is %j",
  async (overload) => {
    await expect(connect(lab.url, { overload })).rejects.toMatchObject({
      code: "invalid_command",
      field: expect.stringMatching(/^overload/),
    });
  },
);
