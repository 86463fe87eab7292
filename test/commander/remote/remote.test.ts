import { once } from "node:events";
import { createServer } from "node:http";
import {
  Answer,
  Api,
  connect,
  Dial,
  Gather,
  GetVariable,
  Hangup,
  Play,
  SetVariable,
} from "callwire";
import { describe, expect, onTestFinished, test } from "vitest";
import { startDaemon, TOKENS } from "../../support/daemon.js";
import { onceSent } from "../../support/deadlines.js";
import { freePort, nextEvent, tone, useLab } from "../../support/lab.js";
import { TcpProxy } from "../../support/proxy.js";

const lab = useLab();
const status = new Api({ command: "status" });
const failure = (sent) => sent.then(expect.unreachable, (error) => error);

/** A daemon, a client of it through a proxy, and an answered call. */
async function setUp(daemonOptions = {}, clientOptions = {}) {
  const daemon = await startDaemon(lab, daemonOptions);
  const proxy = await TcpProxy.to(daemon.port);
  onTestFinished(() => proxy.close());
  let lost = () => {};
  const logger = {
    isLevelEnabled: () => false,
    debug() {},
    info() {},
    error() {},
    warn: () => lost(),
  };
  const remote = await daemon.remote({ port: proxy.port, logger, ...clientOptions });
  const { uuid } = await lab.call();
  // The daemon's recovery sends commands of its own, to calls that a real switch still lists from
  // earlier tests.
  const runs = (name) =>
    daemon.logs.filter((log) => log.command === name && (log.uuid ?? uuid) === uuid).length;
  return {
    daemon,
    proxy,
    remote,
    uuid,
    runs,
    /** Blocks the proxy, and waits until the client knows. */
    outage: () =>
      new Promise<void>((resolve) => {
        lost = resolve;
        proxy.block();
      }),
    async startPlaying(ms, options = {}) {
      const started = nextEvent(remote, "playback.started", { uuid });
      const played = remote.send(new Play({ uuid, audio: tone(ms) }), options);
      played.catch(() => {});
      await started;
      return { played };
    },
  };
}

describe("through a daemon", () => {
  test("a flow runs, with the same results and faults", async () => {
    const remote = await (await startDaemon(lab)).remote();
    const { uuid } = await lab.ringIn();
    const value = "Толя's 你好, 😀 back\\slash";
    await remote.send(new Answer({ uuid }));
    void remote.send(new SetVariable({ uuid, name: "who", value }));
    expect(await remote.send(new GetVariable({ uuid, name: "who" }))).toEqual({ value });
    expect(await failure(remote.send(new Dial({ to: lab.sip("answer"), uuid })))).toMatchObject({
      name: "CallwireError",
      code: "invalid_command",
      field: "uuid",
    });
    const hungUp = remote.send(new Hangup({ uuid }));
    await remote.close();
    expect(await hungUp).toEqual({});
  });

  test("an abort stops audio, and a timeout rejects", async () => {
    const { remote, uuid, startPlaying } = await setUp();
    const controller = new AbortController();
    const { played } = await startPlaying(20_000, { signal: controller.signal });
    controller.abort();
    expect(await played).toEqual({ status: "stopped" });
    const late = () => remote.send(new Play({ uuid, audio: tone(20_000) }), { timeoutMs: 200 });
    expect(
      (
        await onceSent(
          () => failure(late()),
          ({ code }) => code,
        )
      ).code,
    ).toBe("timeout");
  });
});

