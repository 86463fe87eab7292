import { setImmediate as nextTurn } from "node:timers/promises";
import { GetVariable } from "callwire";
import { describe, expect, test } from "vitest";
import { CommandRates } from "../../../src/daemon/core/command-rates.js";
import { MAX_WAITING, TenantScheduler } from "../../../src/daemon/core/tenant-scheduler.js";
import { RoundRobin } from "../../../src/round-robin.js";
import { BACKENDS, lastingStore } from "../../support/backends.js";
import { startDaemon } from "../../support/daemon.js";
import { useLab } from "../../support/lab.js";
import { TENANT_TOKENS, twoTenants } from "../../support/tenants.js";

const lab = useLab();
const range = (length: number) => Array.from({ length }, (_, index) => index);

test("queues are taken from in turn, each in its own order", () => {
  const queues = new RoundRobin<string | undefined, string>();
  for (const item of ["a1", "a2", "a3"]) queues.push("a", item);
  for (const item of ["n1", "n2"]) queues.push(undefined, item);
  expect([...queues.drain()]).toEqual(["a1", "n1", "a2", "n2", "a3"]);
  expect(queues.length).toBe(0);
});

test("a quiet tenant starts at once behind a burst, which keeps its order", async () => {
  const scheduler = new TenantScheduler();
  const started = [];
  for (const index of range(1000)) scheduler.schedule("noisy", () => started.push(index));
  scheduler.schedule("quiet", () => started.push("quiet"));
  expect(started.indexOf("quiet")).toBe(64);
  await nextTurn();
  expect(started).toHaveLength(67);
  while (started.length <= 1000) await nextTurn();
  expect(started.filter((each) => each !== "quiet")).toEqual(range(1000));
});

test("no more than the bound wait", () => {
  const scheduler = new TenantScheduler();
  let started = 0;
  for (const _ of range(MAX_WAITING + 500)) scheduler.schedule("noisy", () => started++);
  expect(started).toBe(500);
});

test("a rate allows a second's worth at once, refills, and counts other daemons' commands", () => {
  let now = 0;
  const configs = new Map([["acme", { commandsPerSecond: 4 }]]);
  const rates = new CommandRates({ configs } as never, () => now);
  const waits = (count: number) => range(count).map(() => rates.refusalOf("acme")?.retryAfterMs);
  expect(waits(5)).toEqual([undefined, undefined, undefined, undefined, 250]);
  now = 250;
  expect(waits(2)).toEqual([undefined, 250]);
  now = 60_000;
  rates.countElsewhere("acme", 8);
  expect(waits(1)).toEqual([1250]);
  expect(rates.refusalOf("zenith")).toBeUndefined();
});

describe.each(BACKENDS)("on %s", (backend) => {
  /** The daemon that clients use, and the switch's holder, which in a cluster is another. */
  async function start(acme = {}) {
    const options = { ...(await lastingStore(lab, backend)), tenants: twoTenants(lab, acme) };
    const holder = await startDaemon(lab, options);
    const entry = backend === "nats" ? await startDaemon(lab, options) : holder;
    await expect.poll(async () => (await fetch(`${entry.http}/readyz`)).ok).toBe(true);
    return { holder, entry };
  }

  test("a quiet tenant's command overtakes a burst, all of which is answered", async () => {
    const { entry } = await start();
    const [noisy, quiet] = [await entry.rpc(), await entry.rpc(TENANT_TOKENS.zenith)];
    const dial = { to: `sip:answer@127.0.0.1:${lab.sipPort}` };
    const { uuid } = (await quiet.call("dial", dial)).result;
    const request = { jsonrpc: "2.0", method: "api", params: { command: "uptime" } };
    for (const id of range(2000)) noisy.socket.send(JSON.stringify({ ...request, id }));
    expect(await quiet.call("get_variable", { uuid, name: "v" })).toHaveProperty("result");
    expect(noisy.messages.length).toBeLessThan(1000);
    await expect.poll(() => noisy.messages.length, { timeout: 30_000 }).toBe(2000);
    expect(noisy.messages.filter(({ error }) => error)).toEqual([]);
  });

  test("a tenant over its rate is told when to retry, on every route and daemon", async () => {
    const { holder, entry } = await start({ commandsPerSecond: 1 });
    const post = (daemon, path: string, token = TENANT_TOKENS.acme) =>
      fetch(daemon.http + path, {
        method: "POST",
        headers: { authorization: `Bearer ${token}` },
        body: JSON.stringify(path.startsWith("/v1") ? { uuid: "none" } : {}),
      });
    // An allowance comes back each second, so a slow machine may need several tries.
    const refusedAt = async (path: string) => {
      for (;;) {
        await post(entry, path);
        const response = await post(entry, path);
        if (response.status === 429) return response;
      }
    };
    const plain = await refusedAt("/v1/commands/hangup");
    expect(plain.headers.get("retry-after")).toBe("1");
    expect(await plain.json()).toMatchObject({ code: "overloaded" });
    const telnyx = await refusedAt("/v2/calls/none/actions/hangup");
    expect(telnyx.headers.get("retry-after")).toBe("1");
    expect(await telnyx.json()).toMatchObject({ errors: [{ code: "10011" }] });
    expect((await post(entry, "/v1/commands/hangup", TENANT_TOKENS.zenith)).status).toBe(404);

    const remote = await holder.remote({ token: TENANT_TOKENS.acme });
    const read = () => remote.send(new GetVariable({ uuid: "none", name: "v" })).catch((e) => e);
    const [, second] = await Promise.all([read(), read()]);
    expect(second).toMatchObject({ code: "overloaded", retryAfterMs: expect.any(Number) });
  });
});
