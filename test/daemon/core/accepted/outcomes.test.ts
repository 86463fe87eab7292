// Kills real daemons while they run commands that they have accepted.

import { writeFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { lastingStore } from "../../../support/backends.js";
import { PATIENTLY, serve } from "../../../support/cluster-processes.js";
import { TOKENS } from "../../../support/daemon.js";
import { tone, useLab } from "../../../support/lab.js";
import { hasNats } from "../../../support/nats.js";
import { TENANT_TOKENS, twoTenants } from "../../../support/tenants.js";
import { startReceiver } from "../../../support/webhook-receiver.js";

const lab = useLab();
const ASYNC = { prefer: "respond-async" };
const LONG = tone(120_000);
const KEY_WAITS = { firstDigitMs: 120_000, interDigitMs: 120_000 };

type Victim = "a standalone daemon" | "the entry" | "the holder" | "the entry that is the holder";

/** Starts the daemons. `crash` kills the victim, and gives a daemon that is ready. */
async function start(victim: Victim, acme = {}) {
  const alone = victim === "a standalone daemon";
  const config = `${lab.folder}/${crypto.randomUUID()}.json`;
  const store = await lastingStore(lab, alone ? "sqlite" : "nats");
  const tenants = twoTenants(lab, acme);
  writeFileSync(config, JSON.stringify({ ...store, switches: [lab.url], tenants }));
  const ready = async (name: string) => {
    const daemon = await serve(name, config);
    await expect.poll(daemon.ready, PATIENTLY).toBe(true);
    return daemon;
  };
  // The first to start finds the switch's lease free.
  const holder = await ready("first");
  const other = alone ? undefined : await ready("second");
  const entry = victim === "the entry" || victim === "the holder" ? other : holder;
  const [killed, survivor] = victim === "the entry" ? [other, holder] : [holder, other];
  return {
    entry,
    async crash(signal: NodeJS.Signals = "SIGKILL", meanwhile = async () => {}) {
      killed.child.kill(signal);
      await killed.done;
      await meanwhile();
      if (alone) return ready("restarted");
      // A call that begins now is seen only once a living daemon holds the switch.
      const { uuid } = await lab.call();
      const known = () => survivor.request(`/v1/calls/${uuid}`, undefined, {}, TOKENS.ops);
      await expect.poll(known, PATIENTLY).toMatchObject({ uuid });
      return survivor;
    },
  };
}

const submit = (daemon, name: string, fields: object, headers = {}) =>
  daemon.request(`/v1/commands/${name}`, fields, { ...ASYNC, ...headers }, TOKENS.ops);
/** What has been read of each daemon's journal, so that a poll asks only for what is new. */
const journals = new WeakMap();

async function eventsOf(daemon, type: string) {
  const events = await daemon.journal(TOKENS.ops, journals.get(daemon));
  journals.set(daemon, events);
  return events.filter((event) => event.type === type);
}

const until = (check: () => unknown) => expect.poll(check, PATIENTLY).toBeTruthy();

async function outcomeOf(daemon, { commandId }) {
  const find = async () =>
    (await eventsOf(daemon, "command.completed")).find((event) => event.commandId === commandId);
  await until(find);
  const { result, error } = await find();
  return result ?? error.code;
}

const heard = (daemon, type: string, uuid: string) =>
  until(async () => (await eventsOf(daemon, type)).some((event) => event.uuid === uuid));

/**
 * A command is taken up a moment after its daemon is found dead, and says nothing then. But they
 * are taken up in the order sent, so the outcome of a later one shows that it has been.
 */
async function lastCommand(daemon) {
  const { uuid } = await lab.call();
  const receipt = await submit(daemon, "play", { uuid, audio: LONG });
  await heard(daemon, "playback.started", uuid);
  return { receipt, end: async () => void (await lab.api("uuid_kill", uuid)) };
}

const VICTIMS: Victim[] = hasNats
  ? ["a standalone daemon", "the entry", "the holder", "the entry that is the holder"]
  : ["a standalone daemon"];

describe.each(VICTIMS)("after kill -9 of %s", (victim) => {
  test("each accepted command has one outcome, and the real one if it still runs", async () => {
    const { entry, crash } = await start(victim);
    const calls = [];
    while (calls.length < 7) calls.push((await lab.call()).uuid);
    const [playing, stopped, entering, prompted, transferred, ...busy] = calls;
    const key = { "idempotency-key": "k" };
    const entryFields = { uuid: entering, ...KEY_WAITS };
    const ringing = async (name: string, fields: object) => {
      const to = `8${Date.now()}`;
      const parked = lab.next("call.parked", { to });
      const receipt = await submit(entry, name, { ...fields, to: lab.sip(to) });
      return { receipt, phone: (await parked).uuid };
    };
    const long = {
      play: await submit(entry, "play", { uuid: playing, audio: [LONG, tone(120_000, 500)] }),
      queued: await submit(entry, "play", { uuid: playing, audio: tone(100) }),
      forever: await submit(entry, "play", { uuid: stopped, audio: LONG, loops: "forever" }),
      entry: await submit(entry, "gather", entryFields, key),
      prompt: await submit(entry, "gather", { uuid: prompted, audio: LONG, max: 1, ...KEY_WAITS }),
    };
    const early = await ringing("dial", {});
    const late = await ringing("dial", {});
    const refused = await ringing("dial", {});
    const transfer = await ringing("transfer", { uuid: transferred });
    await lab.press(entering, "1");
    await heard(entry, "dtmf.received", entering);
    for (const uuid of [playing, stopped, prompted]) await heard(entry, "playback.started", uuid);
    const last = await lastCommand(entry);

    // The load: each command has a key, by which one whose answer is lost is asked after.
    const [receipts, cut] = [[], []];
    let sent = 0;
    let loading = true;
    const load = async (_: unknown, worker: number) => {
      while (loading) {
        const index = sent++;
        const uuid = busy[worker % busy.length];
        const [name, fields] =
          index % 8 === 0
            ? ["play", { uuid, audio: tone(20, 300 + index) }]
            : index % 8 === 1
              ? ["api", { command: "uptime" }]
              : ["get_variable", { uuid, name: "v" }];
        const request = [name, fields, { "idempotency-key": `load ${index}` }] as const;
        const answer = await submit(entry, ...request).catch(() => ({}));
        if (answer.commandId) receipts.push(answer);
        else return void cut.push(request);
      }
    };
    const workers = Promise.all(Array.from({ length: 12 }, load));
    await until(() => receipts.length >= 150);
    const daemon = await crash("SIGKILL", async () => {
      loading = false;
      await lab.commander.call(early.phone).answer();
      await last.end();
    });
    await workers;
    const unanswered = [];
    for (const request of cut) {
      const answer = await submit(daemon, ...request);
      (answer.commandId ? receipts : unanswered).push(answer);
    }

    await outcomeOf(daemon, last.receipt);
    expect(await submit(daemon, "gather", entryFields, key)).toEqual(long.entry);
    await lab.press(entering, "2#");
    await lab.press(prompted, "7");
    await lab.api("uuid_break", playing);
    await daemon.command("stop", { uuid: stopped }, TOKENS.ops);
    for (const { phone } of [late, transfer]) await lab.commander.call(phone).answer();
    await lab.api("uuid_kill", `${refused.phone} USER_BUSY`);

    const outcome = (receipt) => outcomeOf(daemon, receipt);
    expect(await outcome(long.play)).toEqual({ status: "stopped" });
    expect(await outcome(long.queued)).toEqual({ status: "completed" });
    expect(await outcome(long.forever)).toEqual({ status: "stopped" });
    // Only a holder that has lived on can be sure that it heard every key.
    const whole = victim === "the entry" ? { status: "valid", digits: "12" } : undefined;
    expect(await outcome(long.entry)).toEqual(whole ?? "outcome_unknown");
    expect(await outcome(long.prompt)).toEqual({ status: "valid", digits: "7" });
    await heard(daemon, "playback.ended", prompted);
    for (const { receipt } of [early, late, transfer])
      expect(await outcome(receipt)).toMatchObject({ status: "answered", sipStatus: 200 });
    await heard(daemon, "call.bridged", transferred);
    expect(await outcome(refused.receipt)).toMatchObject({ status: "busy", sipStatus: 486 });
    const repeat = await daemon.request("/v1/commands/gather", entryFields, key, TOKENS.ops);
    expect(repeat).toMatchObject(whole ? { result: whole } : { code: "outcome_unknown" });

    const named = [early, late, refused, transfer, last].map(({ receipt }) => receipt);
    const accepted = [...receipts, ...named, ...Object.values(long)].map((one) => one.commandId);
    const closed = async () =>
      (await eventsOf(daemon, "command.completed")).map(({ commandId }) => commandId);
    const missing = async () => closed().then((ids) => accepted.filter((id) => !ids.includes(id)));
    await expect.poll(missing, PATIENTLY).toEqual([]);
    const ids = await closed();
    expect(new Set(ids).size).toBe(ids.length);
    // A command whose 202 was lost with the daemon has an outcome too, which its repeat was given.
    expect(ids.length - accepted.length).toBeLessThanOrEqual(unanswered.length);
    const started = lab.events
      .filter((event) => event.type === "playback.started" && event.uuid !== transferred)
      .map((event) => `${event.uuid} ${event.audio}`);
    expect(new Set(started).size).toBe(started.length);
  }, 120_000);
});

test.each(["SIGKILL", "SIGTERM"] as const)(
  "after %s, Telnyx's closing webhooks come, and what nobody saw end is unknown",
  async (signal) => {
    const receiver = await startReceiver();
    const webhook = { ...receiver.config, format: "telnyx" };
    const { entry, crash } = await start("a standalone daemon", { webhook });
    const dial = async () =>
      (await entry.command("dial", { to: `sip:answer@127.0.0.1:${lab.sipPort}` })).result.uuid;
    const [gathering, speaking, gone] = [await dial(), await dial(), await dial()];
    const act = (uuid: string, action: string, body: object) =>
      entry.request(`/v2/calls/${uuid}/actions/${action}`, body, {}, TENANT_TOKENS.acme);
    const gather = { gather_id: "g1", initial_timeout_millis: 120_000, client_state: btoa("s") };
    await act(gathering, "gather", { ...gather, maximum_digits: 1 });
    const payload = "This sentence takes a while to say. ".repeat(20);
    await act(speaking, "speak", { payload, voice: "female", language: "en-US" });
    await act(gone, "gather", { ...gather, gather_id: "g2" });
    await heard(entry, "playback.started", speaking);
    const last = await lastCommand(entry);

    const daemon = await crash(signal, async () => {
      await lab.api("uuid_kill", gone);
      await last.end();
    });
    expect(await outcomeOf(daemon, last.receipt)).toBe("outcome_unknown");
    await lab.press(gathering, "4");
    await lab.api("uuid_kill", speaking);
    const closing = () =>
      new Map(
        receiver.events
          .filter(({ data }) => /^call\.(gather|speak)\.(ended|failed)/.test(data.event_type))
          .map(({ data }) => [data.id, { type: data.event_type, ...data.payload }]),
      );
    await receiver.until(() => closing().size >= 3);
    const of = (uuid: string) =>
      [...closing().values()].filter(({ call_control_id }) => call_control_id === uuid);
    expect(of(gathering)).toMatchObject([
      { status: "valid", digits: "4", gather_id: "g1", client_state: btoa("s") },
    ]);
    expect(of(speaking)).toMatchObject([{ type: "call.speak.ended", status: "call_hangup" }]);
    expect(of(gone)).toMatchObject([{ status: "cancelled", gather_id: "g2" }]);
  },
  120_000,
);
