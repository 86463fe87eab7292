// A proxy holds one request back, so that each race is lost every time.
import { connect, type SocketCommander } from "callwire";
import { afterAll, beforeAll, expect, test, vi } from "vitest";
import { tone, useLab } from "../support/lab.js";
import { TcpProxy } from "../support/proxy.js";

const lab = useLab();
let proxy: TcpProxy;
let commander: SocketCommander;

beforeAll(async () => {
  const url = new URL(lab.url);
  proxy = await TcpProxy.to(Number(url.port));
  url.port = String(proxy.port);
  commander = await connect(url.href);
});
afterAll(async () => {
  await commander.close();
  await proxy.close();
});

const answered = async () => commander.call((await lab.call()).uuid);
const stateOf = async ({ uuid }) => JSON.parse(await lab.api("uuid_dump", `${uuid} json`))["Channel-State"];
const reachesPark = (call) => vi.waitFor(async () => expect(await stateOf(call)).toBe("CS_PARK"), 10_000);
const expectControl = async (call) => expect(await call.play(tone(40))).toEqual({ status: "completed" });

test.each([
  ["uuid_kill", 0],
  ["uuid_kill", 1],
  ["uuid_park", 0],
  ["uuid_park", 1],
])("Park keeps control when %s of leg %i has just made its partner park itself", async (command, index) => {
  const legs = [await answered(), await answered()];
  await legs[0].bridge(legs[1].uuid);
  await Promise.all(legs.map(expectControl));
  const call = legs[1 - index];
  proxy.before("api uuid_park", () => lab.api(command, legs[index].uuid).then(() => reachesPark(call)));
  await call.park();
  await expectControl(call);
});

test("Park keeps control, and the call its number, when another client has just parked it", async () => {
  const { uuid, event } = await lab.call();
  const call = commander.call(uuid);
  proxy.before("api uuid_park", () => lab.commander.call(uuid).park());
  await call.park();
  await expectControl(call);
  expect(await call.getVariable("destination_number")).toEqual({ value: event.to });
  const listed = async () => (await commander.calls()).find((each) => each.uuid === uuid);
  await vi.waitFor(async () => expect(await listed()).toMatchObject({ to: event.to, parked: false }), 10_000);
});

test.each([0, 1])("Bridge settles when leg %i ends just before its request arrives", async (index) => {
  const legs = [await answered(), await answered()];
  const ended = lab.next("call.hangup", { uuid: legs[index].uuid });
  proxy.before("api uuid_bridge", () => Promise.all([lab.api("uuid_kill", legs[index].uuid), ended]));
  await expect(legs[0].bridge(legs[1].uuid)).rejects.toMatchObject({ code: "no_such_call" });
  await expectControl(legs[1 - index]);
});
