import { writeFileSync } from "node:fs";
import { Answer, Dial, Gather, GetVariable, Hangup, Play, SetVariable } from "callwire";
import { afterEach, describe, expect, onTestFinished, test, vi } from "vitest";
import { movesFor } from "../../../../src/daemon/backend/cluster/rebalance.js";
import { Outgoing, Standby } from "../../../../src/daemon/backend/cluster/succession.js";
import { DaemonCommander } from "../../../../src/daemon/core/daemon-commander.js";
import { deferred } from "../../../../src/promises.js";
import { PATIENTLY, serve, twoLabs } from "../../../support/cluster-processes.js";
import { startDaemon } from "../../../support/daemon.js";
import { hasNats, startNats } from "../../../support/nats.js";
import { startApplication } from "../../../support/stream-application.js";
import { NUMBERS, TENANT_TOKENS, twoTenants } from "../../../support/tenants.js";
import { connected } from "./nats/member.js";

describe("the choice of a handover", () => {
  const member = (held: string, known = "ab") => ({
    handover: 1,
    switches: [...known],
    held: [...held],
  });

  test.each([
    [["abcdefg", "", ""], 4],
    [["abc", "def", "g", ""], 2],
    [["ab", "c", "d"], 0],
  ])("from %j ends even after %i moves", (start, expected) => {
    const daemons = start.map((held, index) => [`${index}`, member(held, start.join(""))]);
    let moves = 0;
    for (; moves < 20; moves++) {
      const giver = daemons.find(([name]) => movesFor(name, daemons).length > 0);
      if (!giver) break;
      const [{ label, to }] = movesFor(giver[0], daemons);
      giver[1].held = giver[1].held.filter((each) => each !== label);
      daemons[to][1].held.push(label);
    }
    const counts = daemons.map(([, { held }]) => held.length);
    expect(Math.max(...counts) - Math.min(...counts)).toBeLessThanOrEqual(1);
    expect(moves).toBeLessThanOrEqual(expected + 1);
    expect(moves).toBeGreaterThanOrEqual(expected);
  });

  test("is none while a switch is nobody's, or counted twice", () => {
    const movesBeside = (held: string) =>
      movesFor("full", Object.entries({ full: member("abc", "abcd"), other: member(held) }));
    expect([movesBeside(""), movesBeside("a")]).toEqual([[], []]);
    expect(movesBeside("d")).toHaveLength(2);
  });

  test("is none beside a daemon of another version, and only of a switch that the other has", () => {
    const pair = Object.entries({ full: member("ab"), empty: member("", "b") });
    expect(movesFor("full", pair)).toEqual([{ label: "b", to: "empty" }]);
    expect(movesFor("full", [...pair, ["older", null]])).toEqual([]);
    expect(movesFor("full", [...pair, ["newer", { ...member(""), handover: 2 }]])).toEqual([]);
  });
});

/** `first` starts alone, and so holds both switches. */
async function lopsided() {
  const [labs, nats] = [await twoLabs(), await startNats()];
  const options = {
    nats: { servers: nats.url, rebalanceMs: 100 },
    switches: labs.map(({ url }) => url),
    tenants: twoTenants(labs[0]),
  };
  const add = (changes = {}) => startDaemon({ url: "" }, { ...options, ...changes });
  /** Starts the real binary, which can be killed. */
  function spawn() {
    const config = `${labs[0].folder}/${crypto.randomUUID()}.json`;
    writeFileSync(config, JSON.stringify(options));
    return serve("the killed daemon", config);
  }
  const first = await add();
  const acme = await first.remote({ token: TENANT_TOKENS.acme });
  const seen = [];
  acme.onEvent((event) => seen.push(event));
  const eventsOf = (uuid, type) => seen.filter((each) => each.uuid === uuid && each.type === type);
  let rung = 0;
  /** Calls acme's number from outside the daemons, and has acme answer. */
  async function callIn(lab) {
    const callerName = `caller ${rung++}`;
    const dialled = lab.send(new Dial({ to: lab.sip(NUMBERS.acme), callerName }));
    dialled.catch(() => {});
    const parked = () => seen.find((e) => e.type === "call.parked" && e.callerName === callerName);
    await expect.poll(parked, { ...PATIENTLY, interval: 5 }).toBeDefined();
    await acme.send(new Answer({ uuid: parked().uuid }));
    await dialled;
    return parked().uuid;
  }
  return { labs, nats, spawn, first, add, acme, eventsOf, callIn };
}

const said = ({ logs }, msg: string) => logs.filter((line) => line.msg === msg);

