import { join } from "node:path";
import { defineCommand } from "callwire";
import { hashToken } from "callwire/daemon";
import { describe, expect, test } from "vitest";
import * as z from "zod";
import { startDaemon, TOKENS } from "../../support/daemon.js";
import { onRealSwitch, tone, useLab } from "../../support/lab.js";
import { toneIn } from "../../support/wav.js";

const lab = useLab();
const UPTIME = { command: "status" };

const seqs = (client) => client.events.map((event) => event.seq);

describe("commands", () => {
  test("dial, record in stereo, play and hang up", async () => {
    const client = await (await startDaemon(lab)).rpc();
    await client.call("events.subscribe");
    const { uuid, status } = (await client.call("dial", { to: lab.sip("answer") })).result;
    expect(status).toBe("answered");
    const output = join(lab.folder, "ws.wav");
    expect((await client.call("record", { uuid, output, channels: "stereo" })).result).toEqual({
      output,
    });
    expect((await client.call("play", { uuid, audio: tone(600, 1000) })).result).toEqual({
      status: "completed",
    });
    await client.call("hangup", { uuid });

    await client.until(({ params }) => params?.type === "call.hangup" && params.uuid === uuid);
    expect(
      client.messages
        .filter(({ params }) => params?.uuid === uuid)
        .map(({ params }) => params.type),
    ).toEqual(
      expect.arrayContaining([
        "call.answered",
        "recording.started",
        "playback.ended",
        "call.hangup",
      ]),
    );
    expect(seqs(client)).toEqual(seqs(client).map((_, index) => seqs(client)[0] + index));
    if (onRealSwitch) {
      const [caller, heard] = toneIn(output, 1000);
      expect(heard).toBeGreaterThan(0.8);
      expect(caller).toBeLessThan(0.1);
    }
  });

  test("run in the order received, and a long one holds up no other", async () => {
    const client = await (await startDaemon(lab)).rpc();
    const { uuid } = await lab.call();
    const playing = client.call("play", { uuid, audio: tone(20_000) }, "long");
    const reads = ["1", "2", "3"].map((value) => {
      void client.call("set_variable", { uuid, name: "step", value });
      return client.call("get_variable", { uuid, name: "step" });
    });
    expect((await Promise.all(reads)).map(({ result }) => result.value)).toEqual(["1", "2", "3"]);
    expect((await client.call("request.cancel", { id: "long" })).result).toEqual({ found: true });
    expect((await playing).result).toEqual({ status: "stopped" });
  });

  test("_timeoutMs limits one", async () => {
    const client = await (await startDaemon(lab)).rpc();
    const play = { uuid: (await lab.call()).uuid, audio: tone(20_000) };
    expect((await client.call("play", { ...play, _timeoutMs: 200 })).error.data.code).toBe(
      "timeout",
    );
    expect((await client.call("play", { ...play, _timeoutMs: "1" })).error.data.field).toBe(
      "_timeoutMs",
    );
  });

  test("a plugin's command is a method, and its crash goes only to the log", async () => {
    class Crash extends defineCommand({
      ...{
        name: "crash",
        summary: "",
        fields: {},
        result: {},
        example: {},
        render: () => "api status\n\n",
      },
      run: () => Promise.reject(new Error("inner detail")),
    }) {}
    const daemon = await startDaemon(lab, { commands: [Crash] });
    const { error } = await (await daemon.rpc()).call("crash");
    expect(error).toMatchObject({ code: -32603, message: expect.not.stringContaining("inner") });
    expect(daemon.logs.find(({ level }) => level === "error").err.message).toBe("inner detail");
  });
});

describe("JSON-RPC", () => {
  const request = (method, params, id = 1) =>
    JSON.stringify({ jsonrpc: "2.0", id, method, params });
  const nested = "[".repeat(200_000) + "]".repeat(200_000);
  const deep = `{"jsonrpc":"2.0","id":1,"method":"play","params":${nested}}`;

  test.each([
    ["broken JSON", "{", null, -32700, /not valid JSON/],
    ["an empty batch", "[]", null, -32600, /from 1 to 1000/],
    ["a number", "7", null, -32600, /is an object/],
    ["no version", '{"id":1,"method":"play"}', 1, -32600, /"jsonrpc"/],
    [
      "an id that would be rounded",
      '{"jsonrpc":"2.0","id":9007199254740993,"method":"play"}',
      null,
      -32600,
      /"id"/,
    ],
    ["deep nesting", deep, 1, -32600, /nested/],
    ["a misspelt method", request("plya", {}), 1, -32601, /Did you mean "play"/],
    [
      "a misspelt field",
      request("play", { uuid: "a", audoi: "b" }),
      1,
      -32602,
      /Did you mean "audio"/,
    ],
    ["params by position", request("play", ["a"]), 1, -32602, /takes an object/],
  ])("refuses %s", async (_name, text, id, code, message) => {
    const client = await (await startDaemon(lab)).rpc();
    expect(await client.raw(text)).toMatchObject({
      id,
      error: { code, message: expect.stringMatching(message), data: { code: "invalid_command" } },
    });
  });

  test("answers a batch as one, and no notification", async () => {
    const client = await (await startDaemon(lab)).rpc();
    const { uuid } = await lab.call();
    const set = JSON.stringify({
      jsonrpc: "2.0",
      method: "set_variable",
      params: { uuid, name: "a", value: "b" },
    });
    for (const text of [`[${set}]`, '{"jsonrpc":"2.0","method":"nothing"}'])
      client.socket.send(text);
    expect(
      await client.raw(`[${set},${request("get_variable", { uuid, name: "a" })},1]`),
    ).toMatchObject([
      { id: 1, result: { value: "b" } },
      { id: null, error: { code: -32600 } },
    ]);
  });
});