describe("when the WebSocket drops", () => {
  test("a play in flight gets its real result, and events have no gap or repeat", async () => {
    const { proxy, remote, daemon, uuid, runs, outage, startPlaying } = await setUp();
    const seen = [];
    remote.onEvent((event) => seen.push(event));
    const { played } = await startPlaying(400);
    const ended = nextEvent(daemon.commander, "playback.ended", { uuid });
    await outage();
    const queued = remote.send(new SetVariable({ uuid, name: "a", value: "b" }));
    await ended;
    proxy.admitting = true;
    expect(await played).toEqual({ status: "completed" });
    expect(seen.filter(({ type }) => type === "playback.ended")).toHaveLength(1);
    expect(seen.map(({ seq }) => seq)).toEqual(seen.map((_, index) => seen[0].seq + index));
    await queued;
    expect([runs("play"), runs("set_variable")]).toEqual([1, 1]);
  });

  test("a gather in flight gets its digits, which reach no log or event", async () => {
    const { proxy, remote, daemon, uuid, outage } = await setUp();
    const seen = [];
    remote.onEvent((event) => seen.push(event));
    const prompted = nextEvent(remote, "playback.started", { uuid });
    const gathered = remote.send(
      new Gather({ uuid, audio: tone(20_000), max: 5, sensitive: true }),
    );
    await prompted;
    await outage();
    const ended = nextEvent(daemon.commander, "gather.ended", { uuid });
    await lab.press(uuid, "47*11");
    await ended;
    proxy.admitting = true;
    expect(await gathered).toEqual({ digits: "47*11", status: "valid" });
    expect(seen.map(({ type }) => type)).toContain("gather.ended");
    expect(JSON.stringify([seen, daemon.logs])).not.toMatch(/47\*11|dtmf\.received/);
  });

  test("commands run once and in order, whether the request or the answer was lost", async () => {
    const { proxy, remote, uuid, runs } = await setUp();
    const set = (value) => remote.send(new SetVariable({ uuid, name: "step", value }));
    const get = () => remote.send(new GetVariable({ uuid, name: "step" }));
    proxy.losing.down = true;
    const [first, readFirst] = [set("1"), get()];
    await expect.poll(() => runs("get_variable")).toBe(1);
    proxy.losing.up = true;
    const [second, readSecond] = [set("2"), get()];
    proxy.cut();
    await Promise.all([first, second]);
    expect([await readFirst, await readSecond]).toEqual([{ value: "1" }, { value: "2" }]);
    expect([runs("set_variable"), runs("get_variable")]).toEqual([2, 2]);
  });

  test("a silent connection is noticed and replaced", async () => {
    const { proxy, remote, runs, daemon } = await setUp(
      {},
      { heartbeatMs: 300, connectTimeoutMs: 300 },
    );
    proxy.losing = { up: true, down: true };
    const sent = remote.send(status);
    await once(proxy, "hangup");
    proxy.losing = { up: false, down: false };
    await sent;
    expect(runs("api")).toBe(1);
    expect(daemon.logs.filter(({ level }) => level === "error")).toEqual([]);
  });

  test("an abort meanwhile stops what runs, and withdraws what the daemon never had", async () => {
    const { proxy, remote, runs, outage, startPlaying } = await setUp();
    const controller = new AbortController();
    const { signal } = controller;
    const { played } = await startPlaying(20_000, { signal });
    proxy.losing.up = true;
    const lost = failure(remote.send(status, { signal }));
    await outage();
    const queued = failure(remote.send(status, { signal }));
    controller.abort("enough");
    proxy.admitting = true;
    expect([await played, await lost, await queued]).toEqual([
      { status: "stopped" },
      "enough",
      "enough",
    ]);
    expect(runs("api")).toBe(0);
  });

  test("past the deadline, what was sent is outcome_unknown and the rest unavailable", async () => {
    const { proxy, remote, runs, outage, startPlaying } = await setUp({}, { resumeMs: 100 });
    const { played } = await startPlaying(20_000);
    await outage();
    expect((await failure(remote.send(status))).code).toBe("unavailable");
    expect((await failure(played)).code).toBe("outcome_unknown");
    proxy.admitting = true;
    await expect.poll(() => remote.send(status)).toHaveProperty("output");
    expect(runs("api")).toBe(1);
  });

  test("an expired session is outcome_unknown, and nothing is run again", async () => {
    const { proxy, runs, startPlaying } = await setUp({ limits: { sessionMs: 1 } });
    const { played } = await startPlaying(20_000);
    proxy.cut();
    expect(await failure(played)).toMatchObject({
      code: "outcome_unknown",
      message: expect.stringMatching(/session/),
    });
    expect(runs("play")).toBe(0);
  });

  test.each(["restarted", "no longer has"])(
    "if the daemon %s, streams throw and listeners go on",
    async (cause) => {
      const { proxy, remote, daemon, uuid, outage } = await setUp({ journal: { maxEvents: 1 } });
      const drained = failure(
        (async () => {
          for await (const _ of remote.events());
        })(),
      );
      const hungUp = nextEvent(remote, "call.hangup", { uuid });
      await outage();
      if (cause === "restarted") proxy.target = (await startDaemon(lab)).port;
      else {
        const probe = await daemon.rpc();
        const { seq } = (await probe.call("events.subscribe")).result;
        await daemon.commander.send(new Play({ uuid, audio: tone(100) }));
        await expect
          .poll(async () => (await probe.call("events.subscribe", { after: seq })).error)
          .toBeDefined();
      }
      proxy.admitting = true;
      expect(await drained).toMatchObject({
        code: "unavailable",
        message: expect.stringContaining(cause),
      });
      await remote.send(new Hangup({ uuid }));
      expect((await hungUp).cause).toBe("NORMAL_CLEARING");
    },
  );
});

test("each way of failing to connect has its own message", async () => {
  const daemon = await startDaemon(lab);
  const web = createServer((_request, response) => response.end()).listen(0, "127.0.0.1");
  await once(web, "listening");
  onTestFinished(() => void web.close());
  const at = (port) => `ws://127.0.0.1:${port}/v1/ws`;
  for (const [url, token, code, message] of [
    [daemon.url, "SECRET", "unauthenticated", "refused the token"],
    [daemon.url, undefined, "unauthenticated", "needs a token"],
    [`${daemon.url}x`, TOKENS.ops, "invalid_command", "Correct the path"],
    [daemon.url.replace("ws:", "wss:"), "SECRET", "unavailable", "does not speak TLS"],
    [lab.url, "SECRET", "invalid_command", "not of the form ws://"],
    [at(await freePort()), "SECRET", "unavailable", "Nothing is listening"],
    [at(web.address().port), "SECRET", "unavailable", "not a callwire daemon: a web server"],
    [
      at(new URL(lab.url).port),
      "SECRET",
      "unavailable",
      "not a callwire daemon: it does not speak HTTP",
    ],
  ]) {
    const error = await failure(connect(url, { token }));
    expect(error).toMatchObject({ code, message: expect.stringContaining(message) });
    expect(error.message).not.toContain("SECRET");
  }
});
