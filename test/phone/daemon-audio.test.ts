import { writeFileSync } from "node:fs";
import { connect, Execute } from "callwire";
import { describe, expect, onTestFinished, test } from "vitest";
import { stderrLogger } from "../../src/log.js";
import { PATIENTLY, serve } from "../support/cluster-processes.js";
import { nextEvent, onRealSwitch, useLab } from "../support/lab.js";
import { hasNats, startNats } from "../support/nats.js";
import { callFromPhone } from "../support/phone/index.js";
import { useRetryAfterStall } from "../support/stalls.js";
import { mulawOf, startApplication } from "../support/stream-application.js";
import { NUMBERS, TENANT_TOKENS, twoTenants } from "../support/tenants.js";
import { startService } from "../support/transcribers.js";
import { has, spoken } from "../support/voices.js";

const lab = useLab();
const LIVE = useRetryAfterStall();

const toneOf = (hertz: number, ms: number) =>
  Int16Array.from({ length: ms * 8 }, (_, at) => 8000 * Math.sin((Math.PI * hertz * at) / 4000));

async function helperChannels() {
  const { rows = [] } = JSON.parse(await lab.api("show", "channels as json"));
  return rows.filter(({ name }) => name.includes("callwire-audio"));
}

/** Starts daemons, each the real binary. Of a cluster's, the first holds the switch. */
async function daemons(count: number, settings = {}) {
  const config = `${lab.folder}/${crypto.randomUUID()}.json`;
  const storage = count > 1 ? { nats: (await startNats()).url } : { data: `${config}.data` };
  const tenants = twoTenants(lab);
  writeFileSync(config, JSON.stringify({ ...storage, switches: [lab.url], tenants, ...settings }));
  const started = [];
  while (started.length < count) {
    started.push(await serve(`daemon ${started.length}`, config));
    await expect.poll(started.at(-1).ready, PATIENTLY).toBe(true);
  }
  return started;
}

async function client(daemon) {
  const logger = stderrLogger("silent");
  const commander = await connect(daemon.url, { token: TENANT_TOKENS.acme, logger });
  onTestFinished(() => commander.close());
  return commander;
}

async function answeredCall(daemon) {
  const acme = await client(daemon);
  const parked = nextEvent(acme, "call.parked");
  const phone = await callFromPhone(lab, NUMBERS.acme);
  const call = acme.call((await parked).uuid);
  await call.answer();
  return { phone, call };
}

async function echo(audio) {
  for await (const { pcm } of audio) void audio.write(pcm);
}

/**
 * The median time from the phone's starting a sound to its hearing it. Only a real switch's is
 * reported, so on the simulator one echo is enough.
 */
async function echoDelay(phone) {
  const delays = [];
  while (delays.length < (onRealSwitch ? 7 : 1)) {
    const began = performance.now();
    phone.talk(1000);
    await phone.hears(1000);
    delays.push(phone.frames.find(({ at, sounds }) => at > began && sounds.length > 0).at - began);
    phone.talk();
    await phone.hearsOnly();
  }
  return Math.round(delays.sort((a, b) => a - b)[delays.length >> 1]);
}

/** It takes the same call, as another's packets wait up to a frame more or less for the switch. */
async function switchEchoDelay({ uuid }, phone) {
  lab.send(new Execute({ uuid, app: "echo" })).catch(() => {});
  await phone.hearsOnly();
  return echoDelay(phone);
}

/** Checks that an operator is shown this one call, and nothing else, in every place. */
async function expectOnly(daemon, uuid: string, { live = true } = {}) {
  const get = (path: string) => daemon.request(path, undefined, {}, TENANT_TOKENS.ops);
  const ids = async (path: string) => (await get(path)).data.map((call) => call.uuid);
  await expect.poll(() => ids("/v1/calls"), PATIENTLY).toEqual(live ? [uuid] : []);
  await expect.poll(() => ids("/v1/calls?state=ended"), PATIENTLY).toEqual(live ? [] : [uuid]);
  const followed = async () => (await daemon.switches())[0].calls;
  await expect.poll(followed, PATIENTLY).toBe(live ? 1 : 0);
  expect(JSON.stringify(await get("/v1/console/overview"))).not.toContain("callwire-audio");
  const events = await daemon.journal(TENANT_TOKENS.ops);
  expect(new Set(events.flatMap((event) => event.uuid ?? []))).toEqual(new Set([uuid]));
  const metrics = await (await fetch(`http://${new URL(daemon.url).host}/metrics`)).text();
  expect(metrics).toContain('callwire_calls_total{direction="outbound"} 0');
}

