import { writeFileSync } from "node:fs";
import { expect, onTestFinished, test, vi } from "vitest";
import { openSqliteStore } from "../../../../src/daemon/backend/standalone/sqlite.js";
import { stderrLogger } from "../../../../src/log.js";
import { startDaemon } from "../../../support/daemon.js";
import { MP3 } from "../../../support/files.js";
import { tone, useLab } from "../../../support/lab.js";
import { base64, startTelnyx } from "../../../support/telnyx.js";
import { NUMBERS, TENANT_TOKENS, twoTenants } from "../../../support/tenants.js";
import { WEBHOOK_SECRET } from "../../../support/webhook-receiver.js";

vi.setConfig({ testTimeout: 15_000 });
const lab = useLab();
const from = { connection_id: "app", from: NUMBERS.acme };
const of = (id: string) => ({ call_control_id: id });

async function refusal(request: Promise<unknown>) {
  const error = await request.then(
    () => expect.unreachable(),
    (thrown) => thrown,
  );
  return {
    status: error.status,
    retry: error.headers.get("x-should-retry"),
    ...error.error.errors[0],
  };
}

test("an incoming call is answered and hung up, with its client_state in each later webhook", async () => {
  const t = await startTelnyx(lab);
  const { id, initiated } = await t.ringIn();
  expect(initiated).toMatchObject({ to: NUMBERS.acme, state: "parked", call_session_id: id });
  expect(await t.client.calls.actions.answer(id, { client_state: base64("a") })).toEqual({
    data: { result: "ok" },
  });
  expect((await t.next("call.answered")).client_state).toBe(base64("a"));
  await t.client.calls.actions.updateClientState(id, { client_state: base64("b") });
  await refusal(t.client.calls.actions.stopRecording(id, { client_state: base64("refused") }));
  expect((await t.client.calls.retrieveStatus(id)).data).toMatchObject({
    is_alive: true,
    client_state: base64("b"),
  });
  await t.client.calls.actions.hangup(id, { command_id: "bye" });
  expect(await t.next("call.hangup")).toMatchObject({
    hangup_cause: "normal_clearing",
    // The simulator has no SIP to tell it by.
    hangup_source: lab.simulator ? "unknown" : "callee",
    client_state: base64("b"),
  });
  expect(t.typesOf(id)).toEqual(["call.initiated", "call.answered", "call.hangup"]);
  expect((await t.client.calls.actions.hangup(id, { command_id: "bye" })).data.result).toBe("ok");
  expect(await refusal(t.client.calls.actions.hangup(id, {}))).toMatchObject({
    status: 422,
    code: "90018",
    retry: "false",
  });
});

test("actions that run on count towards the tenant's bound", async () => {
  const t = await startTelnyx(lab, { limits: { inFlight: 1 } });
  const { id } = await t.call();
  const play = () =>
    t.client.calls.actions.startPlayback(id, { audio_url: tone(20_000) }, { maxRetries: 0 });
  await play();
  expect(await refusal(play())).toMatchObject({ status: 429, code: "10011", retry: "true" });
  await t.client.calls.actions.stopPlayback(id, {});
  await t.next("call.playback.ended");
  expect((await play()).data.result).toBe("ok");
});

test("reject turns the caller away", async () => {
  const t = await startTelnyx(lab);
  const { id, dialled } = await t.ringIn();
  expect(
    (await refusal(t.client.calls.actions.speak(id, { payload: "Hi", voice: "male" }))).code,
  ).toBe("90034");
  await t.client.calls.actions.reject(id, { cause: "USER_BUSY" });
  expect((await dialled).status).toBe("busy");
  expect((await t.next("call.hangup")).hangup_cause).toBe("user_busy");
});

test("a dial answers while it still rings, and its repeats place no second call", async () => {
  const t = await startTelnyx(lab);
  const params = {
    ...from,
    to: t.sip("ring"),
    command_id: "one",
    client_state: base64("x"),
    webhook_url: `http://${t.host}/own`,
  };
  const [first, second] = await Promise.all([
    t.client.calls.dial(params),
    t.client.calls.dial(params),
  ]);
  expect(second).toEqual(first);
  const id = first.data.call_control_id;
  expect(await t.next("call.initiated")).toMatchObject({
    ...of(id),
    direction: "outgoing",
    connection_id: "app",
    client_state: base64("x"),
  });
  await t.client.calls.actions.hangup(id, {});
  await t.next("call.hangup", of(id));
  expect([...t.paths.values()]).toEqual(["/own", "/own"]);
});

