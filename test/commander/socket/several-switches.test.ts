import { Api, connect, Dial } from "callwire";
import { Simulator } from "callwire/testing";
import { expect, onTestFinished, test } from "vitest";
import { stderrLogger } from "../../../src/log.js";
import { freePort, nextEvent, tone } from "../../support/lab.js";
import { TcpProxy } from "../../support/proxy.js";

const logger = stderrLogger("silent");
const labelOf = (url: string) => new URL(url).host;

/**
 * The listed calls that are up. A real switch can list a dead one for good, after an earlier test's
 * recording.
 */
async function liveOn(commander) {
  const listed = await commander.calls();
  const up = await Promise.all(listed.map(({ uuid }) => commander.has(uuid)));
  return listed.filter((_, index) => up[index]);
}

/**
 * Two real switches if CALLWIRE_TEST_SWITCH and CALLWIRE_TEST_SWITCH_2 are set, and otherwise two
 * simulators.
 */
async function twoSwitches() {
  const real = [process.env.CALLWIRE_TEST_SWITCH, process.env.CALLWIRE_TEST_SWITCH_2];
  const simulators = real.every(Boolean) ? [] : [await Simulator.start(), await Simulator.start()];
  const urls = simulators.length > 0 ? simulators.map(({ url }) => url) : real;
  const direct = await Promise.all(urls.map((url) => connect(url, { logger })));
  onTestFinished(async () => {
    for (const commander of direct) {
      await commander.send(new Api({ command: "hupall" }));
      await expect.poll(() => liveOn(commander)).toEqual([]);
      await commander.close();
    }
    for (const simulator of simulators) await simulator.close();
  });
  const open = async (through = urls, options = {}) => {
    const commander = await connect(through, { logger, ...options });
    onTestFinished(() => commander.close());
    return commander;
  };
  const whereIs = async (uuid: string) =>
    (await Promise.all(direct.map((each) => each.has(uuid)))).indexOf(true);
  return { urls, direct, open, whereIs };
}

const dial = async (commander, fields = {}) =>
  commander.call((await commander.send(new Dial({ to: "null/x", ...fields }))).uuid);

async function behindProxy(url: string) {
  const proxy = await TcpProxy.to(Number(new URL(url).port));
  onTestFinished(() => proxy.close());
  return { proxy, url: url.replace(/\d+$/, String(proxy.port)) };
}

test("dials sent together are spread, counting the calls that were there before", async () => {
  const { direct, open, whereIs } = await twoSwitches();
  await Promise.all([dial(direct[0]), dial(direct[0])]);
  await expect.poll(() => liveOn(direct[0])).toHaveLength(2);
  const commander = await open();
  const calls = await Promise.all(Array.from({ length: 6 }, () => dial(commander)));
  expect((await Promise.all(calls.map(({ uuid }) => whereIs(uuid)))).sort()).toEqual([
    0, 0, 1, 1, 1, 1,
  ]);
  for (const call of calls) expect(await call.play(tone(40))).toEqual({ status: "completed" });
  expect(commander.switches().map(({ calls }) => calls)).toEqual([4, 4]);
});

test("commands right behind a dial follow it, and an unknown call is no_such_call", async () => {
  const { open } = await twoSwitches();
  const commander = await open();
  await dial(commander);
  const second = new Dial({ to: "null/x" });
  const call = commander.call(second.uuid);
  const [, set, got] = await Promise.all([
    commander.send(second),
    call.setVariable({ name: "v", value: "1" }),
    call.getVariable("v"),
  ]);
  expect([set, got]).toEqual([{ value: "1" }, { value: "1" }]);
  await expect(commander.send(second)).rejects.toMatchObject({ field: "uuid" });
  await expect(commander.call("gone").hangup()).rejects.toMatchObject({ code: "no_such_call" });
});

test("a bridge across switches is refused with why; near and transfer stay on one", async () => {
  const { open, whereIs } = await twoSwitches();
  const commander = await open();
  const [a, b] = [await dial(commander), await dial(commander)];
  await expect(a.bridge(b.uuid)).rejects.toMatchObject({
    code: "switch_error",
    message: expect.stringContaining("different switches"),
  });
  for (let count = 0; count < 2; count++)
    expect(await b.bridge((await dial(commander, { near: b.uuid })).uuid)).toEqual({});
  expect(await whereIs((await b.transfer("null/x")).uuid)).toBe(await whereIs(b.uuid));
});

