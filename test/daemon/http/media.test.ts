import { once } from "node:events";
import { request } from "node:http";
import { Readable } from "node:stream";
import { Play } from "callwire";
import { Simulator } from "callwire/testing";
import fc from "fast-check";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { NatsFiles } from "../../../src/daemon/backend/cluster/nats/files.js";
import { FolderFiles } from "../../../src/daemon/backend/standalone/folder-files.js";
import { rangeOf } from "../../../src/daemon/http/file-transfer.js";
import { BACKENDS, lastingStore } from "../../support/backends.js";
import { MP3, startFiles } from "../../support/files.js";
import { tone, useLab } from "../../support/lab.js";
import { NUMBERS, TENANT_TOKENS, twoTenants } from "../../support/tenants.js";
import { toneWav } from "../../support/wav.js";

const lab = useLab();
const SHORT = toneWav(40, 600);
/** This spans several of a cluster's chunks. */
const LONG = toneWav(20_000, 613);
const [HOUR, DAY] = [3600_000, 24 * 3600_000];

const dial = async ({ command }, who = "acme") =>
  (await command(who, "dial", { to: `sip:answer@127.0.0.1:${lab.sipPort}` })).uuid;

async function record({ command }, uuid, output, who = "acme") {
  await command(who, "record", { uuid, output });
  await command(who, "play", { uuid, audio: tone(100) });
  await command(who, "record_stop", { uuid });
}

/** Sweeps as the daemon would this much later. */
async function sweepAfter({ files }, ms) {
  const now = Date.now.bind(Date);
  const clock = vi.spyOn(Date, "now").mockImplementation(() => now() + ms);
  await files.sweep().finally(() => clock.mockRestore());
}

