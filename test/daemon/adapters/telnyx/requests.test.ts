import { expect, test, vi } from "vitest";
import { voicesFor } from "../../../../src/daemon/adapters/telnyx/voices.js";
import { tone, useLab } from "../../../support/lab.js";
import { startTelnyx } from "../../../support/telnyx.js";
import { NUMBERS } from "../../../support/tenants.js";

vi.setConfig({ testTimeout: 20_000 });
const lab = useLab();

const act = (t, id: string, name: string, body: object) =>
  t.client.post(`/calls/${id}/actions/${name}`, { body });
const fault = (status: number, code: string) => ({ status, error: { errors: [{ code }] } });

test("a loose request is carried out, and what was ignored is logged by name", async () => {
  const t = await startTelnyx(lab);
  const { id } = await t.call();
  const body = { maximum_digits: "2", max: "a secret", valid_digits: 12, gather_id: null };
  await act(t, id, "gather/", { ...body, initial_timeout_millis: 60_000 });
  await lab.press(id, "12");
  expect(await t.next("call.gather.ended")).toMatchObject({ digits: "12", status: "valid" });
  expect(t.daemon.logs.filter((line) => line.ignored)).toMatchObject([
    { principal: "acme", ignored: ["max"] },
  ]);
  expect(JSON.stringify(t.daemon.logs)).not.toContain("a secret");
});

test("parameters at Telnyx's defaults are taken, and times of 0 too", async () => {
  const t = await startTelnyx(lab);
  const streaming = { stream_track: "inbound_track", stream_bidirectional_mode: "mp3" };
  const webhooks = { webhook_url_method: "POST", webhook_urls_method: "POST" };
  const { id } = await t.ringIn();
  await act(t, id, "answer", { ...streaming, ...webhooks, stream_codec: "default" });
  await act(t, id, "playback_start", { audio_url: tone(40), audio_type: "mp3" });
  await act(t, id, "record_start", {
    format: "mp3",
    channels: "single",
    transcription_engine: "A",
    transcription_max_speaker_count: 6,
  });
  const { data } = await t.client.post<{ data }>("/calls/", {
    body: {
      ...streaming,
      ...webhooks,
      connection_id: 1234,
      from: NUMBERS.acme,
      to: t.sip("answer"),
      timeout_secs: 0,
      time_limit_secs: 0,
      sip_region: "US",
      retry_on_timeout: true,
      supervisor_role: "barge",
    },
  });
  await t.next("call.answered", { call_control_id: data.call_control_id, connection_id: "1234" });
  await act(t, id, "bridge", { call_control_id: data.call_control_id, ringtone: "us" });
  await t.client.conferences.create({ call_control_id: id, name: "a", comfort_noise: true });
  expect(t.daemon.logs.filter((line) => line.ignored)).toEqual([]);
});

test("each kind of mistake has Telnyx's code", async () => {
  const t = await startTelnyx(lab);
  const { id } = await t.ringIn();
  const dial = (more) =>
    t.client.calls.dial({ connection_id: "a", from: NUMBERS.acme, to: "+15550100", ...more });
  const cases = [
    [() => dial({ to: "the front desk" }), fault(422, "10016")],
    [() => dial({ to: "12345" }), fault(422, "10016")],
    [() => dial({ to: "+442079460000" }), fault(403, "10010")],
    [() => dial({ record_channels: "quad" }), fault(422, "10032")],
    [() => dial({ timeout_secs: 601 }), fault(422, "10033")],
    [() => dial({ billing_group_id: "a" }), fault(422, "10015")],
    [() => act(t, id, "record_start", { format: "wav", channels: "dual" }), fault(422, "90020")],
    [() => t.client.conferences.retrieve(crypto.randomUUID()), fault(404, "90058")],
  ] as const;
  for (const [send, expected] of cases) await expect(send()).rejects.toMatchObject(expected);
});

test.each([
  ["alice", undefined, []],
  ["female", "en-GB", []],
  ["male", "arb", ["ar"]],
  ["Polly.Camila", "pt_BR", ["pt-br", "pt"]],
  ["Azure.de-DE-Katja:Dragon", undefined, ["de"]],
  ["thorsten", "de-DE", ["thorsten", "de"]],
  ["$(reboot)", "Klingon", []],
])("the voice %s in %s is tried as %j", (voice, language, voices) => {
  expect(voicesFor(voice, language)).toEqual(voices);
});

test("speech is spoken whatever its voice and language", async () => {
  const t = await startTelnyx(lab);
  const { id } = await t.call();
  const payload = "Hello";
  for (const choice of [{ voice: "alice", language: "arb" }, { voice: "Nobody_here" }]) {
    await act(t, id, "speak", { payload, ...choice });
    expect((await t.next("call.speak.ended")).status).toBe("completed");
  }
  const once = { maximum_tries: 1, timeout_millis: 50 };
  await act(t, id, "gather_using_speak", { payload, voice: "Nobody_here", ...once });
  expect((await t.next("call.gather.ended")).status).toBe("timeout");
});
