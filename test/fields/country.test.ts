import { Command, connect, Dial, fields, listen } from "callwire";
import { FakeCommander } from "callwire/testing";
import { describe, expect, test } from "vitest";
import { startApi } from "../daemon/http/client.js";
import { BACKENDS, lastingStore } from "../support/backends.js";
import { startNode } from "../support/cli.js";
import { TOKENS } from "../support/daemon.js";
import { useLab } from "../support/lab.js";
import { twoTenants } from "../support/tenants.js";

const lab = useLab();

// This needs a process of its own, since other tests set a country.
test("in a program that sets no country, the constructor refuses a formatted number", async () => {
  const program = `
    import assert from "node:assert";
    import { Dial } from "callwire";
    import { FakeCommander } from "callwire/testing";
    assert.throws(() => new Dial({ to: "(415) 555-0142" }), /"to" is ambiguous/);
    const [fake, dial] = [new FakeCommander(), new Dial({ to: "4155550142" })];
    await fake.send(dial);
    assert.strictEqual(fake.sent[0], dial);`;
  const { done } = startNode(["--input-type=module", "-e", program]);
  expect(await done).toMatchObject({ code: 0, stderr: "" });
});

test.each([
  ["US", "(415) 555-0142", "+14155550142"],
  ["US", "4155550142", "+14155550142"],
  ["US", "1-415-555-0142", "+14155550142"],
  ["US", "011442079460958", "+442079460958"],
  ["gb", "020 7946 0958", "+442079460958"],
  ["GB", "02079460958", "+442079460958"],
  ["GB", "+1 415 555 0142", "+14155550142"],
  ["IT", "02 3661 8300", "+390236618300"],
  ["US", "911", "911"],
  ["US", "*97", "*97"],
  ["US", "5550142", "5550142"],
  ["DE", "030123", "030123"],
  ["DE", "3012345678", "3012345678"],
  ["US", "sip:4155550142@pbx.example.com", "sip:4155550142@pbx.example.com"],
])("in %s, %s is dialled as %s", async (country, to, dialled) => {
  const fake = new FakeCommander({ country });
  const dial = new Dial({ to });
  await fake.send(dial);
  await fake.call("a").transfer(to);
  expect(fake.sent).toMatchObject([{ to: dialled, uuid: dial.uuid }, { to: dialled }]);
});

test("each Commander reads a number in its own country, and one with none refuses it", async () => {
  const [us, au, none] = ["US", "AU", undefined].map((country) => new FakeCommander({ country }));
  const dial = new Dial({ to: "(415) 555-0142", from: "415 555 0199" });
  await us.send(dial);
  await au.send(dial);
  expect(us.sent).toMatchObject([{ to: "+14155550142", from: "+14155550199" }]);
  expect(au.sent).toMatchObject([{ to: "+614155550142" }]);
  await expect(none.send(dial)).rejects.toMatchObject({ code: "invalid_command", field: "to" });
  await expect(us.send(new Dial({ to: "555-0142" }))).rejects.toThrow(/not a phone number in US/);
  expect(() => Command.render(dial)).toThrow(/ambiguous/);
  expect(fields.phoneNumber.safeParse("(415) 555-0142").success).toBe(false);
});

test.each(["UK", "USA", "", 44])("the country %j is refused", async (country) => {
  const fault = { code: "invalid_command", field: "country" };
  await expect(connect(lab.url, { country })).rejects.toMatchObject(fault);
  await expect(listen({ port: 0, country }, () => {})).rejects.toMatchObject(fault);
});

describe.each(BACKENDS)("through a daemon on %s", (backend) => {
  test("a tenant's rules see the number as it is read in that tenant's country", async () => {
    const tenants = twoTenants(lab, { country: "us" });
    const daemon = await startApi(lab, { ...(await lastingStore(lab, backend)), tenants });
    const dialled = [];
    daemon.use(async ({ command }) => {
      dialled.push(command.to);
      return { uuid: command.uuid, status: "busy", cause: "USER_BUSY", sipStatus: 486 };
    });
    const dial = async (to, token = TOKENS.acme) =>
      (await daemon.post("dial", { to }, { token })).body;
    expect(await dial("(415) 555-0142")).toMatchObject({ result: { status: "busy" } });
    await (await daemon.rpc(TOKENS.acme)).call("dial", { to: "415.555.0143" });
    await (await daemon.remote({ token: TOKENS.acme })).send(new Dial({ to: "4155550144" }));
    expect(dialled).toEqual(["+14155550142", "+14155550143", "+14155550144"]);

    expect((await dial("9005550142")).detail).toContain("deny list");
    expect((await dial("011 44 20 7946 0958")).detail).toContain("allow list");
    expect((await dial("(415) 555-0142", "zenith-token")).detail).toContain("ambiguous");
  });
});
