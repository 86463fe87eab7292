import { createServer } from "node:net";
import { join } from "node:path";
import { Simulator } from "callwire/testing";
import { describe, expect, onTestFinished, test } from "vitest";
import { cli, startCli } from "../support/cli.js";
import { onceSent } from "../support/deadlines.js";
import { freePort, onRealSwitch, tone, useLab } from "../support/lab.js";
import { toneIn } from "../support/wav.js";

const lab = useLab();
const start = (...args: string[]) => startCli(args, { env: { CALLWIRE_SWITCH: lab.url } });
const run = (...args: string[]) => start(...args).done;

async function result(...args: string[]) {
  const { code, stdout, stderr } = await run("--json", ...args);
  expect({ code, stderr }).toEqual({ code: 0, stderr: "" });
  return JSON.parse(stdout);
}

test("dials, records in stereo, plays and hangs up", async () => {
  const output = join(lab.folder, "by cli.wav");
  const { uuid, status } = await result("dial", lab.sip("answer"));
  expect(status).toBe("answered");
  expect(await result("record", uuid, output, "--channels", "stereo")).toEqual({ output });
  expect(await run("play", uuid, tone(600, 700))).toEqual({
    code: 0,
    stdout: "status: completed\n",
    stderr: "",
  });
  expect(await run("hangup", uuid)).toEqual({ code: 0, stdout: "ok\n", stderr: "" });
  expect((await run("play", uuid, tone(100))).code).toBe(1);
  if (onRealSwitch) {
    const shares = toneIn(output, 700);
    expect(shares).toHaveLength(2);
    expect(shares[1]).toBeGreaterThan(0.5);
  }
});

test("several destinations are a ring group", async () => {
  const to = ["busy", "answer"].map((name) => lab.sip(name));
  const confirm = JSON.stringify({ audio: tone(4000), digit: "5" });
  const asked = lab.next("playback.started", { audio: tone(4000) });
  const dialled = result("dial", ...to, "--strategy", "in_order", "--confirm", confirm);
  const { uuid } = await asked;
  await lab.press(uuid, "5");
  expect(await dialled).toMatchObject({ uuid, status: "answered", to: to[1] });
});

test("a status such as busy is a result", async () => {
  expect(await result("dial", lab.sip("busy"))).toMatchObject({
    status: "busy",
    cause: "USER_BUSY",
  });
});

test.each(["007", "true", "+1555", "null", "--json", "-5", "it's Bob's", "Толя 你好 😀"])(
  "%s stays text",
  async (value) => {
    const { uuid } = await lab.call();
    await result("set-variable", uuid, "note", "--", value);
    expect(await result("get-variable", uuid, "note")).toEqual({ value });
  },
);

test("terminal controls in a result are escaped", async () => {
  const { uuid } = await lab.call();
  const value = "a\u009b2J\u202eb";
  await result("set-variable", uuid, "note", value);
  expect((await run("get-variable", uuid, "note")).stdout).toBe("value: a\\u009b2J\\u202eb\n");
  expect(await result("get-variable", uuid, "note")).toEqual({ value });
});

test("logs go to standard error, without the password", async () => {
  const { stdout, stderr } = await run("api", "status", "--log-level", "debug", "--json");
  expect(JSON.parse(stdout).output).toContain("UP");
  expect(stderr).toContain('"command":"api"');
  expect(stderr).not.toContain(new URL(lab.url).password);
});

test("a reader that has gone is no fault", async () => {
  const { child, done } = start("api", "status");
  child.stdout.destroy();
  expect(await done).toMatchObject({ code: 0, stderr: "" });
});

describe("stopping", () => {
  test("SIGINT stops the audio and prints the result", async () => {
    const { uuid } = await lab.call();
    const [started, ended] = [
      lab.next("playback.started", { uuid }),
      lab.next("playback.ended", { uuid }),
    ];
    const { child, done } = start("play", uuid, tone(60_000));
    await started;
    child.kill("SIGINT");
    expect(await done).toEqual({ code: 0, stdout: "status: stopped\n", stderr: "" });
    await ended;
  });

  test("SIGINT cancels a dial", async () => {
    const uuid = crypto.randomUUID();
    const [ringing, ended] = [
      lab.next("call.ringing", { uuid }),
      lab.next("call.hangup", { uuid }),
    ];
    const { child, done } = start("dial", lab.sip("ring"), "--uuid", uuid, "--json");
    await ringing;
    child.kill("SIGINT");
    expect(JSON.parse((await done).stdout)).toMatchObject({ status: "cancelled" });
    await ended;
  });

  test("a deadline stops the audio and exits 3", async () => {
    const { uuid } = await lab.call();
    const ended = lab.next("playback.ended", { uuid });
    const play = () => run("play", uuid, tone(60_000), "--deadline-ms", "500", "--json");
    const faultOf = ({ stderr }) => JSON.parse(stderr).error.code;
    const late = await onceSent(play, faultOf);
    expect([late.code, faultOf(late)]).toEqual([3, "timeout"]);
    await ended;
  });
});