describe.each(BACKENDS)("on %s", (backend) => {
  async function start(options = {}) {
    const store = await lastingStore(lab, backend);
    const list = vi.spyOn((backend === "nats" ? NatsFiles : FolderFiles).prototype, "list");
    onTestFinished(() => list.mockRestore());
    const daemon = await startFiles(lab, { ...store, ...options });
    await daemon.files.stored.sweep();
    const [fileStore] = list.mock.contexts;
    return { ...daemon, store, fileStore, fileCount: async () => (await fileStore.list()).length };
  }

  test("a prompt is listed, served whole or in part after a restart, and deleted", async () => {
    const first = await start();
    const put = await first.ask("acme", "PUT /v1/media/b.wav", LONG);
    expect(put.json).toMatchObject({ name: "b.wav", bytes: LONG.length, durationMs: 20_000 });
    await first.ask("acme", "PUT /v1/media/a", Readable.from([MP3]));
    await first.close();

    const { ask } = await startFiles(lab, first.store);
    const page = (await ask("acme", "GET /v1/media?limit=1")).json;
    expect(page).toMatchObject({
      data: [{ name: "a", format: "mp3", durationMs: 600 }],
      next: "a",
    });
    expect((await ask("acme", "GET /v1/media?after=a")).json).toEqual({
      data: [put.json],
      next: null,
    });
    const get = (headers) => ask("acme", "GET /v1/media/b.wav", undefined, headers);
    expect((await get({})).bytes.equals(LONG)).toBe(true);
    const part = await get({ range: "bytes=131000-262200" });
    expect(part.status).toBe(206);
    expect(part.headers.get("content-range")).toBe(`bytes 131000-262200/${LONG.length}`);
    expect(part.bytes.equals(LONG.subarray(131_000, 262_201))).toBe(true);
    expect((await get({ range: "bytes=-3" })).bytes).toEqual(LONG.subarray(-3));
    expect((await get({ range: "bytes=999999-" })).status).toBe(416);
    expect((await get({ range: "bytes=0-1", "if-range": '"older"' })).status).toBe(200);
    const head = await ask("acme", "HEAD /v1/media/b.wav");
    expect(head.headers.get("content-length")).toBe(String(LONG.length));

    expect((await ask("acme", "DELETE /v1/media/b.wav")).status).toBe(200);
    expect((await get({})).status).toBe(404);
  });

  test("a refused or interrupted upload keeps the old prompt, and leaves no file", async () => {
    const { ask, base, fileCount } = await start({ files: { maxPromptBytes: 400_000 } });
    await ask("acme", "PUT /v1/media/hello", SHORT);
    const kept = await fileCount();
    const huge = Buffer.concat([LONG, LONG]);
    for (const [body, status, reason, headers] of [
      ["<html>", 422, "neither WAV nor MP3"],
      [undefined, 422, "is empty"],
      [LONG.subarray(0, 200_000), 422, "cut short"],
      [huge, 413, "files.maxPromptBytes"],
      [Readable.from([huge]), 413, "files.maxPromptBytes"],
      [SHORT, 415, "not a form", { "content-type": "multipart/form-data; boundary=x" }],
    ]) {
      const { json } = await ask("acme", "PUT /v1/media/hello", body, headers);
      expect(json).toMatchObject({ status, detail: expect.stringContaining(reason) });
    }
    for (const name of ["..%2Fzenith%2Fa", "a.shell_stream", "a%20b", "x".repeat(129)])
      expect((await ask("acme", `PUT /v1/media/${name}`, SHORT)).json.field).toBe("name");
    expect(await fileCount()).toBe(kept);

    const headers = { authorization: `Bearer ${TENANT_TOKENS.acme}` };
    const upload = request(`${base}/v1/media/hello`, { method: "PUT", headers });
    upload.write(Buffer.from(LONG).fill(0xff, 40, 44));
    await expect.poll(fileCount).toBe(kept + 1);
    await once(upload.destroy(), "error");
    await expect.poll(fileCount).toBe(kept);
    expect((await ask("acme", "GET /v1/media/hello")).bytes).toEqual(SHORT);
  });

  test("a quota holds in a race, binds one tenant, and is freed by a deletion", async () => {
    const tenants = twoTenants(lab, { files: { quotaBytes: 5 * SHORT.length } });
    const { ask, fileCount } = await start({ tenants });
    const put = (name, who = "acme") => ask(who, `PUT /v1/media/${name}`, SHORT);
    await put("first");
    const racers = await Promise.all(["a", "b", "c"].map((name) => put(name)));
    expect(racers.map(({ status }) => status).sort()).toEqual([201, 413, 413]);
    expect(await fileCount()).toBe(4);
    expect((await put("more")).json.detail).toContain("quota");
    expect((await put("first")).status).toBe(200);
    expect((await put("more", "zenith")).status).toBe(201);
    await ask("acme", "DELETE /v1/media/first");
    expect((await put("more")).status).toBe(201);
  });

  test.runIf(backend === "nats")("files that fill their room leave the rest of NATS", async () => {
    const daemon = await start({ files: { natsBytes: 1024 * 1024 } });
    expect((await daemon.ask("acme", "PUT /v1/media/a", LONG)).status).toBe(201);
    const { json } = await daemon.ask("acme", "PUT /v1/media/b", LONG);
    expect(json).toMatchObject({ status: 503, detail: expect.stringContaining("files.natsBytes") });
    expect(await daemon.fileCount()).toBe(2);
    expect(await dial(daemon)).toBeDefined();
  });

  test("no tenant sees, plays or deletes another's prompt or recording", async () => {
    const daemon = await start();
    const { ask, command } = daemon;
    await ask("acme", "PUT /v1/media/secret", SHORT);
    const uuid = await dial(daemon);
    await record(daemon, uuid, "one.wav");
    await record(daemon, uuid, "two.wav");
    const [two, one] = await daemon.listed("acme", 2);

    for (const [route, theirs] of [
      ["GET /v1/media/ID", "secret"],
      ["DELETE /v1/media/ID", "secret"],
      ["GET /v1/media/..%2Facme%2FID", "secret"],
      ["GET /v1/recordings/ID", one.id],
      ["GET /v1/recordings/ID/audio", one.id],
      ["DELETE /v1/recordings/ID", one.id],
      ["GET /v1/recordings?uuid=ID", uuid],
    ]) {
      const answer = async (id) => (await ask("zenith", route.replace("ID", id))).json;
      expect(await answer(theirs), route).toEqual(await answer("nothing"));
    }
    for (const list of ["media", "recordings"])
      expect((await ask("zenith", `GET /v1/${list}`)).json.data).toEqual([]);
    for (const route of ["GET /v1/media", "PUT /v1/media/secret", "DELETE /v1/media/secret"])
      expect((await ask("zenith", `${route}?tenant=acme`)).status).toBe(403);
    const played = await command("zenith", "play", {
      uuid: await dial(daemon, "zenith"),
      audio: "secret",
    });
    expect(played.code).toBe("media_error");
    const internal = await command("acme", "switch_erase_recording", { path: "/a.wav" });
    expect(internal.detail).toContain("has no command");

    expect((await ask("ops", "GET /v1/media?tenant=acme")).json.data).toHaveLength(1);
    const page = (await ask("ops", `GET /v1/recordings?uuid=${uuid}&limit=1`)).json;
    expect(page).toMatchObject({ data: [{ id: two.id, owner: "acme" }], next: two.id });
    expect((await ask("ops", `GET /v1/recordings?after=${two.id}`)).json.data[0].id).toBe(one.id);
    expect((await ask("ops", `GET /v1/recordings/${one.id}/audio`)).status).toBe(200);
  });

  test("with two switches, each recording comes from its own, though the path is one", async () => {
    const simulators = [await Simulator.start(), await Simulator.start()];
    for (const simulator of simulators) onTestFinished(() => simulator.close());
    const switches = simulators.map(({ url }) => url);
    const first = await start({ switches });
    const daemon = backend === "nats" ? await startFiles(lab, { ...first.store, switches }) : first;
    const { ask, command, recordings } = daemon;
    for (const simulator of simulators) {
      const { uuid } = simulator.ringIn({ to: NUMBERS.acme });
      await expect.poll(async () => (await ask("acme", `GET /v1/calls/${uuid}`)).status).toBe(200);
      await command("acme", "answer", { uuid });
      await command("acme", "record", { uuid, output: "call.wav" });
      await command("acme", "play", { uuid, audio: tone(100) });
      await command("acme", "conference_join", { uuid, room: uuid });
      await command("acme", "conference_record", { room: uuid, output: "room.wav" });
      await command("acme", "conference_record_stop", { room: uuid });
      await command("acme", "hangup", { uuid });
    }
    for (const { id, uuid, durationMs } of await daemon.listed("acme", 4)) {
      if (uuid === null) continue;
      const { bytes } = await ask("acme", `GET /v1/recordings/${id}/audio`);
      expect(bytes.length).toBe(44 + 16 * durationMs);
    }
    const [a, b] = switches.map((url) => new URL(url).host);
    expect((await recordings.list("acme", 4)).map((each) => each.switch)).toEqual([b, b, a, a]);
  });

  test("a sweep deletes what is past its time or was abandoned, and nothing else", async () => {
    const tenants = twoTenants(lab, { files: { retentionDays: 2, removeFromSwitch: true } });
    const daemon = await start({ tenants });
    const { ask, fileCount, recordings } = daemon;
    await ask("acme", "PUT /v1/media/hello", SHORT);
    for (const who of ["acme", "zenith"]) {
      await record(daemon, await dial(daemon, who), "call.wav", who);
      await ask(who, `GET /v1/recordings/${(await daemon.listed(who, 1))[0].id}/audio`);
    }
    await daemon.fileStore.write(`${Date.now()}-abandoned`, Readable.from([SHORT]));
    const onSwitch = async (who) => recordings.isOnSwitch((await recordings.list(who, 1))[0]);

    await sweepAfter(daemon, 0);
    expect([await fileCount(), await onSwitch("acme")]).toEqual([5, true]);
    await sweepAfter(daemon, 2 * HOUR);
    expect(await fileCount()).toBe(4);
    expect([await onSwitch("acme"), await onSwitch("zenith")]).toEqual([false, true]);
    await sweepAfter(daemon, 3 * DAY);
    expect(await fileCount()).toBe(3);
    expect(await daemon.listed("ops", 1)).toMatchObject([{ owner: "zenith" }]);
  });
});

