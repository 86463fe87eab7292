import { execFile } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { Bridge, Dial, GetVariable, Hangup, Play, SetVariable } from "callwire";
import { Simulator } from "callwire/testing";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { HolderClient } from "../../../../src/daemon/backend/cluster/holder-client.js";
import { startDaemon } from "../../../support/daemon.js";
import { freePort, nextEvent, tone } from "../../../support/lab.js";
import { hasNats, startNats } from "../../../support/nats.js";
import { NUMBERS, TENANT_TOKENS, twoTenants } from "../../../support/tenants.js";

const to = "sip:answer@127.0.0.1:15060";
const labelOf = (simulator) => `127.0.0.1:${simulator.port}`;

async function twoSwitches() {
  const simulators = [await Simulator.start(), await Simulator.start()];
  for (const simulator of simulators) onTestFinished(() => simulator.close());
  return { simulators, switches: simulators.map(({ url }) => url) };
}

function ask(daemon, token, path, body?, headers = {}) {
  return fetch(daemon.http + path, {
    headers: { authorization: `Bearer ${token}`, "content-type": "application/json", ...headers },
    ...(body && { method: "POST", body: JSON.stringify(body) }),
  });
}

const drain = (daemon, simulator, method = "PUT") =>
  fetch(`${daemon.http}/v1/switches/${labelOf(simulator)}/drain`, {
    method,
    headers: { authorization: `Bearer ${TENANT_TOKENS.ops}` },
  });
const statuses = async (daemon) =>
  (await (await ask(daemon, TENANT_TOKENS.ops, "/v1/switches")).json()).data;
const readiness = async (daemon) => (await fetch(`${daemon.http}/readyz`)).status;

/** `holder` starts first, and so holds both switches. `other` forwards everything. */
async function cluster(acmeSettings = {}) {
  const nats = await startNats();
  const { simulators, switches } = await twoSwitches();
  const tenants = twoTenants({ sipPort: 15060, folder: "/tmp" }, acmeSettings);
  const add = () => startDaemon({ url: "" }, { nats: nats.url, switches, tenants });
  const holder = await add();
  const other = await add();
  const acme = await other.remote({ token: TENANT_TOKENS.acme });
  return { nats, simulators, add, holder, other, acme };
}

describe("without nats", () => {
  test("dials are spread over the switches, and a drain lasts across a restart", async () => {
    const { simulators, switches } = await twoSwitches();
    const data = mkdtempSync(join(tmpdir(), "callwire-"));
    onTestFinished(() => rmSync(data, { recursive: true }));
    const first = await startDaemon({ url: "" }, { switches, data });
    const ops = await first.remote();
    await Promise.all([1, 2].map(() => ops.send(new Dial({ to, profile: "lab" }))));
    expect(await statuses(first)).toMatchObject([{ up: true }, { up: true }]);
    expect(first.commander.switches().every(({ calls }) => calls > 0)).toBe(true);
    await drain(first, simulators[0]);
    await first.close();
    const second = await startDaemon({ url: "" }, { switches, data });
    expect(await statuses(second)).toMatchObject([{ draining: true }, { draining: false }]);
  });

  test("a down switch is awaited; a wrong password or a repeated switch is refused", async () => {
    const { simulators, switches } = await twoSwitches();
    const down = `esl://127.0.0.1:${await freePort()}`;
    const start = (...urls) => startDaemon({ url: "" }, { switches: urls });
    expect(await readiness(await start(down, switches[0]))).toBe(200);
    await expect(start(down, `esl://:wrong@${labelOf(simulators[0])}`)).rejects.toThrow(/password/);
    await expect(start(switches[0], switches[0])).rejects.toThrow(
      '"switches[1]" is the same switch',
    );
  });

  test("the NATS client is not loaded", async () => {
    const { switches } = await twoSwitches();
    const script = `
      import { createRequire } from "node:module";
      import { createDaemon } from "callwire/daemon";
      const loaded = () => Object.keys(createRequire(process.cwd() + "/").cache)
        .some((path) => path.includes("@nats-io"));
      const switches = ${JSON.stringify(switches)};
      await (await createDaemon({ listen: "127.0.0.1:0", switches })).close();
      const before = loaded();
      await import("@nats-io/transport-node");
      console.log(before, loaded());`;
    const { stdout } = await promisify(execFile)(process.execPath, [
      "--input-type=module",
      "-e",
      script,
    ]);
    expect(stdout).toBe("false true\n");
  });
});

