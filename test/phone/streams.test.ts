import { expect, test } from "vitest";
import { startDaemon } from "../support/daemon.js";
import { MP3 } from "../support/files.js";
import { eachHost } from "../support/hosts.js";
import { nextEvent, tone, useLab } from "../support/lab.js";
import { callFromPhone, until } from "../support/phone/index.js";
import { analyse, fromMulaw } from "../support/phone/sound.js";
import { useRetryAfterStall } from "../support/stalls.js";
import { mulawOf, samplesOf, startApplication } from "../support/stream-application.js";
import { NUMBERS, ringNumber, TENANT_TOKENS, twoTenants } from "../support/tenants.js";

const lab = useLab();
const LIVE = useRetryAfterStall();

async function answered() {
  const caller = await callFromPhone(lab, "7000", { from: "+15550100" });
  const call = lab.commander.call(caller.uuid);
  await call.answer();
  return { caller, call };
}

async function stream(call, fields = {}) {
  const { url, peers } = await startApplication();
  const { streamId } = await call.streamStart({ url, protocol: "twilio", ...fields });
  await peers[0].nth("start");
  return { app: peers[0], streamId };
}

function appHears(app, hertz, track = "inbound") {
  const sounds = () => {
    const last = app.all("media").findLast(({ media }) => media.track === track);
    const bytes = Buffer.from(last?.media.payload ?? "", "base64");
    return analyse(Int16Array.from(bytes, fromMulaw)).sounds;
  };
  return until(
    () => sounds().includes(hertz),
    () => `The application hears [${sounds()}] on the ${track} track, not ${hertz}.`,
  );
}

eachHost(lab, "a caller and an application talk until the hangup", async ({ takeCall }) => {
  const { call, caller } = await takeCall();
  await call.answer();
  const { app, streamId } = await stream(call);
  const ended = nextEvent(call.commander, "stream.ended", { streamId });
  caller.talk(600);
  app.play(mulawOf(1500, 20_000));
  app.mark("long");
  await Promise.all([appHears(app, 600), caller.hearsOnly(1500), caller.press("5")]);
  expect((await app.nth("dtmf")).dtmf.digit).toBe("5");
  expect(app.marks()).toEqual([]);
  app.send({ event: "clear" });
  await Promise.all([app.nth("mark"), caller.hearsOnly()]);
  caller.hangup();
  expect(await ended).toMatchObject({ uuid: call.uuid, reason: "hangup" });
  await app.closed;
  expect(app.messages.at(-1).event).toBe("stop");
});

test("a mark returns as its audio ends at the phone", LIVE, async () => {
  const { call, caller } = await answered();
  const { app } = await stream(call);
  const pitches = [600, 1000, 1500, 2000, 1200];
  for (const hertz of pitches) {
    app.play(mulawOf(hertz, 300));
    app.mark(String(hertz));
  }
  await app.nth("mark", pitches.length);
  await caller.hearsOnly();
  const gaps = app.all("mark").map(({ at, mark }) => {
    const last = caller.frames.findLast(({ sounds }) => sounds.includes(Number(mark.name)));
    return Math.round(at - last.at);
  });
  // The middle one is judged, since a busy machine can hold up any one of them.
  expect(gaps.map(Math.abs).sort((a, b) => a - b)[2], `${gaps}`).toBeLessThanOrEqual(80);
});

test("MP3 files and wideband samples are heard", async () => {
  const { call, caller } = await answered();
  const files = await stream(call, { protocol: "telnyx" });
  expect(files.app.messages[1].start).toMatchObject({ from: "+15550100", to: "7000" });
  files.app.play(MP3);
  await caller.hears(1200);
  const wide = await stream(call, { protocol: "telnyx", codec: "L16", twoWayMode: "rtp" });
  wide.app.play(Buffer.from(samplesOf(2000, 5000, 16000).buffer));
  await caller.hearsOnly(2000);
  expect(Buffer.from((await wide.app.nth("media")).media.payload, "base64")).toHaveLength(640);
});

test("a stream has both tracks through a gather, and none of a sensitive one's keys", async () => {
  const { call, caller } = await answered();
  const { app } = await stream(call, { tracks: "both", twoWay: false });
  caller.talk(600);
  await appHears(app, 600);
  const gathered = call.gather({ audio: tone(5000, 1000), max: 1, sensitive: true });
  await appHears(app, 1000, "outbound");
  await caller.press("7");
  expect(await gathered).toMatchObject({ digits: "7" });
  const keysAfterPress = () => caller.press("1").then(() => app.all("dtmf"));
  await expect.poll(keysAfterPress).not.toEqual([]);
  expect(app.all("dtmf")[0].dtmf.digit).toBe("1");
});

test("streams stop one at a time or all at once, and the call goes on", async () => {
  const { call, caller } = await answered();
  const [first, second] = [await stream(call, { streamId: "first" }), await stream(call)];
  await expect(stream(call, { streamId: "first" })).rejects.toMatchObject({ field: "streamId" });
  first.app.play(mulawOf(600, 20_000));
  second.app.play(mulawOf(1500, 20_000));
  await caller.hearsOnly(600, 1500);
  await call.streamStop({ streamId: "first" });
  await caller.hearsOnly(1500);
  await call.streamStop();
  await Promise.all([caller.hearsOnly(), first.app.closed, second.app.closed]);
  await expect(call.streamStop()).rejects.toThrow("has no stream");
  expect(
    lab.events.filter(({ type, uuid }) => type === "stream.ended" && uuid === call.uuid),
  ).toMatchObject([first, second].map(({ streamId }) => ({ streamId, reason: "stopped" })));
});

test("the call takes commands while an application is mute, and after one vanishes", async () => {
  const { call, caller } = await answered();
  const mute = await startApplication({ verifyClient: (_, _reply) => {} });
  const starting = call.streamStart({ url: mute.url, protocol: "twilio" }).catch((error) => error);
  await call.streamStop();
  expect((await starting).message).toMatch(/was stopped/);
  const { app, streamId } = await stream(call);
  const ended = lab.next("stream.ended", { streamId });
  app.socket.terminate();
  expect(await ended).toMatchObject({ reason: "disconnected" });
  await Promise.all([call.play(tone(300, 1000)), caller.hears(1000)]);
});

test("a tenant streams only to its hosts, and no secret is logged or published", async () => {
  const [own, other] = [await startApplication(), await startApplication()];
  const daemon = await startDaemon(lab, { tenants: twoTenants(lab, { hosts: [own.host] }) });
  const acme = await daemon.remote({ token: TENANT_TOKENS.acme });
  const call = acme.call((await ringNumber(lab, acme, NUMBERS.acme)).uuid);
  await call.answer();
  const start = (url) => call.streamStart({ url, protocol: "twilio", authToken: "s3cret" });
  for (const url of [other.url, `ws://${own.host}@${other.host}/s3cret`])
    await expect(start(url)).rejects.toMatchObject({ code: "forbidden" });
  const started = nextEvent(acme, "stream.started");
  await start(`${own.url}/s3cret?key=s3cret`);
  expect([own.peers[0].request.url, other.peers]).toEqual(["/call/s3cret?key=s3cret", []]);
  expect(JSON.stringify([daemon.logs, await started])).not.toContain("s3cret");
  const ended = nextEvent(acme, "stream.ended");
  await call.hangup();
  expect(await ended).toMatchObject({ reason: "hangup" });
});
