import { randomBytes } from "node:crypto";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Simulator } from "callwire/testing";
import { describe, expect, onTestFinished, test } from "vitest";
import { startDaemon, TOKENS } from "../../support/daemon.js";
import { hasNats, startNats } from "../../support/nats.js";
import { twoTenants } from "../../support/tenants.js";
import { startReceiver } from "../../support/webhook-receiver.js";
import { eventually } from "../backend/store-contract.js";
import { startRig } from "./rig.js";

const secretOf = (bytes: number) => `whsec_${randomBytes(bytes).toString("base64")}`;
const digits = (events) => events.map((event) => event.digit).join("");
const warnedOfGone = ({ logs }) =>
  eventually(() =>
    expect(logs).toContainEqual(
      expect.objectContaining({ msg: expect.stringMatching(/410.*enable/) }),
    ),
  );

describe("410 Gone", () => {
  test("stops deliveries across a restart; once enabled, all arrive in order", async () => {
    const folder = mkdtempSync(join(tmpdir(), "callwire-"));
    onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
    const receiver = await startReceiver(() => 410);
    const settings = {
      acme: { webhook: { ...receiver.config, retry: { giveUpMs: 0 } } },
      zenith: {},
    };
    const first = await startRig(settings, { folder });
    await first.emit("acme", "a", "1");
    await warnedOfGone(first);
    await first.emit("acme", "a", "2");
    await first.stop();

    receiver.respond = () => 204;
    const second = await startRig(settings, { folder });
    await second.emit("acme", "a", "3");
    await warnedOfGone(second);
    const state = await second.request("acme", "GET", "/webhooks");
    expect(state.body).toEqual({ status: "disabled", disabledAt: expect.any(String) });
    expect(await second.statsOf("acme")).toMatchObject({ backlog: 3, failed: 0 });
    expect((await second.request("zenith", "POST", "/webhooks/enable?tenant=acme")).status).toBe(
      403,
    );
    expect((await second.request("zenith", "POST", "/webhooks/enable")).status).toBe(404);
    expect(receiver.requests).toHaveLength(1);

    expect((await second.request("acme", "POST", "/webhooks/enable")).body).toEqual({
      status: "enabled",
    });
    await receiver.until((events) => events.length === 3);
    expect(digits(receiver.events)).toBe("123");
  });

  test("does not hold for a new URL", async () => {
    const [gone, moved] = [await startReceiver(() => 410), await startReceiver()];
    const rig = await startRig({ acme: { webhook: gone.config } });
    await rig.emit("acme", "a", "1");
    await warnedOfGone(rig);
    rig.reload({ acme: { webhook: moved.config } });
    await moved.until((events) => events.length === 1);
    expect(gone.requests).toHaveLength(1);
  });

  test("from a URL that one call named fails that event alone", async () => {
    const [own, configured] = [await startReceiver(() => 410), await startReceiver()];
    const format = (event, { url }) => [
      { id: event.id, url: event.digit === "1" ? own.url : url, body: JSON.stringify(event) },
    ];
    const rig = await startRig(
      { acme: { webhook: configured.config } },
      { formatFor: () => format },
    );
    await Promise.all(["1", "2"].map((key) => rig.emit("acme", "a", key)));
    await configured.until((events) => events.length === 1);
    expect([own.requests.length, (await rig.statsOf("acme")).failed]).toEqual([1, 1]);
  });

  test.skipIf(!hasNats)(
    "holds on the daemon that takes the webhook over, and is lifted there",
    async () => {
      const [nats, simulator, receiver] = [
        await startNats(),
        await Simulator.start(),
        await startReceiver(() => 410),
      ];
      onTestFinished(() => simulator.close());
      const webhook = { ...receiver.config, events: ["call.initiated"] };
      const settings = {
        nats: nats.url,
        tenants: twoTenants({ sipPort: 15060, folder: "/calls" }, { webhook }),
      };
      const first = await startDaemon(simulator, settings);
      await (await first.rpc(TOKENS.acme)).call("dial", { to: "sip:answer@127.0.0.1:15060" });
      await warnedOfGone(first);
      const second = await startDaemon(simulator, settings);
      await first.close();
      await warnedOfGone(second);
      expect(receiver.requests).toHaveLength(1);

      receiver.respond = () => 204;
      const headers = { authorization: `Bearer ${TOKENS.ops}` };
      await fetch(`${second.http}/v1/webhooks/enable?tenant=acme`, { method: "POST", headers });
      await receiver.until((events) => events.length === 1);
    },
  );
});

describe("secrets", () => {
  test("while one is being changed, a receiver that knows either is satisfied", async () => {
    const [secret, previousSecret] = [secretOf(32), secretOf(16)];
    for (const known of [secret, previousSecret]) {
      const receiver = await startReceiver(undefined, known);
      const rig = await startRig({
        acme: { webhook: { url: receiver.url, secret, previousSecret } },
      });
      await rig.emit("acme", "a");
      await receiver.until((events) => events.length === 1);
      expect(receiver.requests[0].headers["webhook-signature"]).toMatch(/^v1,\S+ v1,\S+$/);
      expect(rig.logs).toEqual([]);
    }
  });

  test.each([16, 23, 24, 64, 65, 256])(
    "one of %i bytes signs, with a warning unless it has 24 to 64",
    async (bytes) => {
      const receiver = await startReceiver(undefined, secretOf(bytes));
      const rig = await startRig({ acme: { webhook: receiver.config } });
      await rig.emit("acme", "a");
      await receiver.until((events) => events.length === 1);
      const warning = {
        level: "warn",
        tenant: "acme",
        msg: expect.stringContaining("24 to 64 bytes"),
      };
      expect(rig.logs).toEqual(bytes >= 24 && bytes <= 64 ? [] : [warning]);
    },
  );
});
