import { setTimeout as sleep } from "node:timers/promises";
import drachtioModesl from "drachtio-modesl";
import * as esl from "esl";
import * as eslLite from "esl-lite";
import modesl from "modesl";
import pino from "pino";
import { BareSocket, passwordOf } from "./bare-socket.js";
import { callwire } from "./built.js";
import { inTurns, median, type Series } from "./row.js";

type Headers = (name: string) => string | undefined;

/** What the rows ask of a client. Each answers in the way its own documentation gives. */
export interface Client {
  /** Resolves when the application has completed. */
  execute(uuid: string, app: string, args: string): Promise<unknown>;
  getVariable(uuid: string, name: string): Promise<string>;
  close(): unknown;
}

/** A client that hands over the switch's events as they are. */
export interface RawClient extends Client {
  subscribe(names: string[], listener: (header: Headers) => void): Promise<unknown>;
  answer(uuid: string): Promise<unknown>;
}

export type CallwireClient = Client & { commander: import("callwire").SocketCommander };

const TIMEOUT_MS = 10_000;

async function openCallwire(url: URL): Promise<CallwireClient> {
  const { connect, Execute, GetVariable } = callwire;
  const commander = await connect(url.href);
  return {
    commander,
    execute: (uuid, app, args) => commander.send(new Execute({ uuid, app, args })),
    getVariable: async (uuid, name) =>
      (await commander.send(new GetVariable({ uuid, name }))).value,
    close: () => commander.close(),
  };
}

async function openModesl({ Connection }, url: URL): Promise<RawClient> {
  const connection = new Connection(url.hostname, Number(url.port), passwordOf(url));
  await new Promise((resolve, reject) =>
    connection.once("esl::ready", resolve).on("error", reject),
  );
  // `execute` calls back only if this is subscribed to.
  await new Promise((resolve) => connection.subscribe(["CHANNEL_EXECUTE_COMPLETE"], resolve));
  return {
    execute: (uuid, app, args) =>
      new Promise((resolve) => connection.execute(app, args, uuid, resolve)),
    getVariable: (uuid, name) =>
      new Promise((resolve) =>
        connection.api("uuid_getvar", `${uuid} ${name}`, (reply) => resolve(reply.getBody())),
      ),
    subscribe(names, listener) {
      for (const name of names) {
        connection.on(`esl::event::${name}::*`, (event) =>
          listener((header) => event.getHeader(header)),
        );
      }
      return new Promise((resolve) => connection.subscribe([...names], resolve));
    },
    answer: (uuid) => new Promise((resolve) => connection.api("uuid_answer", uuid, resolve)),
    close: () => connection.disconnect(),
  };
}

async function openEsl(url: URL): Promise<RawClient> {
  // Its default logger is the console, with several debug lines for each command.
  const logger = { debug() {}, info() {}, error() {} };
  const client = new esl.FreeSwitchClient({ ...addressOf(url), logger });
  const connected = esl.once(client, "connect");
  client.connect();
  const [call] = await connected;
  return {
    execute: (uuid, app, args) => call.command_uuid(uuid, app, args, TIMEOUT_MS),
    getVariable: async (uuid, name) => (await call.api(`uuid_getvar ${uuid} ${name}`)).body,
    subscribe(names, listener) {
      for (const name of names) call.on(name, ({ body }) => listener((header) => body[header]));
      return call.event_json(...names);
    },
    answer: (uuid) => call.api(`uuid_answer ${uuid}`),
    close: () => client.end(),
  };
}

async function openEslLite(url: URL): Promise<RawClient> {
  const client = new eslLite.FreeSwitchClient({
    ...addressOf(url),
    logger: pino({ level: "silent" }),
  });
  const checked = async (pending) => {
    const outcome = await pending;
    if (outcome instanceof Error) throw outcome;
    return outcome;
  };
  // It has no event for being connected or subscribed, but it sends its requests in order.
  const caughtUp = () =>
    checked(client.nolog(TIMEOUT_MS)).catch((error) => error.response ?? Promise.reject(error));
  await caughtUp();
  return {
    execute: (uuid, app, args) => checked(client.command_uuid(uuid, app, args, TIMEOUT_MS)),
    // It has no `api`.
    getVariable: async (uuid, name) =>
      (await checked(client.bgapi(`uuid_getvar ${uuid} ${name}`, TIMEOUT_MS))).body.data._body,
    subscribe(names, listener) {
      for (const name of names)
        client.on(name, ({ body }) => listener((header) => body.data[header]));
      return caughtUp();
    },
    answer: (uuid) => client.bgapi(`uuid_answer ${uuid}`, TIMEOUT_MS),
    close: () => client.end(),
  };
}

/**
 * As callwire does it, with nothing else: four sockets for commands, and one for events that is
 * woken.
 */
export async function openBare(url: URL): Promise<RawClient> {
  const sockets: BareSocket[] = [];
  while (sockets.length < 5) sockets.push(await BareSocket.open(url));
  const [events, ...commands] = sockets;
  let waking: NodeJS.Timeout | undefined;
  let sent = 0;
  let completed: () => void;
  const subscribe: RawClient["subscribe"] = (names, listener) => {
    waking ??= setInterval(() => events.wake(), 1);
    events.onEvent = (headers) => listener((header) => headers[header]);
    return events.ask(`event json ${names.join(" ")}`);
  };
  return {
    async execute(uuid, app, args) {
      if (!waking) await subscribe(["CHANNEL_EXECUTE_COMPLETE"], () => completed());
      commands[0].ask(
        `sendmsg ${uuid}\ncall-command:execute\nexecute-app-name:${app}\nexecute-app-arg:${args}`,
      );
      await new Promise<void>((resolve) => {
        completed = resolve;
      });
    },
    getVariable: (uuid, name) =>
      commands[sent++ % commands.length].ask(`api uuid_getvar ${uuid} ${name}`),
    subscribe,
    answer: (uuid) => commands[0].ask(`api uuid_answer ${uuid}`),
    close() {
      clearInterval(waking);
      for (const socket of sockets) socket.close();
    },
  };
}

const addressOf = (url: URL) => ({
  host: url.hostname,
  port: Number(url.port),
  password: passwordOf(url),
});

export const PEERS = [
  { name: "modesl", open: (url: URL) => openModesl(modesl, url) },
  { name: "drachtio-modesl", open: (url: URL) => openModesl(drachtioModesl, url) },
  { name: "esl", open: openEsl },
  { name: "esl-lite", open: openEslLite },
];

const CONTENDERS = [
  { name: "callwire", open: openCallwire },
  ...PEERS,
  { name: "bare socket", open: openBare },
];

/**
 * Measures every contender in turn. Each is alone on the switch, because every listener costs the
 * switch work.
 */
export function race(
  url: URL,
  rounds: number,
  measure: (client: CallwireClient | RawClient) => Promise<number>,
) {
  return inTurns(CONTENDERS, rounds, async ({ open }) => {
    const client = await open(url);
    try {
      return await measure(client);
    } finally {
      await client.close();
      // Time for the switch to drop its listeners.
      await sleep(25);
    }
  });
}

/**
 * callwire's median over that of the best peer. `best` is Math.min for times, and Math.max for
 * rates.
 */
export function overBestPeer(series: Series, best: (...values: number[]) => number) {
  const value =
    median(series.get("callwire")) / best(...PEERS.map(({ name }) => median(series.get(name))));
  return { measure: "callwire over the best peer", value };
}
