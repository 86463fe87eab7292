import { describe, expect, onTestFinished, test } from "vitest";
import { startExample } from "../support/cli.js";
import { startDaemon, TOKENS } from "../support/daemon.js";
import { freePort, onRealSwitch, useLab } from "../support/lab.js";
import { hasSipp, sipp } from "../support/sipp.js";
import { NUMBERS, twoTenants } from "../support/tenants.js";
import { WEBHOOK_SECRET } from "../support/webhook-receiver.js";

const lab = useLab();
const agent = (name: string) => ({
  AGENT: `sip:${name}@127.0.0.1:${lab.sipPort}`,
  CALLER_ID: NUMBERS.acme,
});

/** Runs an example as its own process, which knows of the daemon only through its environment. */
async function run(example: string, settings = {}) {
  const port = await freePort();
  const webhook = { url: `http://127.0.0.1:${port}/`, secret: WEBHOOK_SECRET, format: "telnyx" };
  const daemon = await startDaemon(lab, { tenants: twoTenants(lab, { webhook }) });
  const key = await fetch(`${daemon.http}/v2/public_key`, {
    headers: { authorization: `Bearer ${TOKENS.acme}` },
  });
  const env = {
    TELNYX_BASE_URL: `${daemon.http}/v2`,
    TELNYX_API_KEY: TOKENS.acme,
    TELNYX_PUBLIC_KEY: (await key.json()).data.public,
    PORT: String(port),
    ...settings,
  };
  const { output, printed: prints } = startExample(`telnyx-${example}`, [], { env });
  await prints(/Waiting/);
  return { url: webhook.url, output, prints };
}

describe.skipIf(onRealSwitch)("on the simulator", () => {
  const call = () => lab.simulator.ringIn({ from: "+15550100", to: NUMBERS.acme });

  test("the menu reaches each branch, and asks again after a wrong key", async () => {
    const { output } = await run("ivr");
    const [first, second] = [call(), call()];
    await Promise.all([first.hears("Press 1"), second.hears("Press 1")]);
    first.press("1");
    second.press("9");
    await second.hears("not a choice");
    second.press("2");
    await Promise.all([first.hears("nine to five"), second.hears("Harbour Road")]);
    expect(await Promise.all([first.ended(), second.ended()])).toEqual([
      "NORMAL_CLEARING",
      "NORMAL_CLEARING",
    ]);
    expect(output.stderr).toBe("");
  });

  test("a webhook that the daemon did not sign is refused", async () => {
    const { url } = await run("ivr");
    const headers = {
      "telnyx-timestamp": String(Math.floor(Date.now() / 1000)),
      "telnyx-signature-ed25519": Buffer.alloc(64, 1).toString("base64"),
    };
    expect((await fetch(url, { method: "POST", headers, body: '{"data":{}}' })).status).toBe(400);
  });

  test("the call centre joins a caller to an agent", async () => {
    const { output, prints } = await run("call-centre", agent("answer"));
    const caller = call();
    const bridged = lab.next("call.bridged", { uuid: caller.uuid });
    await caller.hears("Please hold");
    const agentLeft = lab.next("call.hangup", { uuid: (await bridged).other });
    await prints(/bridged/);
    caller.hangup();
    await agentLeft;
    expect(output.stderr).toBe("");
  });

  test("the call centre apologises when no agent picks up", async () => {
    const { output } = await run("call-centre", { ...agent("busy"), MAX_WAIT_SECS: "1" });
    const caller = call();
    await caller.hears("Nobody is free");
    expect(await caller.ended()).toBe("NORMAL_CLEARING");
    expect(output.stderr).toBe("");
  });
});

describe.skipIf(!onRealSwitch || !hasSipp)(
  "an outside caller (skipped without CALLWIRE_TEST_SWITCH and sipp)",
  () => {
    const ONE_CALL = { succeeded: 1, failed: 0 };

    test("reaches each branch of the menu", async () => {
      const { output } = await run("ivr");
      const played = [];
      const events = lab.commander.rawEvents();
      onTestFinished(() => void events.return());
      void (async () => {
        for await (const event of events) played.push(event.get("Application-Data") ?? "");
      })();
      for (const [keys, branch] of Object.entries({ 1: /nine to five/, 2: /Harbour Road/ })) {
        expect(
          await sipp({ port: lab.sipPort, to: NUMBERS.acme, keys, keysAfterMs: 1500 }),
        ).toMatchObject(ONE_CALL);
        expect(played.findLast((audio) => /tts:|say:/.test(audio))).toMatch(branch);
      }
      expect(output.stderr).toBe("");
    });

    test("is joined to an agent", async () => {
      const { output, prints } = await run("call-centre", agent("answer"));
      const bridged = lab.next("call.bridged");
      expect(await sipp({ port: lab.sipPort, to: NUMBERS.acme, holdMs: 5000 })).toMatchObject(
        ONE_CALL,
      );
      await Promise.all([bridged, prints(/bridged/)]);
      expect(output.stderr).toBe("");
    });

    test("is sent away when no agent picks up", async () => {
      const { output, prints } = await run("call-centre", { ...agent("busy"), MAX_WAIT_SECS: "1" });
      expect(await sipp({ port: lab.sipPort, to: NUMBERS.acme })).toMatchObject(ONE_CALL);
      await prints(/timeout/);
      expect(output.stderr).toBe("");
    });
  },
);
