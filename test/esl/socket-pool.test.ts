import { availableParallelism } from "node:os";
import { expect, onTestFinished, test } from "vitest";
import { newAffinity, SocketPool } from "../../src/esl/socket-pool.js";

/** A pool whose sockets keep what they are given, and answer nothing. */
function silentPool(remote = "192.0.2.2") {
  const socket = () => ({
    addresses: { local: "192.0.2.1", remote },
    queued: [],
    get load() {
      return this.queued.length;
    },
    send(_request, tenant) {
      this.queued.push(tenant);
    },
    close() {},
  });
  const sockets = [socket(), socket(), socket(), socket()];
  const options = { heartbeatMs: 60_000, wake: false, onEvent() {}, onClose() {} };
  const pool = new SocketPool(socket() as never, sockets as never, options);
  onTestFinished(() => pool.close(new Error("The test is over.")));
  const send = (tenant: string, affinity?) =>
    pool.send({ wire: "", requester: { tenant } } as never, affinity);
  return { send, queues: sockets.map(({ queued }) => queued) };
}

test("a tenant's burst leaves the first socket to the others", () => {
  const { send, queues } = silentPool();
  for (let count = 0; count < 301; count++) send("noisy");
  send("quiet");
  expect(queues[0]).toEqual(["noisy", "quiet"]);
  expect(queues.slice(1).map(({ length }) => length)).toEqual([100, 100, 100]);
});

test("a flood to a switch on this machine takes a socket for each core, and a few requests all", () => {
  const { send, queues } = silentPool("192.0.2.1");
  const lengths = () => queues.map(({ length }) => length);
  for (let count = 0; count < 48; count++) send(undefined);
  expect(lengths()).toEqual([12, 12, 12, 12]);
  for (let count = 0; count < 120; count++) send(undefined);
  const cores = Math.min(Math.max(availableParallelism(), 2), 4);
  expect(lengths().filter((length) => length > 12)).toHaveLength(cores);
});

test("a call's requests stay in one queue, whoever sends them", () => {
  const { send, queues } = silentPool();
  const call = newAffinity();
  for (const tenant of ["acme", "ops"]) send(tenant, call);
  expect(queues).toEqual([["acme", "acme"], [], [], []]);
});