test("a cluster needs tenants", async () => {
  const options = { nats: `nats://127.0.0.1:${await freePort()}`, tenants: {} };
  await expect(startDaemon({ url: "esl://127.0.0.1:1" }, options)).rejects.toThrow(
    '"nats" needs "tenants"',
  );
});

describe.skipIf(!hasNats)("a cluster", () => {
  test("forwards commands in order, and the holder logs them and runs its middleware", async () => {
    const { holder, other, acme } = await cluster();
    const seen = [];
    holder.use(({ name }, next) => next().finally(() => seen.push(name)));
    const { uuid } = await acme.send(new Dial({ to }));
    const sets = Array.from({ length: 20 }, (_, n) =>
      acme.send(new SetVariable({ uuid, name: "n", value: `${n}` })),
    );
    expect(await acme.send(new GetVariable({ uuid, name: "n" }))).toEqual({ value: "19" });
    await Promise.all(sets);
    expect(seen).toContain("dial");
    const dials = ({ logs }) => logs.filter(({ command }) => command === "dial").length;
    expect([dials(holder), dials(other)]).toEqual([1, 0]);

    const dial = new Dial({ to: "sip:ring@127.0.0.1:15060" });
    const [dialled] = await Promise.all([
      acme.send(dial),
      acme.send(new Hangup({ uuid: dial.uuid })),
    ]);
    expect(dialled.status).not.toBe("answered");
  });

  test("forwards an abort and a timeout", async () => {
    const { acme } = await cluster();
    const { uuid } = await acme.send(new Dial({ to }));
    const play = new Play({ uuid, audio: tone(20_000) });
    const controller = new AbortController();
    void nextEvent(acme, "playback.started").then(() => controller.abort());
    expect(await acme.send(play, { signal: controller.signal })).toEqual({ status: "stopped" });
    await expect(acme.send(play, { timeoutMs: 100 })).rejects.toMatchObject({ code: "timeout" });
  });

  test("shows calls on any daemon, and another tenant's as none", async () => {
    const { other, acme } = await cluster();
    const uuids = (await Promise.all([1, 2].map(() => acme.send(new Dial({ to })))))
      .map(({ uuid }) => uuid)
      .sort();
    const [uuid] = uuids;
    const read = async (path, token = TENANT_TOKENS.acme) => (await ask(other, token, path)).json();
    expect(await read("/v1/calls?limit=1")).toMatchObject({ data: [{ uuid }], next: uuid });
    expect(await read(`/v1/calls?after=${uuid}`)).toMatchObject({
      data: [{ uuid: uuids[1] }],
      next: null,
    });
    expect(await read(`/v1/calls/${uuid}`)).toMatchObject({ state: "answered" });
    expect(await read("/v1/console/overview")).toMatchObject({ liveCount: 2 });
    expect((await ask(other, TENANT_TOKENS.zenith, `/v1/calls/${uuid}`)).status).toBe(404);
    const zenith = await other.remote({ token: TENANT_TOKENS.zenith });
    const refusal = (id) =>
      zenith.send(new Hangup({ uuid: id })).catch(({ message }) => message.replace(id, ""));
    expect(await refusal(uuid)).toBe(await refusal("never-was"));
    await expect(acme.send(new Bridge({ uuid, other: uuids[1] }))).rejects.toThrow(
      "different switches",
    );
  });

  test("refuses in the answer what the holder refuses, and announces the rest", async () => {
    const { other, acme } = await cluster();
    const dial = (body) =>
      ask(other, TENANT_TOKENS.acme, "/v1/commands/dial", body, { prefer: "respond-async" });
    expect((await dial({ to: "+19005550100" })).status).toBe(403);
    const completed = nextEvent(acme, "command.completed");
    expect((await dial({ to })).status).toBe(202);
    expect(await completed).toMatchObject({ result: { status: "answered" } });
  });

  test("serves /v2 on a daemon that holds nothing", async () => {
    const { holder, other, acme } = await cluster();
    const post = (path, body) => ask(other, TENANT_TOKENS.acme, `/v2/calls${path}`, body);
    const answered = nextEvent(acme, "call.answered");
    const { data } = await (await post("", { to, from: NUMBERS.acme, connection_id: "1" })).json();
    await answered;
    const path = `/${data.call_control_id}`;
    // MP3 makes the adapter send a command that no client can name.
    await post(`${path}/actions/record_start`, { format: "mp3", channels: "single" });
    expect(holder.logs).toContainEqual(
      expect.objectContaining({ command: "module_exists", result: "ok" }),
    );
    expect((await post(`${path}/actions/hangup`, { client_state: "YQ==" })).status).toBe(200);
    const state = async () =>
      (await (await ask(other, TENANT_TOKENS.acme, `/v2/calls${path}`)).json()).data;
    await expect.poll(state).toMatchObject({ is_alive: false, client_state: "YQ==" });
    expect(other.logs.filter(({ level }) => level === "warn" || level === "error")).toEqual([]);
  });

  test("drains on every daemon, and refuses an id that another switch has had", async () => {
    const { simulators, holder, other, acme } = await cluster();
    await drain(holder, simulators[0]);
    await expect
      .poll(() => statuses(other))
      .toMatchObject([{ draining: true }, { draining: false }]);
    const { uuid } = await acme.send(new Dial({ to }));
    await expect
      .poll(async () => (await statuses(holder)).map(({ calls }) => calls > 0))
      .toEqual([false, true]);
    await drain(other, simulators[0], "DELETE");
    await drain(other, simulators[1]);
    const zenith = await other.remote({ token: TENANT_TOKENS.zenith });
    await expect(zenith.send(new Dial({ to, uuid }))).rejects.toThrow("is in use");
  });

  test("holds a tenant to maxCalls over both switches, through a change of holder", async () => {
    const { holder, acme } = await cluster({ dial: { maxCalls: 3 } });
    const dial = () => acme.send(new Dial({ to }));
    const outcomes = await Promise.allSettled(Array.from({ length: 8 }, dial));
    const placed = outcomes.flatMap((outcome) =>
      outcome.status === "fulfilled" ? [outcome.value.uuid] : [],
    );
    expect(placed).toHaveLength(3);

    const started = nextEvent(acme, "playback.started");
    const playing = acme
      .send(new Play({ uuid: placed[0], audio: tone(20_000) }))
      .catch(({ code }) => code);
    await started;
    await holder.close();
    expect(await playing).toBe("outcome_unknown");
    await expect(dial()).rejects.toMatchObject({ code: "overloaded" });
    await Promise.all([nextEvent(acme, "call.hangup"), acme.send(new Hangup({ uuid: placed[1] }))]);
    expect(await dial()).toMatchObject({ status: "answered" });
  });

  test("places a dial that shows a caller's number on that caller's switch", async () => {
    const { simulators, acme } = await cluster();
    const from = "+15550123";
    await expect(acme.send(new Dial({ to, from }))).rejects.toMatchObject({ code: "forbidden" });
    const parked = nextEvent(acme, "call.parked");
    simulators[1].ringIn({ to: NUMBERS.acme, from });
    const caller = await parked;
    // Left to itself, a dial would go to the switch with fewer calls, and could not be bridged.
    const { uuid } = await acme.send(new Dial({ to, from }));
    await acme.send(new Bridge({ uuid, other: caller.uuid }));
  });

  test("counts each call of a ring group, and gives the tenant the winner", async () => {
    const { acme } = await cluster({ dial: { maxCalls: 2 } });
    const ringing = to.replace("answer", "ring");
    const group = (...more) => acme.send(new Dial({ to: [ringing, to, ...more] }));
    await expect(group(to.replace("answer", "busy"))).rejects.toMatchObject({ code: "overloaded" });
    const { uuid, ...result } = await group();
    expect(result).toMatchObject({ status: "answered", to });
    await expect(group()).rejects.toMatchObject({ code: "overloaded" });
    await Promise.all([nextEvent(acme, "call.hangup", { uuid }), acme.send(new Hangup({ uuid }))]);
  });

  test("holds a tenant to perSecond over both switches", async () => {
    const { acme } = await cluster({ dial: { perSecond: 3 } });
    const outcomes = await Promise.allSettled(
      Array.from({ length: 8 }, () => acme.send(new Dial({ to }))),
    );
    expect(outcomes.filter(({ status }) => status === "fulfilled")).toHaveLength(3);
  });

  test("a subscriber's first command goes to its call's switch without a search", async () => {
    const { simulators, other, acme } = await cluster();
    const asked = vi.spyOn(HolderClient.prototype, "ask");
    onTestFinished(() => asked.mockRestore());
    const parked = nextEvent(acme, "call.parked");
    simulators[1].ringIn({ to: NUMBERS.acme });
    const call = acme.call((await parked).uuid);
    await call.answer();
    expect(asked.mock.calls.map(([op]) => op)).not.toContain("has");

    await call.hangup();
    const shown = async (path) =>
      (await ask(other, TENANT_TOKENS.acme, `/v1/console/${path}`)).json();
    await expect.poll(() => shown("overview")).toMatchObject({ ended: [{ uuid: call.uuid }] });
    const { steps } = await shown(`calls/${call.uuid}`);
    const commands = steps.filter(({ kind }) => kind === "command");
    expect(commands).toMatchObject([{ name: "answer" }, { name: "hangup" }]);
  });

  test("is unavailable while NATS is down, and recovers unaided", async () => {
    const { nats, other, acme } = await cluster();
    const { uuid } = await acme.send(new Dial({ to }));
    const started = nextEvent(acme, "playback.started");
    const playing = acme.send(new Play({ uuid, audio: tone(20_000) })).catch(({ code }) => code);
    await started;
    await nats.stop();
    expect(await playing).toBe("outcome_unknown");
    await expect(acme.send(new Hangup({ uuid }))).rejects.toMatchObject({ code: "unavailable" });
    expect(await (await fetch(`${other.http}/readyz`)).text()).toContain("NATS");
    await nats.start();
    await expect.poll(() => readiness(other)).toBe(200);
    expect(await acme.send(new GetVariable({ uuid, name: "n" }))).toEqual({ value: null });
  });
});

test.skipIf(!hasNats)(
  "first calls on two switches, through two daemons, make one room",
  async () => {
    const { simulators, holder, acme } = await cluster();
    const clients = [acme, await holder.remote({ token: TENANT_TOKENS.acme })];
    const parked = simulators.map((simulator) =>
      nextEvent(acme, "call.parked", { uuid: simulator.ringIn({ to: NUMBERS.acme }).uuid }),
    );
    const calls = (await Promise.all(parked)).map(({ uuid }, index) => clients[index].call(uuid));
    await Promise.all(calls.map((call) => call.answer()));
    const joins = await Promise.all(
      calls.map((call) =>
        call.conferenceJoin("one").then(
          () => "joined",
          ({ message }) => message,
        ),
      ),
    );
    expect(joins.toSorted()).toEqual([expect.stringContaining("on another switch"), "joined"]);
  },
);