test("a dial that fails gets its call.hangup, with a channel or without", async () => {
  const t = await startTelnyx(lab, { tenant: { dial: { gateway: "nowhere" } } });
  const busy = await t.client.calls.dial({ ...from, to: t.sip("busy") });
  expect(await t.next("call.hangup", of(busy.data.call_control_id))).toMatchObject({
    hangup_cause: "user_busy",
    sip_hangup_cause: "486",
  });
  const id = (await t.client.calls.dial({ ...from, to: "+15550100", client_state: base64("x") }))
    .data.call_control_id;
  expect(await t.next("call.hangup", of(id))).toMatchObject({
    to: "+15550100",
    client_state: base64("x"),
  });
  expect(t.typesOf(id)).toEqual(["call.hangup"]);
  expect((await t.client.calls.retrieveStatus(id)).data.is_alive).toBe(false);
  expect((await refusal(t.client.calls.actions.hangup(id, {}))).code).toBe("90018");
});

test("another tenant's call is exactly an unknown one", async () => {
  const t = await startTelnyx(lab);
  const { id } = await t.call();
  const { calls } = t.clientFor(TENANT_TOKENS.zenith);
  const unknown = await refusal(calls.actions.hangup(crypto.randomUUID(), {}));
  expect(unknown).toMatchObject({ status: 422, code: "90015" });
  expect(await refusal(calls.actions.updateClientState(id, { client_state: base64("z") }))).toEqual(
    unknown,
  );
  expect(await refusal(calls.retrieveStatus(id))).toEqual(unknown);
  expect(await refusal(t.clientFor("wrong").calls.retrieveStatus(id))).toMatchObject({
    status: 401,
    code: "10009",
  });
});

test("what cannot be honoured is refused by name", async () => {
  const t = await startTelnyx(lab, { tenant: { dial: { maxCalls: 1 } } });
  const { id } = await t.call();
  const { actions } = t.client.calls;
  const dial = (more) => t.client.calls.dial({ ...from, to: t.sip("answer"), ...more });
  const cases = {
    '"pay"': () => actions.pay(id, {} as never),
    stream_codec: () => dial({ stream_url: `ws://${t.host}`, stream_codec: "OPUS" }),
    conference_config: () => dial({ conference_config: { conference_name: "all" } }),
    "deny list": () => dial({ to: "+19005550100" }),
    '"webhook_url" is not on': () => dial({ webhook_url: `http://127.0.0.1:${t.daemon.port}/` }),
    '"audio_url" is not on': () =>
      actions.startPlayback(id, { audio_url: `${t.daemon.http}/a.wav` }),
    // The real switch of the tests has this module.
    ...(lab.simulator && {
      mod_http_cache: () => actions.startPlayback(id, { audio_url: `http://${t.host}/a.wav` }),
    }),
    payload_type: () =>
      actions.speak(id, { payload: "<speak/>", voice: "male", payload_type: "ssml" }),
    base64: () => actions.hangup(id, { client_state: "not base64!" }),
  };
  for (const [name, request] of Object.entries(cases)) {
    expect(await refusal(request())).toMatchObject({
      detail: expect.stringContaining(name),
      retry: "false",
    });
  }
  await dial({});
  const params = { ...from, to: t.sip("answer") };
  expect(await refusal(t.client.calls.dial(params, { maxRetries: 0 }))).toMatchObject({
    status: 429,
    retry: "true",
  });
});