describe("faults", () => {
  async function fault(...args: string[]) {
    const { code, stdout, stderr } = await run(...args, "--json");
    expect(stdout).toBe("");
    return { exit: code, ...JSON.parse(stderr).error };
  }

  test("on a call exit 1", async () => {
    const { uuid } = await lab.call();
    expect(await fault("hangup", "nobody")).toMatchObject({ exit: 1, code: "no_such_call" });
    expect(await fault("play", uuid, "/missing.wav")).toMatchObject({
      exit: 1,
      code: "media_error",
    });
    expect(await fault("api", "no_such_api")).toMatchObject({ exit: 1, code: "switch_error" });
  });

  test("a wrong password exits 4, and is not shown", async () => {
    const error = await fault(
      "api",
      "status",
      "--switch",
      `esl://:hunter2@${new URL(lab.url).host}`,
    );
    expect(error).toMatchObject({
      exit: 4,
      code: "unauthenticated",
      message: expect.stringContaining("password"),
    });
    expect(error.message).not.toContain("hunter2");
  });

  test("an ACL rejection exits 4", async () => {
    const simulator = await Simulator.start({ rejectByAcl: true });
    onTestFinished(() => simulator.close());
    const error = await fault("api", "status", "--switch", simulator.url);
    expect(error).toMatchObject({
      exit: 4,
      code: "forbidden",
      message: expect.stringContaining("ACL"),
    });
  });

  test("a wrong address exits 3, in one line", async () => {
    const { code, stderr } = await run(
      "api",
      "status",
      "--switch",
      `esl://127.0.0.1:${await freePort()}`,
    );
    expect(code).toBe(3);
    expect(stderr).toMatch(/^callwire: Nothing is listening at [^\n]+\n$/);
  });

  test("a port that is not ESL exits 3", async () => {
    const port = await freePort();
    const server = createServer((socket) => socket.on("error", () => {}).end("SSH-2.0-test\r\n"));
    await new Promise<void>((resolve) => server.listen(port, "127.0.0.1", resolve));
    onTestFinished(() => void server.close());
    const error = await fault("api", "status", "--switch", `esl://127.0.0.1:${port}`);
    expect(error).toMatchObject({
      exit: 3,
      message: expect.stringContaining("not a FreeSWITCH Event Socket"),
    });
  });
});

test("simulate says what it is, takes commands, and ends on SIGINT", async () => {
  const { child, done, printed } = startCli(["simulate", "--port", "0"]);
  const [, url, port] = await printed(/--switch (esl:\S+:(\d+))\n/);
  expect(
    (await cli(["--switch", url, "dial", "+15550100", "--gateway", "carrier"])).stdout,
  ).toContain("answered");
  expect(await cli(["simulate", "--port", port])).toMatchObject({
    code: 3,
    stderr: expect.stringContaining("--port"),
  });
  child.kill("SIGINT");
  expect(await done).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/simulator.*places no real calls/),
  });
});

test("a command goes through a daemon, and a wrong token exits 4", async () => {
  const { printed } = startCli(["serve", "--listen", "127.0.0.1:0", "--switch", lab.url], {
    cwd: lab.folder,
  });
  const [, port, token] = await printed(/127\.0\.0\.1:(\d+).*token for this run is (\S+)\n/s);
  const env = { CALLWIRE_DAEMON: `ws://127.0.0.1:${port}/v1/ws`, CALLWIRE_TOKEN: token };
  const { uuid } = await lab.call();
  expect(await cli(["play", uuid, tone(100)], { env })).toEqual({
    code: 0,
    stdout: "status: completed\n",
    stderr: "",
  });
  const refused = await cli(["hangup", uuid, "--token", "hunter2"], { env });
  expect(refused.code).toBe(4);
  expect(refused.stderr).not.toContain("hunter2");
});
