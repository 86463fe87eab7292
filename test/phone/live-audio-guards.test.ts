// What keeps live audio to its own call, and what a far end's hold does to it.
import { Dial, GetVariable } from "callwire";
import { expect, test, vi } from "vitest";
import { tapAliasOf } from "../../src/freeswitch/tap.js";
import { useLab } from "../support/lab.js";
import { callFromPhone } from "../support/phone/index.js";
import { mulawOf, startApplication } from "../support/stream-application.js";

const lab = useLab();

test.each(["all", "ALL", "aLl"])("a call named %s does not hear every call", async (uuid) => {
  await lab.send(new Dial({ to: "loopback/answer", uuid }));
  const call = lab.commander.call(uuid);
  await expect(call.openAudio()).rejects.toThrow("cannot be listened to by that id");
  await call.hangup();
});

test("no command can name a helper by the id that holds its port", async () => {
  const { uuid } = await callFromPhone(lab, "7000");
  const call = lab.commander.call(uuid);
  await call.answer();
  const audio = await call.openAudio();
  // The switch's list trails its channels.
  const helper = await vi.waitUntil(async () => {
    const { rows = [] } = JSON.parse(await lab.api("show", "channels as json"));
    return rows.find(({ name }) => name.startsWith("rtp/"))?.uuid;
  }, 15_000);
  const alias = tapAliasOf(Number(await lab.api("uuid_getvar", `${helper} local_port`)));

  expect(await lab.api("uuid_exists", alias)).toBe("true");
  expect(() => new Dial({ to: "+15550100", uuid: alias })).toThrow("must be a call id");
  expect(() => new GetVariable({ uuid: alias, name: "a" })).toThrow("must be a call id");
  await audio.close();
});

test("a stream starts on a call that its phone has on hold, and is heard afterwards", async () => {
  const { url, peers } = await startApplication();
  const caller = await callFromPhone(lab, "7000");
  const call = lab.commander.call(caller.uuid);
  await call.answer();
  await caller.hold(true);
  await call.streamStart({ url, protocol: "twilio" });
  await peers[0].nth("media", 5);
  peers[0].play(mulawOf(1000, 1000));
  await caller.hold(false);
  await caller.hears(1000);
  await call.streamStop();
});