test("audio queues, with one pair of webhooks for each request", async () => {
  const t = await startTelnyx(lab);
  const { id } = await t.call();
  const { actions } = t.client.calls;
  await actions.startPlayback(id, { audio_url: tone(100), loop: 3, command_id: "a" });
  await actions.startPlayback(id, { audio_url: tone(100), loop: 3, command_id: "a" });
  await actions.speak(id, { payload: "Hi", voice: "female", language: "en-US" });
  await actions.startPlayback(id, { media_name: "missing.wav" });
  expect(await t.next("call.playback.ended")).toMatchObject({
    media_url: tone(100),
    status: "completed",
  });
  expect(await t.next("call.playback.ended")).toMatchObject({
    media_name: "missing.wav",
    status: "file_not_found",
  });
  expect(t.typesOf(id).slice(2)).toEqual(
    ["playback.started", "playback.ended", "speak.started", "speak.ended", "playback.ended"].map(
      (type) => `call.${type}`,
    ),
  );
});

test("endless audio ends by stop, by playback_stop and by a hangup", async () => {
  const t = await startTelnyx(lab);
  const { id, caller } = await t.call();
  const play = async (hertz: number, more = {}) => {
    await t.client.calls.actions.startPlayback(id, {
      audio_url: tone(5000, hertz),
      loop: "infinity",
      ...more,
    });
    await t.next("call.playback.started", { media_url: tone(5000, hertz) });
  };
  await play(400);
  await play(500, { stop: "current" });
  await t.client.calls.actions.stopPlayback(id, {});
  await play(600);
  await lab.api("uuid_kill", caller);
  for (const status of ["cancelled", "cancelled", "call_hangup"])
    expect((await t.next("call.playback.ended")).status).toBe(status);
});

test("gathers end as valid, invalid, timeout and cancelled", async () => {
  const t = await startTelnyx(lab);
  const { id } = await t.call();
  const { actions } = t.client.calls;
  await actions.gatherUsingAudio(id, { audio_url: tone(5000) });
  await t.next("call.playback.started");
  await lab.press(id, "12#");
  expect(await t.next("call.gather.ended")).toMatchObject({ digits: "12", status: "valid" });
  expect((await t.next("call.dtmf.received")).digit).toBe("1");

  const speaking = lab.next("playback.started", { uuid: id });
  await actions.gatherUsingSpeak(id, {
    payload: "Press one",
    voice: "male",
    valid_digits: "1",
    maximum_tries: 1,
  });
  await speaking;
  await lab.press(id, "9");
  expect((await t.next("call.gather.ended")).status).toBe("invalid");

  await actions.gather(id, { timeout_millis: 100, gather_id: "mine" });
  expect(await t.next("call.gather.ended")).toMatchObject({ status: "timeout", gather_id: "mine" });
  await actions.gather(id, { initial_timeout_millis: 60_000 });
  await actions.stopGather(id, {});
  expect((await t.next("call.gather.ended")).status).toBe("cancelled");
  expect(t.typesOf(id)).not.toContain("call.speak.started");
});

test("send_dtmf reaches the far end", async () => {
  const t = await startTelnyx(lab);
  const { id, caller } = await t.call();
  const heard = lab.next("dtmf.received", { uuid: caller });
  await t.client.calls.actions.sendDtmf(id, { digits: "7" });
  expect((await heard).digit).toBe("7");
});

test("when one side of a bridge hangs up, so does the other, unless it is to be parked", async () => {
  const t = await startTelnyx(lab);
  const { actions } = t.client.calls;
  const [a, b, c] = [await t.call(), await t.call(), await t.call()];
  await actions.bridge(a.id, { call_control_id_to_bridge_with: b.id, park_after_unbridge: "self" });
  await t.next("call.bridged", of(b.id));
  const heard = lab.next("playback.started", { uuid: b.id });
  await actions.startPlayback(a.id, { audio_url: tone(100), target_legs: "opposite" });
  await Promise.all([heard, t.next("call.playback.ended", { ...of(a.id), status: "completed" })]);
  await lab.api("uuid_kill", b.caller);
  await t.next("call.hangup", of(b.id));
  await actions.bridge(a.id, { call_control_id_to_bridge_with: c.id });
  await lab.api("uuid_kill", c.caller);
  expect((await t.next("call.hangup", of(a.id))).hangup_cause).toBe("normal_clearing");
});