test("a switch's link needs its key, and stops working with its prompt", async () => {
  const daemon = await startFiles(lab);
  const links = [];
  daemon.use(({ command }, next) => {
    if (command.audio) links.push(command.audio);
    return next();
  });
  const uuid = await dial(daemon);
  for (let upload = 0; upload < 3; upload++) {
    await daemon.ask("acme", "PUT /v1/media/hello", SHORT);
    await daemon.command("acme", "play", { uuid, audio: "hello" });
  }
  const statusOf = async (link) => (await fetch(link, { method: "HEAD" })).status;
  expect(await Promise.all(links.map(statusOf))).toEqual([404, 200, 200]);
  const link = links[2];
  expect(Buffer.from(await (await fetch(link)).arrayBuffer())).toEqual(SHORT);
  for (const wrong of [
    link.split("?")[0],
    link.replace(/key=./, "key=é"),
    link.replace("acme", "zenith"),
  ])
    expect(await statusOf(wrong)).toBe(404);
  await daemon.ask("acme", "DELETE /v1/media/hello");
  expect(await statusOf(link)).toBe(404);
  expect((await daemon.ask("acme", "PUT /switch/recordings/guess", SHORT)).status).toBe(404);
});

test("an operator, and a tenant with no media folder, play their prompts in order", async () => {
  const daemon = await startFiles(lab, { tenants: twoTenants(lab, { media: undefined }) });
  const uuid = await dial(daemon);
  for (const who of ["ops", "acme"]) {
    await daemon.ask(who, `PUT /v1/media/${who}`, SHORT);
    const principal = daemon.tenants.principal(who);
    const play = (audio) => daemon.gateway.send(new Play({ uuid, audio }), { principal });
    await Promise.all([play(who), play(tone(20))]);
  }
  const started = () =>
    lab.events.filter((event) => event.uuid === uuid && event.type === "playback.started");
  await expect
    .poll(() => started().map(({ audio }) => audio))
    .toEqual(["ops", tone(20), "acme", tone(20)]);
  expect(await daemon.command("acme", "play", { uuid, audio: "ops" })).toMatchObject({
    code: "forbidden",
    detail: expect.stringContaining("no prompt named ops"),
  });
});

