import { Dial, Hangup, Play } from "callwire";
import { describe, expect, onTestFinished, test } from "vitest";
import { eachHost } from "../support/hosts.js";
import { tone, useLab } from "../support/lab.js";
import { hearEachOther, openPhone } from "../support/phone/index.js";

const lab = useLab();

async function registered(user: string, onCall?: (call) => unknown) {
  const phone = await openPhone(lab, { onCall });
  await phone.register(user);
  return phone;
}

/** Three phones of the user 2000, each of which rings until told otherwise. */
async function threePhones() {
  const phones = [];
  for (let count = 0; count < 3; count++)
    phones.push(await registered("2000", (call) => call.ring()));
  return () => Promise.all(phones.map((phone) => phone.nextCall()));
}

const allEnded = (calls) => Promise.all(calls.map((call) => call.ended()));

describe("a registered phone", () => {
  test.each(["2001", "user/2001"])("answers a dial to %s, and hears it", async (to) => {
    const phone = await registered("2001");
    const dial = new Dial({ to });
    expect(await lab.send(dial)).toEqual({
      uuid: dial.uuid,
      status: "answered",
      cause: null,
      sipStatus: 200,
      to,
    });
    const called = await phone.nextCall();
    lab.send(new Play({ uuid: dial.uuid, audio: tone(5000, 1000) })).catch(() => {});
    await called.hearsOnly(1000);
    await lab.send(new Hangup({ uuid: dial.uuid }));
    await called.ended();
  });

  eachHost(lab, "takes a transfer through the dialplan", async ({ takeCall }) => {
    const phone = await registered("2001");
    const { call, caller } = await takeCall();
    expect(await call.transfer("2001")).toMatchObject({ status: "answered", sipStatus: 200 });
    await hearEachOther(caller, await phone.nextCall());
  });

  test("is the `to` of a call to it, whatever its contact", async () => {
    await registered("2001");
    const placed = lab.next("call.initiated", { direction: "outbound" });
    await (await registered("2002")).call("2001", { from: "2002" });
    expect(await placed).toMatchObject({ from: "2002", to: "2001" });
    const listed = async () =>
      (await lab.commander.calls()).find((call) => call.direction === "outbound")?.to;
    await expect.poll(listed).toBe("2001");
  });

  test("that is not there fails the dial", async () => {
    const failure = { status: "failed", cause: "USER_NOT_REGISTERED", sipStatus: null };
    expect(await lab.send(new Dial({ to: "user/2002" }))).toMatchObject(failure);
    expect(await lab.send(new Dial({ to: "2002" }))).toMatchObject(failure);
    expect(await lab.send(new Dial({ to: "user/nobody" }))).toMatchObject({
      cause: "SUBSCRIBER_ABSENT",
    });
  });
});