test("a transfer that fails leaves the call up, and one that works hangs up the earlier partner", async () => {
  const t = await startTelnyx(lab);
  const { actions } = t.client.calls;
  const { id, caller } = await t.call();
  await actions.transfer(id, { to: t.sip("busy"), target_leg_client_state: base64("b") });
  expect(await t.next("call.hangup")).toMatchObject({
    hangup_cause: "user_busy",
    call_session_id: id,
    client_state: base64("b"),
  });
  const linked = await t.client.calls.dial({
    ...from,
    to: t.sip("answer"),
    link_to: id,
    bridge_on_answer: true,
  });
  await t.next("call.bridged", of(id));
  await actions.transfer(id, { to: t.sip("answer"), target_leg_client_state: base64("c") });
  const target = await t.next("call.bridged", { client_state: base64("c") });
  await t.next("call.hangup", of(linked.data.call_control_id));
  await lab.api("uuid_kill", caller);
  await t.next("call.hangup", of(target.call_control_id));
  expect(t.typesOf(id)).not.toContain("call.playback.started");
});

test("refer reports its start and its outcome", async () => {
  const t = await startTelnyx(lab);
  const { id } = await t.call();
  await t.client.calls.actions.refer(id, { sip_address: t.sip("answer") });
  await t.next("call.refer.started", of(id));
  await expect.poll(() => t.typesOf(id).join()).toMatch(/refer\.(completed|failed)/);
  expect(await t.next("call.hangup", of(id))).toMatchObject({ state: "hangup" });
});

test("a recording's link serves the file until it expires", async () => {
  const t = await startTelnyx(lab);
  const { actions } = t.client.calls;
  const { id } = await t.ringIn();
  const { recording_id } = (
    await actions.answer(id, { record: "record-from-answer", record_format: "wav" })
  ).data;
  await actions.startPlayback(id, { audio_url: tone(300) });
  await t.next("call.playback.ended");
  await actions.pauseRecording(id, { recording_id });
  await actions.resumeRecording(id, {});
  await actions.stopRecording(id, { recording_id });
  const saved = await t.next("call.recording.saved", { recording_id, channels: "dual" });
  const link = saved.recording_urls.wav;
  expect(await (await fetch(link)).text()).toMatch(/^RIFF/);
  // That was the daemon's copy if the switch wrote no file here. A file that is here comes first.
  writeFileSync(`${t.tenants.acme.recordings}/${recording_id}.wav`, "the file");
  expect(await (await fetch(link)).text()).toBe("the file");
  expect((await fetch(link.replace("expires=", "expires=1"))).status).toBe(403);
  vi.useFakeTimers({ toFake: ["Date"], now: Date.now() + 601_000 });
  expect((await fetch(link).finally(() => vi.useRealTimers())).status).toBe(403);

  await actions.startRecording(id, { channels: "single", format: "wav", custom_file_name: "note" });
  await actions.hangup(id, {});
  expect((await t.next("call.recording.saved")).channels).toBe("single");
});

test("media_name is a prompt, even as MP3 and with no media folder", async () => {
  const t = await startTelnyx(lab);
  t.daemon.reload({ tenants: { ...t.tenants, acme: { ...t.tenants.acme, media: undefined } } });
  const headers = { authorization: `Bearer ${t.client.apiKey}` };
  await fetch(`${t.daemon.http}/v1/media/hello.mp3`, { method: "PUT", headers, body: MP3 });
  const { id } = await t.call();
  const play = (media_name) => t.client.calls.actions.startPlayback(id, { media_name });
  await play("hello.mp3");
  const ended = await t.next("call.playback.ended");
  expect(ended).toMatchObject({ media_name: "hello.mp3", status: "completed" });
  await expect(play("other.wav")).rejects.toMatchObject({ status: 403 });
});

test("the key, client_state, command_id and a bridge's terms outlast a restart", async () => {
  const t = await startTelnyx(lab, { data: `${lab.folder}/data` });
  const [a, b] = [await t.call(), await t.call()];
  const params = { call_control_id_to_bridge_with: b.id, command_id: "once" };
  await t.client.calls.actions.bridge(a.id, { ...params, client_state: base64("kept") });
  await t.next("call.bridged", of(b.id));
  await t.restart();
  await t.client.calls.actions.bridge(a.id, { ...params, client_state: base64("ignored") });
  await lab.api("uuid_kill", b.caller);
  expect((await t.next("call.hangup", of(a.id))).client_state).toBe(base64("kept"));
});

