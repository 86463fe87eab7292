import { mkdtempSync } from "node:fs";
import { Hono } from "hono";
import { onTestFinished, vi } from "vitest";
import type { Services } from "../../src/daemon/core/services.js";
import { createDaemonWith, type DaemonOptions } from "../../src/daemon/daemon.js";
import { stderrLogger } from "../../src/log.js";
import type { Lab } from "./lab.js";
import { hasNats, startNats } from "./nats.js";
import { twoTenants } from "./tenants.js";

export const BACKENDS = hasNats ? ["sqlite", "nats"] : ["sqlite"];

/** The settings of a fresh store that outlasts a daemon. */
export async function lastingStore(lab: Lab, backend: string): Promise<DaemonOptions> {
  if (backend === "sqlite") return { data: mkdtempSync(`${lab.folder}/data-`) };
  return { nats: (await startNats()).url };
}

/** Starts a daemon with two tenants, and gives its core as an adapter would see it. */
export async function startCore(lab: Lab, options: DaemonOptions) {
  let services: Services;
  const adapter = {
    name: "probe",
    start(given: Services) {
      services = given;
      return { routes: new Hono(), formatFor: () => () => [] };
    },
  };
  const daemon = await createDaemonWith([adapter], {
    listen: "127.0.0.1:0",
    switches: [lab.url],
    tenants: twoTenants(lab),
    logger: stderrLogger("silent"),
    ...options,
  });
  onTestFinished(() => daemon.close());
  await vi.waitUntil(() => services.whyNotReady() === undefined, { timeout: 30_000, interval: 5 });
  const principal = services.tenants.principal("acme");
  const send = <C extends object>(command: C) => services.gateway.send(command, { principal });
  return {
    ...services,
    principal,
    send,
    port: daemon.port,
    use: daemon.use,
    close: () => daemon.close(),
  };
}