describe("a user with three phones", () => {
  test.each([0, 1, 2])(
    "has all ring, and the result is the call of phone %i, which answers",
    async (index) => {
      const ringing = await threePhones();
      const dialled = lab.send(new Dial({ to: "user/2000", uuid: `chosen-${index}` }));
      const calls = await ringing();
      const [winner] = calls.splice(index, 1);
      winner.answer();
      const { uuid, ...outcome } = await dialled;
      expect(outcome).toEqual({ status: "answered", cause: null, sipStatus: 200, to: "user/2000" });
      await allEnded(calls);
      lab.send(new Play({ uuid, audio: tone(5000, 1000) })).catch(() => {});
      await winner.hearsOnly(1000);
      const initiated = lab.events.filter((event) => event.type === "call.initiated");
      expect(initiated.map((event) => event.to)).toEqual(["2000", "2000", "2000"]);
      expect(initiated.map((event) => event.uuid)).toContain(`chosen-${index}`);
    },
  );

  eachHost(
    lab,
    "takes a transfer on the one that answers last, after the others refuse",
    async ({ takeCall }) => {
      const ringing = await threePhones();
      const { call, caller } = await takeCall();
      await call.answer();
      const transferred = call.transfer("user/2000");
      const [first, second, third] = await ringing();
      first.refuse(486);
      third.refuse(480, { Reason: "Q.850;cause=16" });
      await caller.hearsOnly(440);
      second.answer();
      const { uuid, status } = await transferred;
      expect(status).toBe("answered");
      await hearEachOther(caller, second);
      await call.commander.call(uuid).hangup();
      await second.ended();
    },
  );

  test.each([
    ["an abort", "cancelled", ({ abort }) => abort.abort()],
    ["a hangup of the dial's id", "cancelled", ({ uuid }) => lab.send(new Hangup({ uuid }))],
    ["the timeout", "no_answer", () => {}],
  ])("has all stop ringing at %s", async (_, status, end) => {
    const ringing = await threePhones();
    const abort = new AbortController();
    const dial = new Dial({ to: "user/2000", timeoutMs: status === "no_answer" ? 1000 : 60_000 });
    const dialled = lab.send(dial, { signal: abort.signal });
    const calls = await ringing();
    await end({ abort, uuid: dial.uuid });
    expect(await dialled).toMatchObject({ uuid: dial.uuid, status, sipStatus: null });
    await allEnded(calls);
  });

  test.each([0, 2])("has the time limit end the call of phone %i", async (index) => {
    const ringing = await threePhones();
    const dialled = lab.send(new Dial({ to: "user/2000", timeLimitMs: 300 }));
    const winner = (await ringing())[index];
    winner.answer();
    expect(await lab.next("call.hangup", { uuid: (await dialled).uuid })).toMatchObject({
      cause: "ALLOTTED_TIMEOUT",
    });
    await winner.ended();
  });

  test.each([0, 1, 2])("is busy if phone %i is, and the others are off", async (busy) => {
    const ringing = await threePhones();
    const dialled = lab.send(new Dial({ to: "user/2000" }));
    for (const [index, call] of (await ringing()).entries())
      call.refuse(index === busy ? 486 : 503);
    expect(await dialled).toMatchObject({ status: "busy", cause: "USER_BUSY", sipStatus: 486 });
  });

  test("has all ring through the dialplan too", async () => {
    const ringing = await threePhones();
    const dial = new Dial({ to: "2000" });
    const dialled = lab.send(dial);
    const [first, second, third] = await ringing();
    second.answer();
    expect(await dialled).toMatchObject({ uuid: dial.uuid, status: "answered" });
    await allEnded([first, third]);
  });
});

describe("a refusal", () => {
  const STATUSES = {
    busy: [486, 600],
    no_answer: [408, 480, 487],
    rejected: [403, 433, 603, 607],
    failed: [404, 410, 484, 500, 502, 503, 604],
  };
  const REASONS = [undefined, 16, 17, 21, 27].map((cause) => cause && `Q.850;cause=${cause}`);

  test.each(["sip", "user/2001", "2001"])(
    "by way of %s has the status of its SIP response",
    async (route) => {
      let refusal = [];
      const phone = await registered("2001", (call) => call.refuse(...refusal));
      for (const [status, responses] of Object.entries(STATUSES)) {
        for (const sipStatus of responses) {
          for (const Reason of [...REASONS, 'SIP;cause=200;text="Call completed elsewhere"']) {
            refusal = [sipStatus, Reason ? { Reason } : {}];
            const result = await lab.send(new Dial({ to: route === "sip" ? phone.to : route }));
            expect(result, `${sipStatus} ${Reason}`).toMatchObject({ status, sipStatus });
          }
        }
      }
    },
  );

  eachHost(lab, "leaves a transferred caller where they were", async ({ takeCall }) => {
    const phone = await registered("2001", (call) =>
      call.refuse(480, { Reason: "Q.850;cause=16" }),
    );
    const { call, caller } = await takeCall();
    await call.answer();
    for (const to of [phone.to, "user/2001", "2001"]) {
      expect(await call.transfer(to)).toMatchObject({
        status: "no_answer",
        cause: "NORMAL_CLEARING",
        sipStatus: 480,
      });
    }
    call.play(tone(5000, 1000)).catch(() => {});
    await caller.hearsOnly(1000);
  });

  test.each([
    ["the dialplan's leg", "no_answer"],
    ["the dial's own leg", "cancelled"],
  ])("by a plain hangup of %s is %s", async (which, status) => {
    const parked = lab.next("call.parked", { to: "1001" });
    const dial = new Dial({ to: "1001" });
    const dialled = lab.send(dial);
    const { uuid } = await parked;
    await lab.send(new Hangup({ uuid: which === "the dialplan's leg" ? uuid : dial.uuid }));
    expect(await dialled).toMatchObject({ status, cause: "NORMAL_CLEARING", sipStatus: null });
  });

  test.each(["user/2001", "2001"])(
    "is not what another client's hangup of a dial to %s is taken for",
    async (to) => {
      const phone = await registered("2001", (call) => call.ring());
      const dial = new Dial({ to });
      const dialled = lab.send(dial);
      await phone.nextCall();
      await lab.api("uuid_kill", dial.uuid);
      expect(await dialled).toMatchObject({ status: "cancelled", sipStatus: null });
    },
  );
});