test("a webhook that version 0.1.0 journalled and did not deliver is delivered", async () => {
  const folder = `${lab.folder}/undelivered`;
  const t = await startTelnyx(lab, { data: folder });
  await t.daemon.close();
  const store = await openSqliteStore({ folder, logger: stderrLogger("silent") });
  const event = {
    id: "stored",
    time: new Date().toISOString(),
    type: "telnyx.webhook",
    uuid: "a",
    name: "call.speak.ended",
    payload: { status: "completed" },
  } as const;
  await store.journal.append(event, { owner: "acme" });
  await store.close();
  await t.restart();
  expect(await t.next("call.speak.ended")).toMatchObject({ ...of("a"), status: "completed" });
});

test("the switch hangs up the remaining call of a bridge while no daemon runs", async () => {
  const t = await startTelnyx(lab);
  const [a, b] = [await t.call(), await t.call()];
  await t.client.calls.actions.bridge(a.id, { call_control_id_to_bridge_with: b.id });
  await t.daemon.close();
  await Promise.all([lab.next("call.hangup", { uuid: a.id }), lab.api("uuid_kill", b.caller)]);
});

test("a call that transfers with park_after_unbridge outlasts its earlier partner", async () => {
  const t = await startTelnyx(lab);
  const { actions } = t.client.calls;
  const [a, b] = [await t.call(), await t.call()];
  await actions.bridge(a.id, { call_control_id_to_bridge_with: b.id });
  await actions.transfer(a.id, { to: t.sip("ring"), park_after_unbridge: "self" });
  await lab.api("uuid_kill", b.caller);
  await t.next("call.hangup", of(b.id));
  await actions.startPlayback(a.id, { audio_url: tone(200) });
  expect((await t.next("call.playback.ended")).status).toBe("completed");
});

test("a dial that is refused after its id was given out gets its call.hangup", async () => {
  const t = await startTelnyx(lab);
  const [before] = /\d+/.exec(await lab.api("fsctl", "max_sessions"));
  onTestFinished(async () => void (await lab.api("fsctl", `max_sessions ${before}`)));
  await t.call();
  await lab.api("fsctl", "max_sessions 1");
  const { data } = await t.client.calls.dial({ ...from, to: t.sip("answer") });
  const id = data.call_control_id;
  expect(await t.next("call.hangup", of(id))).toMatchObject({ ...from, to: t.sip("answer") });
  expect((await t.client.calls.retrieveStatus(id)).data.is_alive).toBe(false);
});

test("a gather and audio that a stopping daemon leaves are finished by the next", async () => {
  const t = await startTelnyx(lab, { data: `${lab.folder}/stopping` });
  const { id } = await t.call();
  await t.client.calls.actions.gather(id, { initial_timeout_millis: 60_000, maximum_digits: 1 });
  await t.client.calls.actions.startPlayback(id, { audio_url: tone(20_000) });
  await t.next("call.playback.started");
  await t.restart();
  await lab.press(id, "5");
  expect(await t.next("call.gather.ended")).toMatchObject({ status: "valid", digits: "5" });
  await t.client.calls.actions.stopPlayback(id, {});
  expect((await t.next("call.playback.ended")).status).toBe("cancelled");
});

test("a bridge that was not made through this API still parks the remaining call", async () => {
  const t = await startTelnyx(lab);
  const [a, b] = [await t.call(), await t.call()];
  await lab.commander.call(a.id).bridge({ other: b.id });
  await lab.api("uuid_kill", b.caller);
  await t.next("call.hangup", of(b.id));
  await t.client.calls.actions.startPlayback(a.id, { audio_url: tone(200) });
  expect((await t.next("call.playback.ended")).status).toBe("completed");
});

test("a filter of our event types is refused beside Telnyx's format", async () => {
  const webhook = {
    url: "http://127.0.0.1/",
    secret: WEBHOOK_SECRET,
    format: "telnyx",
    events: ["call.*"],
  };
  await expect(startDaemon(lab, { tenants: twoTenants(lab, { webhook }) })).rejects.toThrow(
    /events.*format: telnyx/,
  );
});
