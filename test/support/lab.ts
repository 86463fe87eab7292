import { randomInt } from "node:crypto";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import {
  Answer,
  Api,
  type CallEvent,
  connect,
  Dial,
  type SocketCommander,
  type SocketOptions,
} from "callwire";
import { Simulator } from "callwire/testing";
import { afterAll, afterEach, beforeAll } from "vitest";

/**
 * Whether the suite is running on a real FreeSWITCH. CONTRIBUTING.md says how that switch is set
 * up.
 */
export const onRealSwitch = Boolean(process.env.CALLWIRE_TEST_SWITCH);

/** A tone of this length. */
export const tone = (ms: number, hertz = 440) => `tone_stream://%(${ms},0,${hertz})`;

const PORTS_PER_WORKER = 500;
const FIRST_PORT = 20_000 + (Number(process.env.VITEST_POOL_ID ?? 0) % 24) * PORTS_PER_WORKER;
/** Ports are given this far apart, because `sipp` also takes those just above its own. */
const PORT_STEP = 7;
let portsGiven = randomInt(PORTS_PER_WORKER);

/**
 * A TCP port that stays free until the test uses it. The system could give one of its own choosing
 * to another worker meanwhile, so each worker has a range below those.
 */
export async function freePort() {
  for (let tries = 0; tries < PORTS_PER_WORKER; tries++) {
    const port = FIRST_PORT + ((portsGiven++ * PORT_STEP) % PORTS_PER_WORKER);
    const server = createServer().listen(port, "127.0.0.1");
    const isFree = await once(server, "listening").catch(() => false);
    await new Promise((resolve) => server.close(resolve));
    if (isFree) return port;
  }
  throw new Error(`None of the ${PORTS_PER_WORKER} ports from ${FIRST_PORT} is free.`);
}

/** The next event that matches. Call it before doing what causes the event. */
export function nextEvent<T extends CallEvent["type"]>(
  source: Pick<SocketCommander, "onEvent">,
  type: T,
  fields: { [field: string]: unknown } = {},
) {
  return new Promise<CallEvent<T>>((resolve) => {
    const stop = source.onEvent((event) => {
      if (
        event.type !== type ||
        Object.entries(fields).some(([key, value]) => event[key] !== value)
      )
        return;
      stop();
      resolve(event as CallEvent<T>);
    });
  });
}

let calls = 0;

/**
 * The switch under test, the simulator unless CALLWIRE_TEST_SWITCH is set, and a Commander on it.
 */
export class Lab {
  url = "";
  simulator: Simulator | undefined;
  commander!: SocketCommander;
  /** Every event of the running test. */
  events: CallEvent[] = [];
  /** A folder that the switch can write to. */
  folder = "";
  sipPort = 15060;
  /** Where the dialplan's `socket` extension connects to. */
  socketPort = 0;

  async start(options: SocketOptions = {}) {
    this.folder = mkdtempSync(join(tmpdir(), "callwire-"));
    if (process.env.CALLWIRE_TEST_SWITCH) {
      this.url = process.env.CALLWIRE_TEST_SWITCH;
      const port = Number(new URL(this.url).port);
      [this.sipPort, this.socketPort] = [port - 2961, port + 63];
    } else {
      this.socketPort = await freePort();
      this.simulator = await Simulator.start({ socket: `127.0.0.1:${this.socketPort}` });
      this.url = this.simulator.url;
    }
    this.commander = await connect(this.url, options);
    this.commander.onEvent((event) => this.events.push(event));
    return this;
  }

  async stop() {
    await this.commander?.close();
    await this.simulator?.close();
    rmSync(this.folder, { recursive: true, force: true });
  }

  /** Ends the calls that the test began. */
  async reset() {
    const ended = new Set(
      this.events.filter((event) => event.type === "call.hangup").map((event) => event.uuid),
    );
    const live = this.events.filter(
      (event) => event.type === "call.initiated" && !ended.has(event.uuid),
    );
    await Promise.allSettled(live.map((event) => this.api("uuid_kill", event.uuid as string)));
    this.events = [];
  }

  get send(): SocketCommander["send"] {
    return this.commander.send.bind(this.commander);
  }

  /**
   * A SIP call into the same switch: `answer`, `busy`, `ring` and `socket` do as they say, and any
   * other parks.
   */
  sip(to: string) {
    return `sofia/lab/${to}@127.0.0.1:${this.sipPort}`;
  }

  async api(command: string, args?: string) {
    return (await this.send(new Api({ command, args }))).output;
  }

  next<T extends CallEvent["type"]>(type: T, fields: { [field: string]: unknown } = {}) {
    return nextEvent(this.commander, type, fields);
  }

  /**
   * An inbound call, parked and unanswered: `uuid` is its leg on our side, and `caller` the far
   * end.
   */
  async ringIn(options: Partial<ConstructorParameters<typeof Dial>[0]> = {}) {
    const to = `7${process.pid}${calls++}`;
    const parked = this.next("call.parked", { to });
    const dial = new Dial({ to: this.sip(to), ...options });
    const dialled = this.send(dial);
    dialled.catch(() => {});
    const event = await parked;
    return { uuid: event.uuid, caller: dial.uuid, dialled, event };
  }

  /** An answered inbound call. */
  async call(options: Partial<ConstructorParameters<typeof Dial>[0]> = {}) {
    const call = await this.ringIn(options);
    await this.send(new Answer({ uuid: call.uuid }));
    await call.dialled;
    return call;
  }

  /** Presses keys at the far end of `uuid`, as the switch receives them. */
  async press(uuid: string, keys: string) {
    await this.api("uuid_recv_dtmf", `${uuid} ${keys}`);
  }

  typesOf(uuid: string) {
    return this.events.filter((event) => event.uuid === uuid).map((event) => event.type);
  }
}

/** A lab for the tests of one file. */
export function useLab(options: SocketOptions = {}) {
  const lab = new Lab();
  beforeAll(async () => void (await lab.start(options)));
  afterEach(() => lab.reset());
  afterAll(() => lab.stop());
  return lab;
}
