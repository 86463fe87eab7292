import { hashToken } from "callwire/daemon";
import { Simulator } from "callwire/testing";
import { expect, onTestFinished } from "vitest";
import { startDaemon } from "../../support/daemon.js";

export const NUMBERS = { acme: "+15550111", zeta: "+15550122" };

export const tenants = {
  ops: { tokens: [hashToken("ops-token")], operator: true },
  acme: {
    tokens: [hashToken("acme-token")],
    numbers: [NUMBERS.acme],
    media: "/sounds/acme",
    recordings: "/recordings/acme",
  },
  zeta: {
    tokens: [hashToken("zeta-token")],
    numbers: [NUMBERS.zeta],
    dial: { allow: ["+1*"], gateway: "carrier" },
  },
};

/** A daemon with an operator and two tenants, on a simulator of its own. */
export async function startScene({ phone = true, ...settings } = {}) {
  const simulator = await Simulator.start();
  onTestFinished(() => simulator.close());
  const daemon = await startDaemon(simulator, {
    tenants,
    simulator: phone ? simulator : undefined,
    ...settings,
  });

  /** A GET as this tenant, or a POST if there is a body. */
  async function ask(who: string, path: string, body?: unknown, headers = {}) {
    const response = await fetch(`${daemon.http}/v1/${path}`, {
      headers: {
        authorization: `Bearer ${who}-token`,
        "content-type": "application/json",
        ...headers,
      },
      ...(body !== undefined && {
        method: "POST",
        body: typeof body === "string" ? body : JSON.stringify(body),
      }),
    });
    return { status: response.status, body: await response.json() };
  }

  /** A caller rings in, and the operator answers. */
  async function answered(to: string, callerName?: string) {
    const caller = simulator.ringIn({ to, callerName });
    await expect.poll(async () => (await ask("ops", `calls/${caller.uuid}`)).status).toBe(200);
    expect((await ask("ops", "commands/answer", { uuid: caller.uuid })).status).toBe(200);
    return caller;
  }

  return { simulator, daemon, ask, answered };
}
