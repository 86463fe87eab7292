import { once } from "node:events";
import { connect as open } from "node:net";
import { Dial, listen } from "callwire";
import { expect, onTestFinished, test, vi } from "vitest";
import { host, keptLog } from "../support/hosts.js";
import { onRealSwitch, useLab } from "../support/lab.js";

const lab = useLab();

async function serve(options = {}) {
  const log = keptLog();
  const flow = vi.fn();
  const server = await listen({ port: 0, logger: log.logger, ...options }, flow);
  onTestFinished(() => server.close());
  const client = () => {
    const socket = open(server.port, "127.0.0.1").on("error", () => {});
    return {
      socket: socket.resume(),
      closed: new Promise((resolve) => socket.on("close", resolve)),
    };
  };
  const warning = () => vi.waitUntil(() => log.faults()[0], 15_000);
  return { server, flow, client, warning };
}

test.each([
  ["static", "full"],
  ["async", "single-channel"],
])("a socket that is %s and %s is told what the dialplan must say", async (mode, control) => {
  const { flow, client, warning } = await serve();
  const { socket, closed } = client();
  await once(socket, "data");
  socket.write(
    `Content-Type: command/reply\nUnique-ID: a\nSocket-Mode: ${mode}\nControl: ${control}\n\n`,
  );
  expect(String(await once(socket, "data"))).toContain("call-command: hangup");
  socket.write("Content-Type: command/reply\nReply-Text: +OK\n\n");
  await closed;
  expect((await warning()).reason).toContain("async full");
  expect(flow).not.toHaveBeenCalled();
});

test.skipIf(!onRealSwitch).each(["", " async", " full"])(
  "so is a real switch's `socket HOST:PORT%s`",
  async (mode) => {
    const { server, flow, warning } = await serve();
    const uuid = crypto.randomUUID();
    const ended = lab.next("call.hangup", { uuid });
    const app = `'&socket(127.0.0.1:${server.port}${mode})'`;
    await lab.api("originate", `{origination_uuid=${uuid}}${lab.sip("answer")} ${app}`);
    expect(await ended).toMatchObject({ cause: "NORMAL_TEMPORARY_FAILURE" });
    expect((await warning()).reason).toContain("async full");
    expect(flow).not.toHaveBeenCalled();
  },
);

test.each([
  ["speaks HTTP", (socket) => socket.write("GET / HTTP/1.1\r\nHost: localhost\r\n\r\n")],
  ["says nothing", () => {}],
  ["leaves at once", (socket) => socket.end()],
])("a client that %s is dropped, and runs no flow", async (_name, act) => {
  const { flow, client, warning } = await serve({ connectTimeoutMs: 100 });
  const { socket, closed } = client();
  act(socket);
  await closed;
  expect(await warning()).toMatchObject({ level: "warn", msg: "a call's socket was not taken" });
  expect(flow).not.toHaveBeenCalled();
});

test("a socket beyond maxCalls is refused", async () => {
  const { client, warning } = await serve({ maxCalls: 1 });
  await once(client().socket, "data");
  await client().closed;
  expect(await warning()).toMatchObject({ maxCalls: 1 });
});

test("close ends the calls that have no more dialplan, and frees the port", async () => {
  const { ring, close } = await host(lab, "listen", (call) => call.answer());
  const { dialled, ended } = await ring();
  await dialled;
  await close();
  await ended;
  expect((await lab.send(new Dial({ to: lab.sip("socket") }))).status).not.toBe("answered");
  expect((await serve({ port: lab.socketPort })).server.port).toBe(lab.socketPort);
});

test("a port in use, a bad port and a missing flow are each named", async () => {
  const { server, flow } = await serve();
  await expect(listen({ port: server.port }, flow)).rejects.toMatchObject({ code: "unavailable" });
  await expect(listen({ port: Number.NaN }, flow)).rejects.toMatchObject({
    code: "invalid_command",
  });
  await expect(listen({ port: 0 })).rejects.toMatchObject({ code: "invalid_command" });
});

test("a call handed to listen is not offered to onCall", async () => {
  const server = await listen({ port: lab.socketPort }, async (call) => {
    await call.answer();
    await call.hangup();
  });
  onTestFinished(() => server.close());
  const arrived = lab.next("call.initiated", { direction: "inbound", to: "socket" });
  const dialled = lab.send(new Dial({ to: lab.sip("socket") }));
  const { uuid } = await arrived;
  await Promise.all([lab.next("call.hangup", { uuid }), dialled]);
  expect(lab.typesOf(uuid)).toEqual(["call.initiated", "call.answered", "call.hangup"]);
});
