import { writeFileSync } from "node:fs";
import { connect } from "callwire";
import { expect, onTestFinished, vi } from "vitest";
import { stderrLogger } from "../../src/log.js";
import { bin, startNode } from "./cli.js";
import { Lab } from "./lab.js";
import { startNats } from "./nats.js";
import { tapSwitch } from "./switch-tap.js";
import { NUMBERS, TENANT_TOKENS, twoTenants } from "./tenants.js";
import { startReceiver } from "./webhook-receiver.js";

/** For `expect.poll`: long enough for a loaded machine. */
export const PATIENTLY = { timeout: 60_000, interval: 50 };

/**
 * A daemon stops itself on SIGUSR2, so that a test knows when it is frozen, and that it is not
 * between checking its lease and the write that follows. No process can close that window.
 */
const FREEZER = `process.on("SIGUSR2", () =>
  process.stdout.write("frozen\\n", () => process.kill(process.pid, "SIGSTOP")))`;

/** Real switches if there are two, and otherwise simulators. */
export async function twoLabs() {
  const real = [process.env.CALLWIRE_TEST_SWITCH, process.env.CALLWIRE_TEST_SWITCH_2];
  const labs: Lab[] = [];
  for (const url of real) {
    vi.stubEnv("CALLWIRE_TEST_SWITCH", real.every(Boolean) ? url : "");
    const lab = await new Lab().start().finally(() => vi.unstubAllEnvs());
    onTestFinished(() => lab.reset().then(() => lab.stop()));
    labs.push(lab);
  }
  return labs;
}

export async function serve(name: string, config: string, listen = "127.0.0.1:0") {
  const args = ["--import", `data:text/javascript,${encodeURIComponent(FREEZER)}`, bin, "serve"];
  const { child, done, printed } = startNode([...args, "--config", config, "--listen", listen], {
    env: { CALLWIRE_LOG_LEVEL: "warn", CALLWIRE_SWITCH: "" },
  });
  onTestFinished(async ({ task }) => {
    child.kill("SIGKILL");
    if (task.result?.state === "fail")
      console.error(`The log of ${name} ends:\n${(await done).stderr.slice(-3000)}`);
  });
  const [url, host] = await printed(/ws:\/\/([^/]+)\S+/);
  /** As acme, unless another token is given. */
  const request = async (path: string, body?: object, headers = {}, token = TENANT_TOKENS.acme) => {
    const post = body && { method: "POST", body: JSON.stringify(body) };
    const response = await fetch(`http://${host}${path}`, {
      ...post,
      headers: { authorization: `Bearer ${token}`, ...headers },
    });
    return response.json();
  };
  return {
    name,
    config,
    url,
    child,
    done,
    request,
    command: (command: string, fields: object, token?: string) =>
      request(`/v1/commands/${command}`, fields, {}, token),
    switches: async () => (await request("/v1/switches", undefined, {}, TENANT_TOKENS.ops)).data,
    ready: async () => (await fetch(`http://${host}/readyz`)).ok,
    async freeze() {
      child.kill("SIGUSR2");
      await printed(/frozen/);
    },
    /** Every event in the journal that the token may see. `known` are those read from it before. */
    async journal(token?: string, known = []) {
      const events = [...known];
      for (;;) {
        const page = await request(
          `/v1/events?after=${events.at(-1)?.seq ?? 0}&limit=1000`,
          undefined,
          {},
          token,
        );
        if (!page.data) throw new Error(`${name} did not list events: ${JSON.stringify(page)}`);
        if (page.data.length === 0) return events;
        events.push(...page.data);
      }
    },
  };
}

export type DaemonProcess = Awaited<ReturnType<typeof serve>>;

/** NATS, two switches and three daemons, each the real binary, for the running test. */
export async function startClusterProcesses() {
  const [labs, nats, receiver] = [await twoLabs(), await startNats(), await startReceiver()];
  const taps = await Promise.all(labs.map((lab) => tapSwitch(lab.url)));
  const targets = labs.map((lab) => `sip:answer@127.0.0.1:${lab.sipPort}`);
  const tenants = twoTenants(labs[0], { webhook: receiver.config, dial: { allow: targets } });
  const daemons = await Promise.all(
    ["daemon-a", "daemon-b", "daemon-c"].map((name) => {
      const config = `${labs[0].folder}/${name}.json`;
      const switches = taps.map((tap) => tap.urlFor(name));
      writeFileSync(config, JSON.stringify({ nats: nats.url, switches, tenants }));
      return serve(name, config);
    }),
  );
  /** Waits until each of these daemons is ready, and sees both switches up. */
  const whole = async (members = daemons) => {
    for (const daemon of members) {
      await expect.poll(daemon.switches, PATIENTLY).toMatchObject([{ up: true }, { up: true }]);
      await expect.poll(daemon.ready, PATIENTLY).toBe(true);
    }
  };
  await whole();
  /** The outbound legs that these switches have really placed. */
  const placed = (on = labs) =>
    on
      .flatMap((lab) => lab.events)
      .filter((event) => event.type === "call.initiated" && event.direction === "outbound");
  return {
    labs,
    taps,
    nats,
    receiver,
    daemons,
    whole,
    placed,

    /**
     * Stops a daemon as a service manager would, and starts it again on the same port. Gives its
     * exit code.
     */
    async restart(index: number) {
      const { name, config, url, child, done } = daemons[index];
      child.kill("SIGTERM");
      const { code } = await done;
      daemons[index] = await serve(name, config, new URL(url).host);
      return code;
    },

    /** The one daemon that is connected to a switch. */
    async holderOf(index: number) {
      await expect.poll(taps[index].clients, PATIENTLY).toHaveLength(1);
      return daemons.find(({ name }) => name === taps[index].clients()[0]);
    },

    /** Acme's dial number `index`. It has its own caller name and idempotency key. */
    dial: (daemon: DaemonProcess, index: number) =>
      daemon.request(
        "/v1/commands/dial",
        { to: targets[index % targets.length], from: NUMBERS.acme, callerName: `call ${index}` },
        { "idempotency-key": `dial-${index}` },
      ),

    /** Ends a call on the switch itself, as its far end would. */
    async endAtSwitch(uuid: string) {
      const lab = labs.find((each) => each.typesOf(uuid).length > 0);
      await lab.commander.call(uuid).hangup();
    },

    /** Acme's RemoteCommander, on the first of these daemons, and every event that it has had. */
    async client(through: DaemonProcess[]) {
      const options = {
        token: TENANT_TOKENS.acme,
        logger: stderrLogger("silent"),
        connectTimeoutMs: 20_000,
      };
      const urls = through.map(({ url }) => url);
      const commander = await connect(urls, { ...options, heartbeatMs: 60_000, resumeMs: 60_000 });
      onTestFinished(() => commander.close());
      const seen = [];
      commander.onEvent((event) => seen.push(event));
      return { commander, seen };
    },
  };
}