describe("bounds", () => {
  test("a message over 1 MiB closes the socket", async () => {
    const client = await (await startDaemon(lab)).rpc();
    client.socket.send("x".repeat(2 ** 20 + 1));
    expect((await client.closed).code).toBe(1009);
  });

  test("commands in flight, and sockets, are limited", async () => {
    const daemon = await startDaemon(lab, { limits: { inFlight: 1, socketsPerTenant: 1 } });
    const client = await daemon.rpc();
    void client.call("play", { uuid: (await lab.call()).uuid, audio: tone(20_000) });
    expect((await client.call("api", UPTIME)).error.data.code).toBe("overloaded");
    await expect(daemon.rpc()).rejects.toThrow("429");
    await daemon.rpc(TOKENS.acme);
  });

  test("a peer that answers no ping is dropped", async () => {
    const daemon = await startDaemon(lab, { limits: { pingMs: 50 } });
    expect((await (await daemon.rpc(TOKENS.ops, { autoPong: false })).closed).code).toBe(1006);
  });
});

describe("tenants", () => {
  test("a wrong token, or the hash in its place, gets 401", async () => {
    const daemon = await startDaemon(lab);
    for (const token of ["wrong", "", hashToken(TOKENS.ops)])
      await expect(daemon.rpc(token)).rejects.toThrow("401");
  });

  test("a tenant has no raw commands, and neither sees nor commands another's call", async () => {
    const client = await (await startDaemon(lab)).rpc(TOKENS.acme);
    await client.call("events.subscribe");
    const { uuid } = await lab.call();
    expect((await client.call("hangup", { uuid })).error.data.code).toBe("no_such_call");
    expect((await client.call("api", UPTIME)).error.data.code).toBe("forbidden");
    expect(client.events).toEqual([]);
  });
});

describe("events", () => {
  class Note extends defineCommand({
    name: "note",
    summary: "Publish events.",
    fields: { count: z.int(), bytes: z.int().default(1) },
    result: {},
    example: { count: 1 },
    render: () => "api status\n\n",
    async run({ count, bytes }, line) {
      for (let left = count; left > 0; left--)
        line.emit({ type: "playback.started", uuid: "x", audio: "a".repeat(bytes) });
      return {};
    },
  }) {}

  async function journalled(count: number, maxEvents: number, limits = {}) {
    const daemon = await startDaemon(lab, { journal: { maxEvents }, limits });
    const note = (count: number, bytes?: number) =>
      daemon.commander.send(new Note({ count, bytes }));
    const [client, watcher] = [await daemon.rpc(), await daemon.rpc()];
    await watcher.call("events.subscribe");
    await note(count);
    await watcher.until(({ params }) => params?.seq >= count);
    return { note, client, watcher };
  }

  test("resume after a cursor, with no gap or repeat where old meets new", async () => {
    const { note, client } = await journalled(2500, 10_000);
    const subscribed = await client.call("events.subscribe", { after: 1000 });
    expect(client.messages[0]).toBe(subscribed);
    for (let count = 0; count < 50; count++) await note(1).then(() => new Promise(setImmediate));
    await client.until(({ params }) => params?.seq === 2550);
    expect(seqs(client)).toEqual(seqs(client).map((_, index) => 1001 + index));
  });

  test.each([
    [{ after: 3 }, "cursor_expired"],
    [{ after: 9999 }, "other_journal"],
    [{ after: 99, journal: "another" }, "other_journal"],
  ])("refuse the cursor %j", async (cursor, reason) => {
    const { client } = await journalled(100, 50);
    const refusal = async () => (await client.call("events.subscribe", cursor)).error?.data;
    await expect.poll(refusal).toMatchObject({ field: "after", reason });
  });

  test("a client that stops reading is cut off with the reason, and delays no other", async () => {
    const { note, client, watcher } = await journalled(1, 10_000, { backlogBytes: 1_000_000 });
    const { seq } = (await client.call("events.subscribe")).result;
    client.socket.pause();
    for (let count = 1; count <= 150; count++) {
      await note(1, 200_000);
      await watcher.until(({ params }) => params?.seq >= seq + count);
    }
    client.socket.resume();
    expect(await client.closed).toEqual({
      code: 4008,
      reason: expect.stringContaining("too slowly"),
    });
    expect(watcher.socket.readyState).toBe(watcher.socket.OPEN);
  });
});

describe("sessions", () => {
  test("a repeated id is joined until it is acknowledged, and never run again", async () => {
    const daemon = await startDaemon(lab);
    const [first, second, stranger] = [
      await daemon.rpc(),
      await daemon.rpc(),
      await daemon.rpc(TOKENS.acme),
    ];
    const { session } = (await first.call("session.open", {}, "open")).result;
    const { result } = await first.call("api", UPTIME, 1);

    expect((await stranger.call("session.open", { session })).result.session).not.toBe(session);
    const reopened = await second.call("session.open", { session, waiting: [1] }, "open");
    expect(reopened.result).toEqual({ session, received: 1 });
    expect((await first.closed).code).toBe(4009);
    expect((await second.call("api", UPTIME, 1)).result).toEqual(result);
    await second.call("session.ack", { ids: [1] }, "ack");
    expect((await second.call("api", UPTIME, 1)).error.data.code).toBe("outcome_unknown");
    expect(daemon.logs.filter(({ command }) => command === "api")).toHaveLength(1);
  });
});