describe("a switch at its limit", () => {
  async function limit(setting: string, value: number) {
    const before = /\d+/.exec(await lab.api("fsctl", setting))[0];
    onTestFinished(async () => {
      await lab.api("fsctl", `${setting} ${before}`);
      // The switch reads its limit for each second as the second begins.
      const takesCalls = () => lab.send(new Dial({ to: lab.sip("busy") })).catch(() => undefined);
      await expect.poll(takesCalls).toMatchObject({ status: "busy" });
    });
    await lab.api("fsctl", `${setting} ${value}`);
  }

  const outcomeOf = (to: string) =>
    lab.send(new Dial({ to })).then(
      ({ status }) => status,
      ({ code }) => code,
    );

  test("of sessions per second refuses the dials beyond it as overloaded", async () => {
    const phone = await openPhone(lab);
    await limit("sps", 2);
    let outcomes = [];
    const burst = async () => {
      outcomes = await Promise.all(Array.from({ length: 8 }, () => outcomeOf(phone.to)));
      return outcomes;
    };
    await expect.poll(burst, { interval: 400 }).toContain("overloaded");
    expect(
      outcomes.filter((outcome) => outcome !== "answered" && outcome !== "overloaded"),
    ).toEqual([]);
  });

  test.each([
    ["user/2001", 0],
    ["2001", 0],
    ["2001", 1],
    ["2001", 2],
    ["itself", 1],
  ])("of sessions refuses a dial to %s as overloaded, with room for %i", async (to, room) => {
    const phone = await registered("2001");
    const sessions = async () =>
      Number(/^(\d+) session\(s\)( -|$)/m.exec(await lab.api("status"))[1]);
    await expect.poll(sessions).toBe(0);
    await lab.send(new Dial({ to: "null/x" }));
    await limit("max_sessions", 1 + room);
    expect(await outcomeOf(to === "itself" ? lab.sip("answer") : to)).toBe("overloaded");
    expect(phone.calls).toEqual([]);
    await expect.poll(sessions).toBe(1);
  });
});

test("an INVITE that is challenged, and goes no further, is no call", async () => {
  const reported = lab.commander.rawEvents();
  const credentials =
    'Digest username="2000", realm="127.0.0.1", nonce="x", uri="sip:7@127.0.0.1", response="00"';
  const phone = await openPhone(lab);
  await phone.call("7000", { headers: { "Proxy-Authorization": credentials } });
  for await (const event of reported) {
    if (event.get("Hangup-Cause") !== "WRONG_CALL_STATE") continue;
    expect(lab.typesOf(event.get("Unique-ID"))).toEqual([]);
    break;
  }
});
