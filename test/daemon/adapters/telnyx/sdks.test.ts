// One call through each generation of the Node SDK, driven by webhooks whose signatures it checks.

import { once } from "node:events";
import { createServer } from "node:http";
import { createRequire } from "node:module";
import { text } from "node:stream/consumers";
import { expect, onTestFinished, test } from "vitest";
import { useLab } from "../../../support/lab.js";
import { startTelnyx } from "../../../support/telnyx.js";
import { NUMBERS, TENANT_TOKENS } from "../../../support/tenants.js";
import { WEBHOOK_SECRET } from "../../../support/webhook-receiver.js";

const lab = useLab();
const SPEECH = { payload: "Hi", voice: "female", language: "en-US" };

function oldSdk({ daemon, publicKey }) {
  const telnyx = createRequire(import.meta.url)("telnyx-1")(TENANT_TOKENS.acme);
  telnyx.setHost("127.0.0.1", daemon.port, "http");
  const call = (call_control_id: string) => new telnyx.Call({ call_control_id });
  return {
    // Applications of this generation verify the body as they write it again, after Express has
    // parsed it.
    verify: async (body: string, headers) =>
      telnyx.webhooks.constructEvent(
        JSON.stringify(JSON.parse(body), null, 2),
        headers["telnyx-signature-ed25519"],
        headers["telnyx-timestamp"],
        publicKey,
      ),
    answer: (id: string) => call(id).answer(),
    speak: (id: string) => call(id).speak(SPEECH),
    hangup: (id: string) => call(id).hangup(),
    status: (id: string) => telnyx.calls.retrieve(id),
  };
}

function currentSdk({ client }) {
  return {
    verify: async (body: string, headers) => client.webhooks.unwrap(body, { headers }),
    answer: (id: string) => client.calls.actions.answer(id, {}),
    speak: (id: string) => client.calls.actions.speak(id, SPEECH),
    hangup: (id: string) => client.calls.actions.hangup(id, {}),
    status: (id: string) => client.calls.retrieveStatus(id),
  };
}

test.each([
  ["1.x", oldSdk],
  ["7.x", currentSdk],
])("telnyx %s answers, speaks and hangs up", async (_version, open) => {
  const server = createServer();
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  const url = `http://127.0.0.1:${(server.address() as { port: number }).port}/`;
  const webhook = { url, secret: WEBHOOK_SECRET, format: "telnyx" };
  const sdk = open(await startTelnyx(lab, { tenant: { webhook } }));
  const steps = {
    "call.initiated": sdk.answer,
    "call.answered": sdk.speak,
    "call.speak.ended": sdk.hangup,
  };

  const types = [];
  const ended = new Promise<string>((resolve, reject) => {
    async function handle(request) {
      const body = await text(request);
      const { data } = await sdk.verify(body, request.headers);
      await expect(sdk.verify(body.replace("call.", "fake."), request.headers)).rejects.toThrow();
      types.push(data.event_type);
      await steps[data.event_type]?.(data.payload.call_control_id);
      if (data.event_type === "call.hangup") resolve(data.payload.call_control_id);
    }
    server.on("request", (request, response) => handle(request).then(() => response.end(), reject));
  });
  const uuid = crypto.randomUUID();
  const dialled = await lab.commander.call(uuid).dial({ to: lab.sip(NUMBERS.acme), uuid });
  expect(dialled.status).toBe("answered");
  expect((await sdk.status(await ended)).data.is_alive).toBe(false);
  expect(types).toEqual(
    ["initiated", "answered", "speak.started", "speak.ended", "hangup"].map((end) => `call.${end}`),
  );
});
