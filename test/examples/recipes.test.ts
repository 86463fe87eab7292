import { existsSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { startExample } from "../support/cli.js";
import { onRealSwitch, useLab } from "../support/lab.js";
import { callFromPhone, HOLD_MUSIC, hearEachOther, openPhone } from "../support/phone/index.js";
import { toneIn } from "../support/wav.js";

const lab = useLab();

function start(name: string, args: string[] = [], env = {}) {
  return startExample(name, [lab.url, ...args], { env: { RECORDINGS: lab.folder, ...env } });
}

async function serve(...args: Parameters<typeof start>) {
  const program = start(...args);
  await program.printed(/Waiting/);
  return program;
}

const ringingPhone = () => openPhone(lab, { onCall: (call) => call.ring() });
const callIn = (to = "7000") => callFromPhone(lab, to, { from: "+15550100" });

/** Presses a key once the phone hears that it is being asked. */
async function reply(call, key: string) {
  await call.hears("speech");
  await call.press(key);
}

test("ring a team, and then take voicemail", async () => {
  const team = [await ringingPhone(), await ringingPhone()];
  const program = await serve("ring-team", [team[0].to, team[1].to]);
  const ringing = () => Promise.all(team.map((phone) => phone.nextCall()));

  const first = await callIn();
  const [voicemail, person] = await ringing();
  voicemail.answer();
  await voicemail.hears("speech");
  person.answer();
  await reply(person, "1");
  expect((await program.printed(/(\S+) took the call/))[1]).toBe(team[1].to);
  await Promise.all([hearEachOther(first, person), voicemail.ended()]);
  first.hangup();
  await person.ended();

  const second = await callIn();
  const recording = lab.next("recording.started");
  for (const call of await ringing()) call.refuse(486);
  const { output } = await recording;
  await second.say(600, 400);
  second.hangup();
  expect((await program.printed(/\+15550100 left (\S+)\n/))[1]).toBe(output);
  if (onRealSwitch) expect(toneIn(output, 600)[0]).toBeGreaterThan(0.3);
});

test("warm transfer", async () => {
  const [agentPhone, colleaguePhone] = [await openPhone(lab), await ringingPhone()];
  await serve("warm-transfer", [agentPhone.to, colleaguePhone.to]);
  async function connected() {
    const [caller, agent] = [await callIn(), await agentPhone.nextCall()];
    await hearEachOther(caller, agent);
    const consult = () => agent.press("*").then(() => colleaguePhone.nextCall());
    return { caller, agent, consult };
  }

  const { caller, agent, consult } = await connected();
  (await consult()).refuse(486);
  await hearEachOther(caller, agent);

  const declines = await consult();
  declines.answer();
  await Promise.all([hearEachOther(agent, declines), caller.hearsOnly(HOLD_MUSIC)]);
  declines.hangup();
  await hearEachOther(caller, agent);

  const accepts = await consult();
  accepts.answer();
  await hearEachOther(agent, accepts);
  agent.hangup();
  await hearEachOther(caller, accepts);
  caller.hangup();
  await accepts.ended();

  // An agent who does not wait for the answer has not dropped the caller.
  const hasty = await connected();
  await hasty.consult();
  hasty.agent.hangup();
  const rungAgain = await colleaguePhone.nextCall();
  rungAgain.answer();
  await hearEachOther(hasty.caller, rungAgain);
});

describe("a queue with agents", () => {
  test("gives an agent those who wait, in order, and then whoever comes", async () => {
    const program = await serve("queue-with-agents");
    const first = await callIn();
    await program.printed(/number 1/);
    const second = await callIn();
    await program.printed(/number 2/);
    const agent = await callIn("7002");
    await hearEachOther(first, agent);
    first.hangup();
    await hearEachOther(second, agent);
    second.hangup();
    await agent.hearsOnly();
    await hearEachOther(await callIn(), agent);
  });

  test("tells a caller who has waited too long", async () => {
    await serve("queue-with-agents", [], { MAX_WAIT_MS: "500" });
    const left = lab.next("queue.left", { reason: "timeout" });
    const caller = await callIn();
    await left;
    await caller.hears("speech");
    await caller.ended();
  });
});

test("record with consent", async () => {
  const agentPhone = await openPhone(lab);
  const program = await serve("record-with-consent", [agentPhone.to]);
  async function talk(key: string) {
    const caller = await callIn();
    await reply(caller, key);
    const agent = await agentPhone.nextCall();
    await hearEachOther(caller, agent);
    caller.hangup();
    await agent.ended();
    return { uuid: caller.uuid, file: `${lab.folder}/${caller.uuid}.wav` };
  }

  const refused = await talk("2");
  expect(lab.typesOf(refused.uuid)).not.toContain("recording.started");
  expect(existsSync(refused.file)).toBe(false);

  const { file } = await talk("1");
  expect((await program.printed(/saved (\S+)\n/))[1]).toBe(file);
  if (onRealSwitch) {
    expect(toneIn(file, 600)[0]).toBeGreaterThan(0.1);
    expect(toneIn(file, 1500)[1]).toBeGreaterThan(0.1);
  }
});

describe("an outbound reminder", () => {
  const remind = (phone) => start("reminder", [phone.to, "See you at nine."], { RETRY_MS: "1" });

  test("tries a busy phone again, and keeps the reply of one that hangs up at once", async () => {
    const phone = await ringingPhone();
    const { done } = remind(phone);
    await lab.next("call.initiated");
    (await phone.nextCall()).refuse(486);
    const call = await phone.nextCall();
    call.answer();
    await call.hears("speech");
    const thanked = lab.next("playback.started");
    await Promise.all([call.press("2"), thanked]);
    call.hangup();
    expect(await done).toEqual({ code: 0, stdout: "cancelled\n", stderr: "" });
  });

  test("does not call again after a refusal", async () => {
    const phone = await openPhone(lab, { onCall: (call) => call.refuse(603) });
    expect(await remind(phone).done).toMatchObject({ code: 1, stdout: "not reached: rejected\n" });
    expect(phone.calls).toHaveLength(1);
  });
});

test("deploy without dropping a call", async () => {
  const old = await serve("deploy");
  const caller = await callIn();
  await reply(caller, "4");
  const stored = async () => (await lab.commander.call(caller.uuid).getVariable("speed")).value;
  await expect.poll(stored).toBe("4");

  const next = await serve("deploy");
  old.child.kill("SIGTERM");
  expect(await old.done).toMatchObject({ code: 0, stderr: "" });
  await next.printed(/resumed the call from \+15550100/);
  await reply(caller, "5");
  expect((await next.printed(/(\S+): speed 4, help 5\n/))[1]).toBe(caller.uuid);
  await caller.ended();
});
