// A tenant's everyday calls, through a lone daemon and through a daemon that holds no switch.

import { connect, Dial } from "callwire";
import { describe, expect, onTestFinished, test } from "vitest";
import { startApi } from "../daemon/http/client.js";
import { BACKENDS, lastingStore } from "../support/backends.js";
import { startDaemon } from "../support/daemon.js";
import { nextEvent, onRealSwitch, useLab } from "../support/lab.js";
import { callFromPhone, HOLD_MUSIC, hearEachOther, openPhone } from "../support/phone/index.js";
import { NUMBERS, TENANT_TOKENS, twoTenants } from "../support/tenants.js";

const lab = useLab();
const [CUSTOMER, AGENT, BOSS, STRANGER] = [600, 1500, 1000, 2000];
const rings = { onCall: (call) => call.ring() };

/** Checks whom the switch has dialled. The simulator's INVITEs have no `To`. */
async function expectDialled(call, to: string) {
  await expect.poll(() => lab.events).toContainEqual(expect.objectContaining({ to }));
  if (onRealSwitch) expect(call.header("To")).toContain(`sip:${to}@`);
}

describe.each(BACKENDS)("on %s", (backend) => {
  async function start(acmeConfig = {}) {
    const config = { tenants: twoTenants(lab, acmeConfig), ...(await lastingStore(lab, backend)) };
    if (backend === "nats") await startDaemon(lab, config);
    const api = await startApi(lab, config);
    const [ops, acme] = [await api.remote(), await api.remote({ token: TENANT_TOKENS.acme })];
    /** An answered caller who talks at `pitch` all the while. */
    async function caller(pitch: number, to = NUMBERS.acme) {
      const parked = nextEvent(ops, "call.parked", { to });
      const phone = await callFromPhone(lab, to);
      await parked;
      await ops.call(phone.uuid).answer();
      await phone.answered();
      phone.talk(pitch);
      return phone;
    }
    return { api, ops, acme, caller };
  }

  test("a supervision lasts through the tenant's own bridges, and ends at another's", async () => {
    const { ops, acme, caller } = await start();
    const [customer, agent, boss] = [
      await caller(CUSTOMER),
      await caller(AGENT),
      await caller(BOSS),
    ];
    const stranger = await caller(STRANGER, NUMBERS.zenith);
    await acme.call(boss.uuid).supervise({ other: agent.uuid, mode: "whisper" });
    await acme.call(customer.uuid).bridge(agent.uuid);
    await Promise.all([
      boss.hearsOnly(CUSTOMER, AGENT),
      agent.hearsOnly(CUSTOMER, BOSS),
      customer.hearsOnly(AGENT),
    ]);

    // The daemon has no part in this bridge, as in one that a phone makes.
    await lab.commander.call(stranger.uuid).bridge(agent.uuid);
    await Promise.all([boss.hearsOnly(), agent.hearsOnly(STRANGER)]);
    await ops.call(boss.uuid).supervise({ other: agent.uuid, mode: "listen" });
    await boss.hearsOnly(STRANGER, AGENT);
  });

  test("a supervisor does not follow a caller whom a phone transfers away", async () => {
    const { acme, caller } = await start();
    const extension = await openPhone(lab);
    await extension.register("2002");
    const [customer, agent, boss] = [
      await caller(CUSTOMER),
      await caller(AGENT),
      await caller(BOSS),
    ];
    await acme.call(customer.uuid).bridge(agent.uuid);
    await acme.call(boss.uuid).supervise({ other: customer.uuid, mode: "listen" });
    await agent.refer("2002");
    (await extension.nextCall()).talk(STRANGER);
    await customer.hearsOnly(STRANGER);
    await boss.hearsOnly();
  });

  test("a member is held apart from its room, and comes back", async () => {
    const { acme, caller } = await start();
    const [customer, agent] = [await caller(CUSTOMER), await caller(AGENT)];
    for (const { uuid } of [customer, agent]) await acme.call(uuid).conferenceJoin("case");
    await acme.call(customer.uuid).conferenceHold("case");
    await Promise.all([customer.hearsOnly(HOLD_MUSIC), agent.hearsOnly()]);
    await acme.call(customer.uuid).conferenceUnhold("case");
    await hearEachOther(customer, agent);
  });

  test("a national number reaches the carrier with its country code", async () => {
    const { api } = await start({ country: "US" });
    const carrier = await openPhone(lab, { carrier: true });
    const { body } = await api.post(
      "dial",
      { to: "(415) 555-0142" },
      { token: TENANT_TOKENS.acme },
    );
    expect(body.result).toMatchObject({ status: "answered", to: "+14155550142" });
    await expectDialled(await carrier.nextCall(), "+14155550142");
  });

  test("a ring group runs over HTTP, and the call log finds each leg by its number", async () => {
    const { api } = await start();
    const token = TENANT_TOKENS.acme;
    const carrier = await openPhone(lab, { ...rings, carrier: true });
    const to = ["+14155550101", "+14155550102"];
    const dialled = api.post("dial", { to, strategy: "in_order" }, { token });
    (await carrier.nextCall()).refuse(486);
    (await carrier.nextCall()).answer();
    const { result } = (await dialled).body;
    expect(result).toMatchObject({ status: "answered", to: to[1] });
    await api.post("hangup", { uuid: result.uuid }, { token });

    const logged = async (number: string) => {
      const path = `/v1/calls?state=ended&number=${encodeURIComponent(number)}`;
      return (await api.request(path, { token })).body.data;
    };
    await expect.poll(() => logged(to[0])).toMatchObject([{ to: to[0], cause: "USER_BUSY" }]);
    await expect.poll(() => logged(to[1])).toMatchObject([{ to: to[1], uuid: result.uuid }]);
  });

  test("a hangup of a group's id cancels it after its first call has ended", async () => {
    const { api } = await start();
    const token = TENANT_TOKENS.acme;
    const carrier = await openPhone(lab, { ...rings, carrier: true });
    const [uuid, to] = [crypto.randomUUID(), ["+14155550101", "+14155550102", "+14155550103"]];
    const dialled = api.post("dial", { uuid, to, strategy: "in_order" }, { token });
    (await carrier.nextCall()).refuse(486);
    const second = await carrier.nextCall();
    const hangUp = (token: string) => api.post("hangup", { uuid }, { token });
    expect((await hangUp(TENANT_TOKENS.zenith)).body.code).toBe("no_such_call");
    expect((await hangUp(token)).body).toEqual({ result: {} });
    expect((await dialled).body.result).toMatchObject({ uuid, status: "cancelled" });
    await second.ended();
    expect(carrier.calls).toHaveLength(2);
    expect((await hangUp(token)).body.code).toBe("no_such_call");
  });
});

test("a Commander's own country reaches the carrier too, in the caller ID as well", async () => {
  const commander = await connect(lab.url, { country: "GB" });
  onTestFinished(() => commander.close());
  const carrier = await openPhone(lab, { carrier: true });
  await commander.send(
    new Dial({ to: "020 7946 0958", from: "020 7946 0001", gateway: "carrier" }),
  );
  const call = await carrier.nextCall();
  await expectDialled(call, "+442079460958");
  expect(`${call.header("From")} ${call.header("Remote-Party-ID")}`).toContain("+442079460001");
});