describe("live audio through a daemon", { timeout: 120_000 }, () => {
  test.for([1, 2])("an echo and an interruption, with %i daemons", LIVE, async (count, context) => {
    context.skip(count > 1 && !hasNats);
    const daemon = (await daemons(count, { audio: { ports: "41000-41010" } })).at(-1);
    const { phone, call } = await answeredCall(daemon);
    const audio = await call.openAudio();
    // The switch writes its list of channels a moment after making one.
    await expect.poll(helperChannels, PATIENTLY).toHaveLength(2);
    const [{ uuid: helper }] = await helperChannels();
    expect(await lab.api("uuid_getvar", `${helper} remote_port`)).toMatch(/^410[01]\d/);
    await expectOnly(daemon, call.uuid);

    expect(await audio.write(toneOf(600, 400))).toEqual({ status: "played", playedMs: 400 });
    const written = audio.write(toneOf(1500, 60_000));
    await phone.hearsOnly(1500);
    const clearedAt = performance.now();
    audio.clear();
    const { status, playedMs } = await written;
    await phone.hearsOnly();
    expect(status).toBe("cleared");
    expect(Math.abs(playedMs - phone.heardFor(1500))).toBeLessThanOrEqual(60);
    const silentAfter = phone.frames.findLast(({ sounds }) => sounds.length > 0).at - clearedAt;
    const heardMs = phone.heardFor(1500);

    await audio.close();
    await expect.poll(helperChannels, PATIENTLY).toEqual([]);
    // An echo of the first audio would begin with the frames that have waited since it opened.
    const echoed = await call.openAudio();
    const echoing = echo(echoed);
    const ours = await echoDelay(phone);
    await Promise.all([echoed.close(), echoing]);
    // The simulator has no `echo` to compare with.
    const own = onRealSwitch && (await switchEchoDelay(call, phone));
    phone.hangup();
    await expectOnly(daemon, call.uuid, { live: false });
    if (!onRealSwitch) return;
    console.log(
      `${count} daemons: an echo takes ${ours} ms, and the switch's own ${own} ms. ` +
        `Silent ${Math.round(silentAfter)} ms after clear; playedMs ${playedMs}, heard ${heardMs}.`,
    );
  });

  test("a stream and a transcription, through one that is not the holder", async ({ skip }) => {
    skip(!hasNats || !has("espeak-ng"));
    const { url: service, requests } = await startService(() => "good morning");
    const [, other] = await daemons(2, { transcriber: { url: service } });
    const { phone, call } = await answeredCall(other);
    const { url, peers } = await startApplication();
    const ops = await connect(other.url, { token: TENANT_TOKENS.ops });
    onTestFinished(() => ops.close());
    const { streamId } = await ops.call(call.uuid).streamStart({ url, protocol: "twilio" });
    await peers[0].nth("media");
    peers[0].play(mulawOf(1500, 20_000));
    await phone.hearsOnly(1500);
    const ended = nextEvent(call.commander, "stream.ended", { streamId });
    await ops.call(call.uuid).streamStop();
    await Promise.all([ended, peers[0].closed, phone.hearsOnly()]);

    await call.transcribe();
    const heard = nextEvent(call.commander, "speech.heard");
    await phone.play(await spoken("Good morning"));
    expect(await heard).toMatchObject({ uuid: call.uuid, text: "good morning" });
    await call.transcribeStop();
    expect(requests).toHaveLength(1);
    await expect.poll(helperChannels, PATIENTLY).toEqual([]);
  });

  test.for([
    ["a lone daemon", 1, 0],
    ["the holder", 2, 0],
    ["the relay", 2, 1],
  ])("killing %s ends the audio and its helper channels, not the call", async (row, context) => {
    const [, count, victim] = row;
    context.skip(count > 1 && !hasNats);
    const started = await daemons(count);
    const { phone, call } = await answeredCall(started.at(-1));
    const audio = await call.openAudio({ tracks: "both" });
    const written = audio.write(toneOf(600, 60_000));
    await phone.hears(600);
    await expect.poll(helperChannels, PATIENTLY).toHaveLength(3);
    const killedAt = performance.now();
    started[victim].child.kill("SIGKILL");
    expect(await audio.ended).toMatchObject({ reason: "lost", error: { code: "unavailable" } });
    await expect(written).rejects.toThrow("audio was lost");

    // The next daemon takes up the calls while the dead one's helper channels may still be there.
    const next = count > 1 ? started[1 - victim] : await serve("the next", started[0].config);
    await expect.poll(next.ready, PATIENTLY).toBe(true);
    await expectOnly(next, call.uuid);
    await expect.poll(helperChannels, PATIENTLY).toEqual([]);
    console.log(`No helper channel ${Math.round(performance.now() - killedAt)} ms after the kill.`);
    await expectOnly(next, call.uuid);
    const again = await (await client(next)).call(call.uuid).openAudio();
    void again.write(toneOf(1500, 60_000));
    await phone.hearsOnly(1500);
    phone.hangup();
    expect(await again.ended).toEqual({ reason: "hangup" });
    await expect.poll(helperChannels, PATIENTLY).toEqual([]);
    await expectOnly(next, call.uuid, { live: false });
  });
});
