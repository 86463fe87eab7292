import { type ChildProcess, spawn } from "node:child_process";
import { existsSync, mkdtempSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";

const MISSING =
  "nats-server is not installed. Install it (apt-get install nats-server) and put it on the PATH.";
// Debian puts it in /usr/sbin, which is not on an ordinary user's PATH.
const executable = [...(process.env.PATH ?? "").split(delimiter), "/usr/sbin"]
  .map((folder) => join(folder, "nats-server"))
  .find((path) => existsSync(path));

/**
 * For `describe.skipIf(!hasNats)`. With CI set it is true regardless, so that the tests fail and do
 * not skip.
 */
export const hasNats = executable !== undefined || Boolean(process.env.CI);
if (!hasNats) process.stderr.write(`Skipping the tests that need NATS: ${MISSING}\n`);

const vitest = process.env.VITEST_WORKER_ID
  ? await import("vitest").catch(() => undefined)
  : undefined;
const open = new Set<() => Promise<void>>();
export const closeNatsServers = () => Promise.all([...open].map((close) => close()));
process.once("exit", closeNatsServers);

/**
 * Whether every thread of the process has stopped. Only Linux says, so elsewhere it is taken on
 * trust.
 */
function isFrozen(pid: number) {
  const threads = `/proc/${pid}/task`;
  if (!existsSync(threads)) return true;
  return readdirSync(threads).every((id) =>
    /^State:\s+T/m.test(readFileSync(join(threads, id, "status"), "utf8")),
  );
}

export interface NatsOptions {
  /** More arguments for nats-server. */
  args?: string[];
  jetstream?: boolean;
}

export type NatsServer = Awaited<ReturnType<typeof startNats>>;

/**
 * A private NATS server. It ends with the test that started it, or else with the file or the
 * process.
 */
export async function startNats({ args = [], jetstream = true }: NatsOptions = {}) {
  if (executable === undefined) throw new Error(MISSING);
  const folder = mkdtempSync(join(tmpdir(), "callwire-nats-"));
  let port = "-1";
  let child: ChildProcess | undefined;
  let exited: Promise<unknown> = Promise.resolve();

  /** Starts it again, on the same port and data. */
  async function start() {
    const storage = jetstream ? ["-js", "-sd", folder] : [];
    const server = spawn(
      executable as string,
      ["-a", "127.0.0.1", "-p", port, ...storage, ...args],
      {
        stdio: ["ignore", "ignore", "pipe"],
      },
    );
    child = server;
    exited = new Promise((resolve) => server.once("close", resolve));
    let log = "";
    await new Promise<void>((resolve, reject) => {
      server.once("error", reject);
      exited.then(() => reject(new Error(`nats-server did not start:\n${log}`)));
      server.stderr.on("data", (chunk) => {
        log = (log + chunk).slice(-20_000);
        const listening = /client connections on [\d.]+:(\d+)\s/.exec(log)?.[1];
        if (listening === undefined || !log.includes("Server is ready")) return;
        port = listening;
        resolve();
      });
    });
  }

  /** As a crash, unless given SIGINT. The data stays. */
  async function stop(signal: NodeJS.Signals = "SIGKILL") {
    child?.kill(signal);
    await exited;
  }

  /** It can go on answering for a moment after the signal, so this waits until it cannot. */
  async function freeze() {
    child?.kill("SIGSTOP");
    do await delay(5);
    while (!isFrozen(child?.pid as number));
  }

  /** Stops it and deletes its data. */
  async function close() {
    open.delete(close);
    const stopped = stop();
    rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
    await stopped;
  }

  open.add(close);
  try {
    vitest?.onTestFinished(close);
  } catch {
    // Not inside a test.
  }
  await start();
  return {
    url: `nats://127.0.0.1:${port}`,
    folder,
    start,
    stop,
    freeze,
    thaw: () => child?.kill("SIGCONT"),
    close,
  };
}
