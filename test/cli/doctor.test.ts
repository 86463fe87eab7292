import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { judgeDialplan } from "../../src/cli/doctor/dialplan.js";
import { examineThrough } from "../../src/cli/doctor/switch.js";
import { cli } from "../support/cli.js";
import { startDaemon, TOKENS } from "../support/daemon.js";
import { freePort, onRealSwitch, useLab } from "../support/lab.js";

const lab = useLab();

async function doctor(...args: string[]) {
  const { code, stdout } = await cli(["doctor", "--json", ...args]);
  const { checks } = JSON.parse(stdout);
  return { code, checks, summary: checks.map(({ check, status }) => `${check} ${status}`) };
}

const DIALPLAN = onRealSwitch ? ["dialplan ok", "dialplan ok"] : ["dialplan skip"];
const SOUND = ["reachable ok", "acl ok", "password ok", "modules ok", ...DIALPLAN];

test("a sound switch passes, and no call is placed", async () => {
  expect(await doctor("--switch", lab.url)).toMatchObject({ code: 0, summary: SOUND });
  expect(lab.events).toEqual([]);
});

test("each way of failing to log in has its fix", async () => {
  const rude = createServer((socket) => socket.end("Content-Type: text/rude-rejection\nContent-Length: 0\n\n"));
  await once(rude.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void rude.close());
  for (const [url, check, fix] of [
    [`esl://127.0.0.1:${await freePort()}`, "reachable", "Start FreeSWITCH"],
    [`esl://127.0.0.1:${rude.address().port}`, "acl", "apply-inbound-acl"],
    [`esl://:hunter2@${new URL(lab.url).host}`, "password", "event_socket.conf.xml"],
  ]) {
    const { code, stdout } = await cli(["doctor", "--switch", url]);
    expect(code).toBe(1);
    expect(stdout).toMatch(new RegExp(`fail +${check} .*\\n +Fix: .*${fix}`));
    expect(stdout).not.toContain("hunter2");
  }
});

test("a missing module fails, but a missing speech engine only warns", async () => {
  const send = async (api) => (api.args === "mod_conference" ? { output: "false" } : lab.send(api));
  expect((await examineThrough({ send }, "flite")).slice(0, 2)).toMatchObject([
    { status: "fail", fix: expect.stringContaining("load mod_conference") },
    { status: "warn", fix: expect.stringContaining("load mod_flite") },
  ]);
});

test.each([
  ['<action application="park"></action>', ["ok"]],
  ['<action data="a>b:1 async full" application="socket"></action>', ["ok"]],
  ['<action application="socket" data="127.0.0.1:8084 full"></action>', ["fail"]],
  ['<action application="park"/><action application="socket" data="127.0.0.1:8084"/>', ["ok", "warn"]],
  ['<action application="valet_park" data="park"></action>', ["fail"]],
])("a dialplan with %s", (actions, statuses) => {
  const xml = `<context name="public"><extension name="ivr"><condition>${actions}</condition></extension></context>`;
  expect(judgeDialplan(xml).map(({ status }) => status)).toEqual(statuses);
});

test("a daemon is examined as far as the token allows", async () => {
  const { url } = await startDaemon(lab);
  const ready = ["reachable ok", "ready ok"];
  expect(await doctor("--daemon", url)).toMatchObject({ code: 0, summary: ready });
  for (const [token, code, rest] of [
    [TOKENS.ops, 0, ["token ok", "modules ok", ...DIALPLAN]],
    [TOKENS.acme, 0, ["token ok", "switch skip"]],
    ["wrong", 1, ["token fail"]],
  ]) {
    expect(await doctor("--daemon", url, "--token", token)).toMatchObject({ code, summary: [...ready, ...rest] });
  }
});

test("a config names the switch and the daemon", async () => {
  const { port } = await startDaemon({ url: `esl://127.0.0.1:${await freePort()}` });
  const file = join(lab.folder, "callwire.yaml");
  writeFileSync(file, `listen: 127.0.0.1:${port}\nswitches: ["${lab.url}"]\n`);
  const { code, stdout } = await cli(["doctor", "--config", file], { env: { CALLWIRE_SWITCH: "" } });
  expect(code).toBe(1);
  expect(stdout).toMatch(/ok +modules[\s\S]*fail +ready +No switch is connected/);
});
