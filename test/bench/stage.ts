import { type ChildProcess, type SpawnOptions, spawn } from "node:child_process";
import { createHash, randomUUID } from "node:crypto";
import { once } from "node:events";
import { closeSync, mkdtempSync, openSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import { BareSocket } from "./bare-socket.js";
import { bin, callwire } from "./built.js";

/** What each call's variable `v` holds, so that every answer can be checked. */
export const VALUE = "42";

/** The switch, calls and processes of one row. All that it starts is ended by `clear`. */
export class Stage {
  url!: URL;
  /** Places calls and presses keys. It subscribes to nothing. */
  control!: BareSocket;
  readonly #undo: (() => unknown)[] = [];

  /** On the given switch, or else on a simulator in a process of its own. */
  async open(realSwitch?: string) {
    this.url = new URL(
      realSwitch ??
        JSON.parse((await this.start([bin, "simulate", "--port", "0", "--json"])).line).url,
    );
    this.control = await BareSocket.open(this.url);
    this.defer(() => this.control.close());
    return this;
  }

  /** As CONTRIBUTING.md sets a lab switch up. */
  get sipPort() {
    return Number(this.url.port) - 2961;
  }

  defer(undo: () => unknown) {
    this.#undo.push(undo);
  }

  async clear() {
    while (this.#undo.length > 0) await this.#undo.pop()();
  }

  /** Runs Node, and waits for its first line of output. */
  async start(args: string[], options: SpawnOptions = {}) {
    const child = spawn(process.execPath, args, { stdio: ["pipe", "pipe", "inherit"], ...options });
    this.defer(() => stop(child));
    for await (const line of createInterface(child.stdout)) return { child, line };
    throw new Error(`node ${args.join(" ")} ended before it was ready.`);
  }

  /**
   * Places a SIP call from the switch to itself, and gives its outbound leg: answered, parked and
   * receiving audio.
   */
  async call() {
    const uuid = randomUUID();
    const to = `sofia/lab/answer@127.0.0.1:${this.sipPort}`;
    const reply = await this.control.ask(
      `api originate {origination_uuid=${uuid},v=${VALUE}}${to} &park()`,
    );
    if (!reply.startsWith("+OK")) throw new Error(`The switch did not call ${to}: ${reply}`);
    this.defer(() => this.control.ask(`api uuid_kill ${uuid}`));
    return uuid;
  }

  /**
   * `callwire serve` in its own process, with its journal on disk and its log, at the default
   * level, in a file.
   */
  async daemon(tenant: object = { operator: true }, settings: object = {}, others: object = {}) {
    const folder = mkdtempSync(join(tmpdir(), "callwire-bench-"));
    this.defer(() => rmSync(folder, { recursive: true, force: true }));
    const token = randomUUID();
    const tenants = {
      bench: { tokens: [`sha256:${createHash("sha256").update(token).digest("hex")}`], ...tenant },
      ...others,
    };
    const config = join(folder, "callwire.json");
    writeFileSync(
      config,
      JSON.stringify({
        listen: "127.0.0.1:0",
        switches: [this.url.href],
        ...settings,
        tenants: { ...tenants, ...Object(settings).tenants },
      }),
    );
    const log = openSync(join(folder, "log"), "w");
    const probe = new URL("usage-probe.js", import.meta.url).href;
    const { child, line } = await this.start(
      ["--import", probe, bin, "serve", "--config", config],
      {
        stdio: ["ignore", "pipe", log, "ipc"],
      },
    ).finally(() => closeSync(log));
    const url = /ws:\S+/.exec(line)[0] as `ws://${string}`;
    const commander = await callwire.connect(url, { token });
    this.defer(() => commander.close());
    return {
      url,
      commander,
      token,
      pid: child.pid,
      origin: `http://${/ws:\/\/([^/]+)/.exec(line)[1]}`,
      log: () => readFileSync(join(folder, "log"), "utf8"),
      async usage(): Promise<{ cpuMs: number; peakMb: number }> {
        child.send("usage");
        return (await once(child, "message"))[0];
      },
      async stop() {
        await commander.close();
        await stop(child);
      },
    };
  }
}

async function stop(child: ChildProcess) {
  if (child.exitCode !== null || child.signalCode !== null) return;
  child.kill();
  await once(child, "exit");
}

/**
 * A call reads audio, and an idle socket looks for events, every 20 ms. This keeps samples out of
 * step with both.
 */
export const randomPhase = () => sleep(2 + Math.random() * 20);

export function expectValue(value: unknown) {
  if (value !== VALUE)
    throw new Error(`A variable that holds ${VALUE} was read as ${JSON.stringify(value)}.`);
}