test("a recording beyond the quota says so, and comes once there is room", async () => {
  const tenants = twoTenants(lab, { files: { quotaBytes: 2 * LONG.length } });
  const daemon = await startFiles(lab, { tenants });
  const { ask } = daemon;
  await ask("acme", "PUT /v1/media/big", LONG);
  const uuid = await dial(daemon);
  await record(daemon, uuid, "same.wav");
  await record(daemon, uuid, "same.wav");
  const [later, earlier] = await daemon.listed("acme", 2);
  const audio = ({ id }) => ask("acme", `GET /v1/recordings/${id}/audio`);
  expect(later.bytes).toBeNull();
  expect((await audio(later)).json.detail).toMatch(/only on the switch.*quota/);

  await ask("acme", "DELETE /v1/media/big");
  expect((await audio(later)).status).toBe(200);
  expect((await audio(earlier)).json).toMatchObject({
    status: 404,
    detail: expect.stringContaining("recorded over"),
  });
  const deleted = await ask("acme", `DELETE /v1/recordings/${earlier.id}`);
  expect(deleted.json.removedFromSwitch).toBe(false);
});

test("a tenant cannot erase a file that is outside its folder", async () => {
  const daemon = await startFiles(lab, { files: { maxRecordingBytes: 100 } });
  await record(daemon, await dial(daemon), `${lab.folder}/audit.wav`, "ops");
  const [{ id }] = await daemon.listed("acme", 1);
  const { json } = await daemon.ask("acme", `GET /v1/recordings/${id}/audio`);
  expect(json.detail).toContain("files.maxRecordingBytes");
  expect((await daemon.ask("acme", `DELETE /v1/recordings/${id}`)).json.removedFromSwitch).toBe(
    false,
  );
});

test("any Range header gives bytes of the file, the whole of it, or 416", () => {
  const headers = fc.oneof(fc.string(), fc.stringMatching(/^bytes=\d{0,3}-\d{0,25}$/));
  fc.assert(
    fc.property(headers, fc.nat(300), (header, bytes) => {
      let range: ReturnType<typeof rangeOf>;
      try {
        range = rangeOf(header, bytes);
      } catch (error) {
        return error.status === 416;
      }
      return !range || (range.start >= 0 && range.start < range.end && range.end <= bytes);
    }),
    { seed: 1, numRuns: 500 },
  );
});