describe.skipIf(!hasNats)("rebalancing", { timeout: 90_000 }, () => {
  afterEach(() => void vi.restoreAllMocks());

  test.each([
    ["at the first try", 0],
    ["after the other daemon has dropped out at the last step", 1],
  ])("loses and repeats nothing while commands, keys and calls flow, %s", async (_, failures) => {
    const { labs, first, add, acme, eventsOf, callIn } = await lopsided();
    const connects = vi.spyOn(Standby, "connect");
    const { catchUp } = Outgoing.prototype;
    if (failures > 0) {
      vi.spyOn(Outgoing.prototype, "catchUp").mockImplementationOnce(async function () {
        await catchUp.call(this);
        await (await connects.mock.results.at(-1).value).close();
      });
    }
    const standing = await Promise.all(labs.map(callIn));
    let flowing = true;
    const stopFlows = () => {
      flowing = false;
    };
    onTestFinished(stopFlows);
    const repeat = async (step: (turn: number) => Promise<unknown>) => {
      let turns = 0;
      while (flowing) await step(turns++);
      return turns;
    };
    const count = (commander, uuid, name) =>
      repeat(async (turn) => {
        const [, read] = await Promise.all([
          commander.send(new SetVariable({ uuid, name, value: `${turn}` })),
          commander.send(new GetVariable({ uuid, name })),
        ]);
        expect(read.value).toBe(`${turn}`);
      });
    const pressed = standing.map(() => "");
    const passing = [];
    const outside = labs.flatMap((lab, index) => [
      repeat(async (turn) => {
        pressed[index] += turn % 10;
        await lab.press(standing[index], `${turn % 10}`);
        const heard = () => lab.typesOf(standing[index]).filter((type) => type === "dtmf.received");
        await expect.poll(heard, { ...PATIENTLY, interval: 5 }).toHaveLength(turn + 1);
      }),
      repeat(async () => {
        const uuid = await callIn(lab);
        passing.push(uuid);
        await acme.send(new Hangup({ uuid }));
      }),
    ]);
    const local = standing.map((uuid) => count(acme, uuid, "local"));
    const second = await add();
    const far = await second.remote({ token: TENANT_TOKENS.acme });
    const counters = [...local, ...standing.map((uuid) => count(far, uuid, "far"))];
    const flows = Promise.all([...outside, ...counters]);
    const setBy = (daemon) => daemon.logs.filter(({ command }) => command === "set_variable");
    const moved = expect.poll(() => setBy(second).length, PATIENTLY).toBeGreaterThan(20);
    await Promise.race([flows, moved]);
    stopFlows();
    await flows;

    const sent = (await Promise.all(counters)).reduce((sum, turns) => sum + turns);
    expect(setBy(first).length + setBy(second).length).toBe(sent);
    const keysOf = (uuid) => eventsOf(uuid, "dtmf.received").map(({ digit }) => digit);
    await expect.poll(() => standing.map((uuid) => keysOf(uuid).join(""))).toEqual(pressed);
    const steps = ["call.initiated", "call.parked", "call.answered", "call.hangup"];
    for (const uuid of passing)
      await expect.poll(() => steps.map((s) => eventsOf(uuid, s).length)).toEqual([1, 1, 1, 1]);
    expect(said(first, "handed a switch over")).toHaveLength(1);
    expect(said(second, "holding a switch")).toHaveLength(1);
    const lost = first.logs.filter(({ reason }) => reason === "the other daemon was lost");
    expect(lost.length).toBeGreaterThanOrEqual(failures);
    const alarms = [first, second].flatMap(({ logs }) => logs.filter((l) => l.level === "error"));
    expect(alarms).toEqual([]);
  });

  test("keeps a switch that refuses the other daemon", async () => {
    const { labs, first, add, callIn } = await lopsided();
    await add({ switches: labs.map(({ url }) => `esl://:wrong@${new URL(url).host}`) });
    const reasons = () => said(first, "a switch was not handed over").map(({ reason }) => reason);
    await expect.poll(reasons, PATIENTLY).toContain("the other daemon could not connect to it");
    await Promise.all(labs.map(callIn));
    expect(said(first, "no longer holding a switch")).toEqual([]);
  });

  test("waits for a long command and for live audio, and keeps keys typed ahead", async () => {
    const { labs, first, add, acme, eventsOf, callIn } = await lopsided();
    const [playing, listened] = await Promise.all(labs.map(callIn));
    const stop = new AbortController();
    const endless = new Play({ uuid: playing, audio: "silence_stream://-1" });
    const play = (await first.remote()).send(endless, { signal: stop.signal });
    const audio = await acme.call(listened).openAudio();
    await labs[1].press(listened, "42");
    await expect.poll(() => eventsOf(listened, "dtmf.received"), PATIENTLY).toHaveLength(2);
    const second = await add();
    const refusals = () => said(first, "a switch was not handed over").length;
    await expect.poll(refusals, PATIENTLY).toBeGreaterThanOrEqual(4);
    expect(said(second, "holding a switch")).toEqual([]);

    await audio.close();
    await expect
      .poll(() => said(second, "holding a switch"), PATIENTLY)
      .toMatchObject([{ switch: new URL(labs[1].url).host }]);
    const typed = await acme.send(new Gather({ uuid: listened, max: 2 }));
    expect(typed).toMatchObject({ digits: "42" });
    stop.abort();
    expect(await play).toMatchObject({ status: "stopped" });
  });

  test("waits for a stream and for a recording's time limit", async () => {
    const { labs, first, add, callIn } = await lopsided();
    const ops = await first.remote();
    const [streamed, recorded] = (await Promise.all(labs.map(callIn))).map((id) => ops.call(id));
    const { url, peers } = await startApplication();
    await streamed.streamStart({ url, protocol: "twilio" });
    await recorded.record({ output: `${labs[1].folder}/limited.wav`, maxMs: 600_000 });
    const second = await add();
    const refusals = () => said(first, "a switch was not handed over").length;
    await expect.poll(refusals, PATIENTLY).toBeGreaterThanOrEqual(4);
    expect(said(second, "holding a switch")).toEqual([]);

    await recorded.recordStop();
    await expect
      .poll(() => said(second, "holding a switch"), PATIENTLY)
      .toMatchObject([{ switch: new URL(labs[1].url).host }]);
    await peers[0].nth("media", peers[0].all("media").length + 5);
    expect(peers[0].all("stop")).toEqual([]);
  });

  test("keeps the switch up for clients while its old holder is slow to leave", async () => {
    const { labs, nats, add, callIn } = await lopsided();
    const standing = await Promise.all(labs.map(callIn));
    const [closed, mayLeave] = [deferred(), deferred()];
    onTestFinished(() => mayLeave.resolve());
    const { close } = DaemonCommander.prototype;
    const { cut } = Outgoing.prototype;
    vi.spyOn(Outgoing.prototype, "cut").mockImplementationOnce(function () {
      vi.spyOn(DaemonCommander.prototype, "close").mockImplementationOnce(async function () {
        await close.call(this);
        closed.resolve();
        await mayLeave.promise;
      });
      return cut.call(this);
    });
    const second = await add();
    const [far, observer] = [await second.remote(), await connected(nats.url)];
    await closed.promise;
    const renewals = observer.connection.subscribe("$KV.callwire-leases.>");
    const untilDown = async () => {
      for await (const renewal of renewals) if (renewal.string().includes('"up":false')) return;
    };
    await untilDown();
    const get = async (path) => {
      const headers = { authorization: `Bearer ${TENANT_TOKENS.ops}` };
      return (await fetch(second.http + path, { headers })).json();
    };
    const overview = get("/v1/console/overview");
    const reads = standing.map((uuid) => far.send(new GetVariable({ uuid, name: "direction" })));
    const answers = Promise.all(reads);
    answers.catch(() => {});
    const hurried = far.send(new GetVariable({ uuid: "none", name: "v" }), { timeoutMs: 100 });
    await expect(hurried).rejects.toMatchObject({ code: "unavailable" });
    const { data: switches } = await get("/v1/switches");
    mayLeave.resolve();
    expect(switches).toMatchObject([{ up: true }, { up: true }]);
    expect(await answers).toEqual([{ value: "inbound" }, { value: "inbound" }]);
    expect((await overview).live.map(({ uuid }) => uuid)).toEqual(expect.arrayContaining(standing));
  });

  test.each([
    ["holder", "pause"],
    ["holder", "inherit"],
    ["successor", "pause"],
    ["successor", "inherit"],
  ])("survives the death of the %s at the step %s", async (victim, step) => {
    const { labs, nats, spawn, first, add, callIn } = await lopsided();
    const standing = await Promise.all(labs.map(callIn));
    const steps = (await connected(nats.url)).connection.subscribe("callwire.handover1.*");
    let [doomed, survivor] = [undefined, first];
    if (victim === "holder") await first.close();
    const killed = (async () => {
      for await (const message of steps) if (message.json().op === step) break;
      doomed.child.kill("SIGKILL");
      await doomed.done;
    })();
    doomed = await spawn();
    if (victim === "holder") survivor = await add();
    const acme = await survivor.remote({ token: TENANT_TOKENS.acme });
    await killed;

    // A command may be lost with the daemon that had it, but none is turned away.
    const read = (uuid) => acme.send(new GetVariable({ uuid, name: "direction" }));
    for (const early of await Promise.allSettled(standing.map(read)))
      expect(early.reason?.code ?? "answered").toMatch(/^(answered|outcome_unknown)$/);
    for (const uuid of standing) {
      await vi.waitFor(() => read(uuid), PATIENTLY);
      await acme.send(new Hangup({ uuid }));
    }
    const reader = await survivor.rpc(TENANT_TOKENS.acme);
    await reader.call("events.subscribe", { after: 0 });
    const types = ["call.initiated", "call.parked", "call.answered", "call.hangup"];
    const typesOf = (uuid) => reader.events.filter((e) => e.uuid === uuid).map(({ type }) => type);
    await expect.poll(() => standing.map(typesOf), PATIENTLY).toEqual([types, types]);
  });
});