test("a room or a queue stays on one switch until it is empty", async () => {
  const { open } = await twoSwitches();
  const commander = await open();
  const [a, b] = [await dial(commander), await dial(commander)];
  const elsewhere = { message: expect.stringContaining("on another switch") };
  // The first join waits behind audio, so the room does not exist yet when the second is routed.
  const joins = await Promise.allSettled([
    b.play(tone(200)),
    b.conferenceJoin("r"),
    a.conferenceJoin("r"),
  ]);
  expect(joins.slice(1)).toMatchObject([{ value: {} }, { reason: elsewhere }]);
  expect(await a.conferencePlay({ room: "r", audio: tone(40) })).toEqual({ status: "completed" });
  await a.conferenceEnd("r");

  await b.enqueue("q");
  await expect(a.enqueue("q")).rejects.toMatchObject(elsewhere);
  expect((await a.queueList("q")).calls).toMatchObject([{ uuid: b.uuid }]);
  await b.hangup();
  expect(await a.enqueue("q")).toEqual({ position: 1 });
});

test("a draining switch keeps its calls and gets no new ones", async () => {
  const { urls, open, whereIs } = await twoSwitches();
  const commander = await open();
  const old = await dial(commander);
  commander.drain(labelOf(urls[0]));
  for (let count = 0; count < 3; count++)
    expect(await whereIs((await dial(commander)).uuid)).toBe(1);
  expect(await old.transfer("null/x")).toMatchObject({ status: "answered" });
  commander.drain(labelOf(urls[1]));
  await expect(dial(commander)).rejects.toMatchObject({
    code: "unavailable",
    message: expect.stringContaining("draining"),
  });
  commander.drain(labelOf(urls[0]), false);
  expect(await whereIs((await dial(commander)).uuid)).toBe(0);
  expect(() => commander.drain("elsewhere:1")).toThrow(labelOf(urls[0]));
});

test("a switch that is down is passed over, keeps its calls, and is used again", async () => {
  const { urls, direct, open, whereIs } = await twoSwitches();
  const { proxy, url } = await behindProxy(urls[0]);
  const stranded = await dial(direct[0]);
  proxy.block();
  const commander = await open([url, urls[1]]);
  expect(await whereIs((await dial(commander)).uuid)).toBe(1);
  await expect(commander.call(stranded.uuid).hangup()).rejects.toMatchObject({
    code: "unavailable",
  });
  const up = nextEvent(commander, "switch.up");
  proxy.admitting = true;
  await up;
  expect(await commander.call(stranded.uuid).hangup()).toEqual({});
  const echo = await commander.send(new Api({ command: "uuid_exists", args: "none" }), {
    switch: labelOf(url),
  });
  expect(echo).toEqual({ output: "false" });
});

test("a wrong password on any switch, a repeated one, or all down, fails to connect", async () => {
  const { urls, open } = await twoSwitches();
  await expect(open([urls[0], urls[1].replace(/:\w+@/, ":wrong@")])).rejects.toMatchObject({
    code: "unauthenticated",
  });
  await expect(open([urls[0], urls[0]])).rejects.toThrow(/each switch once/);
  const down = [`esl://127.0.0.1:${await freePort()}`, `esl://localhost:${await freePort()}`];
  await expect(open(down)).rejects.toMatchObject({ code: "unavailable" });
});

test("once its fence is down, a Commander sends nothing and does not reconnect", async () => {
  const { urls, direct, open } = await twoSwitches();
  let held = true;
  const commander = await open([urls[0]], { fence: () => held });
  const call = await dial(commander);
  const hangup = call.hangup();
  held = false;
  await expect(hangup).rejects.toMatchObject({ code: "unavailable" });
  held = true;
  await expect(call.hangup()).rejects.toMatchObject({ code: "unavailable" });
  expect(await direct[0].has(call.uuid)).toBe(true);
});
