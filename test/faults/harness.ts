import { getEventListeners, setMaxListeners } from "node:events";
import { setTimeout as delay } from "node:timers/promises";
import {
  Answer,
  Api,
  ConferencePlay,
  ConferenceSpeak,
  connect,
  type SocketCommander,
} from "callwire";
import { Simulator } from "callwire/testing";
import { onTestFinished } from "vitest";
import { EngineLink } from "../../src/audio/live/engine-link.js";
import { openTap } from "../../src/audio/live/tap-maker.js";
import { openAudioBy } from "../../src/freeswitch/open-audio.js";
import { stderrLogger } from "../../src/log.js";
import { nameOf } from "../../src/protocol/define-command.js";
import { eavesdropBy } from "../../src/simulator/apps/eavesdrop.js";
import { coreOf } from "../../src/simulator/simulator.js";
import { startApplication, unreliableTranscriber } from "./application.js";
import { visitAudio } from "./audio-visit.js";
import { collectionsBeside, collectionsIn, watchTimers, watchUdpSockets } from "./census.js";
import { Chance } from "./chance.js";
import { FaultyProxy } from "./faulty-proxy.js";
import { Ledger, type Move, TAG } from "./ledger.js";
import { Deck, movesFor, SCENES } from "./moves.js";

const HEARTBEAT_MS = 200;
const SLOW = [Api, ConferencePlay, ConferenceSpeak];
const CALLS_AT_ONCE = 8;
/** The commands that may open a call's audio for themselves. */
const LISTENERS = ["stream_start", "transcribe", "detect_machine", "gather"];
/** Longer than any wait that callwire ends by itself. */
const PATIENCE_MS = 15_000;
/** The ids of ended calls are kept on purpose, up to this many. */
const MAX_ENDED = 4096;

export interface Plan {
  readonly seed: number;
  readonly commanders: number;
  /** The run goes on until it has reached both. */
  readonly commands: number;
  readonly faults: number;
  readonly patienceMs?: number;
}

/** Runs random flows through faulty proxies, and gives every broken promise. */
export async function runFaults(plan: Plan) {
  const { patienceMs = PATIENCE_MS } = plan;
  const [ledger, timers, chance] = [new Ledger(), watchTimers(), new Chance(plan.seed)];
  const [application, udpSockets] = [await startApplication(chance.fork()), watchUdpSockets()];
  const shared = { ledger, deck: new Deck(), application: application.address };
  /** What live audio holds outside any Commander. */
  const heldForAudio = async () => {
    const modules = [];
    for (const each of [EngineLink, openTap, openAudioBy])
      modules.push(await collectionsBeside(each));
    const sockets = { "UDP sockets": udpSockets(), "stream sockets": application.openStreams() };
    return Object.assign(sockets, ...modules);
  };
  const idleAudio = await heldForAudio();
  const worlds: World[] = [];
  while (worlds.length < plan.commanders)
    worlds.push(await new World(shared, chance.fork()).start());
  const idleTimers = timers();

  const struck = () => worlds.reduce((sum, world) => sum + world.proxy.total, 0);
  // A busy machine loses the switch more often, so there the run is longer and no emptier.
  const enough = () =>
    ledger.sent >= plan.commands &&
    ledger.outcomes.resolved >= plan.commands / 10 &&
    struck() >= plan.faults &&
    worlds.some((world) => world.outages > 0);
  const more = () => ledger.violations.length < 20 && !enough();
  const spacing = Math.ceil(plan.commands / plan.faults);
  const flows = worlds.flatMap((world) =>
    Array.from({ length: CALLS_AT_ONCE }, () => world.run(more, spacing)),
  );
  let finished = false;
  void Promise.all(flows).then(() => {
    finished = true;
  });
  for (let before = -1; !finished && before < ledger.sent; ) {
    before = ledger.sent;
    await eventually(() => finished || ledger.sent > before, patienceMs);
  }
  for (const entry of ledger.unsettled) ledger.report("unsettled", entry);

  let left: string[] = [];
  await eventually(async () => {
    left = (await Promise.all(worlds.map((world) => world.windDown()))).flat();
    for (const world of worlds) if (left.length === 0) left = await world.leftovers();
    for (const [name, size] of Object.entries(await heldForAudio()))
      if (size > idleAudio[name]) left.push(`left behind: ${size} in ${name}`);
    if (String(timers()) !== String(idleTimers)) left.push(`left behind: timers of ${timers()}`);
    return left.length === 0;
  }, patienceMs);
  await Promise.all(worlds.map((world) => world.commander.close()));
  if (left.length === 0)
    left = timers().map((file) => `left behind: a timer of ${file}, after close`);

  const faults = {};
  for (const [kind, count] of worlds.flatMap((world) => Object.entries(world.proxy.struck)))
    faults[kind] = (faults[kind] ?? 0) + count;
  const outages = worlds.reduce((sum, world) => sum + world.outages, 0);
  const { sent, outcomes, audio, resolved } = ledger;
  return {
    violations: [...ledger.violations, ...left],
    sent,
    struck: struck(),
    faults,
    outages,
    outcomes,
    audio,
    resolved,
  };
}

/** It counts looks and not time, so that a busy machine uses up none of the limit. */
async function eventually(met: () => boolean | Promise<boolean>, limitMs: number) {
  for (let ms = 0; !(await met()) && ms < limitMs; ms += 50) await delay(50);
}

interface Shared {
  readonly ledger: Ledger;
  readonly deck: Deck;
  readonly application: string;
}

/** One simulator, one proxy and one Commander. */
class World {
  simulator: Simulator;
  proxy: FaultyProxy;
  commander: SocketCommander;
  outages = 0;
  readonly #shared: Shared;
  readonly #ledger: Ledger;
  readonly #chance: Chance;
  /** Never aborted, and shared by many sends as a service's shutdown signal is. */
  readonly #lasting = new AbortController().signal;
  readonly #announced = new Set<string>();
  readonly #hungUp = new Set<string>();
  #idle: { [path: string]: number };
  #sent = 0;

  constructor(shared: Shared, chance: Chance) {
    this.#shared = shared;
    this.#ledger = shared.ledger;
    this.#chance = chance;
    setMaxListeners(1000, this.#lasting);
  }

  async start() {
    const chance = this.#chance;
    this.simulator = await Simulator.start({ sounds: { "beep.wav": 10 } });
    const callees = chance.fork();
    this.simulator.onDial(async (phone) => {
      const reaction = callees.pick(["answer", "answer", "busy", "reject", "ring"]);
      await delay(callees.below(30));
      if (phone.state === "ringing") phone[reaction]?.();
      await delay(callees.below(100));
      if (phone.state === "answered") phone.press(callees.pick(["1", "1", "2"]));
      await delay(150);
      phone.hangup();
    });
    this.proxy = new FaultyProxy(this.simulator.port, chance.fork(), HEARTBEAT_MS);
    this.commander = await connect(`esl://:ClueCon@127.0.0.1:${await this.proxy.listen()}`, {
      heartbeatMs: HEARTBEAT_MS,
      connectTimeoutMs: 2 * HEARTBEAT_MS,
      waitForSwitch: true,
      commandSockets: chance.pick([1, 2, 4, 4]),
      maxPending: 150,
      transcriber: unreliableTranscriber(chance.fork()),
      logger: stderrLogger("silent"),
    });
    onTestFinished(() =>
      Promise.all([this.commander.close(), this.proxy.close(), this.simulator.close()]).then(),
    );
    this.commander.onEvent(({ type, uuid }) => {
      if (type === "switch.down") this.outages++;
      if (type === "call.initiated") this.#announced.add(uuid);
      if (type !== "call.hangup") return;
      if (this.#hungUp.has(uuid)) this.#ledger.violations.push(`repeated: call.hangup of ${uuid}`);
      this.#hungUp.add(uuid);
      this.#announced.delete(uuid);
    });
    await eventually(async () => {
      this.#idle = await collectionsIn(this.commander);
      return this.commander.switches()[0].up;
    }, PATIENCE_MS);
    return this;
  }

  async run(more: () => boolean, spacing: number) {
    const chance = this.#chance.fork();
    while (more()) {
      await this.#call(chance.fork(), spacing);
      // Commands fail at once while the switch is down, and would crowd out those that are tried.
      if (!chance.oneIn(4)) await eventually(() => this.commander.switches()[0].up, PATIENCE_MS);
    }
  }

  /** Ends the faults and the calls, and says what keeps the Commander from being idle. */
  async windDown() {
    this.proxy.disarm();
    for (const phone of this.simulator.calls) phone.hangup();
    if (this.proxy.swallowing) return ["not recovered: a black-holed socket is still in use"];
    if (!this.commander.switches()[0].up) return ["not recovered: the switch is still down"];
    return [...this.#announced].map((uuid) => `left behind: call ${uuid} has had no call.hangup`);
  }

  async leftovers() {
    const sizes = Object.entries(await collectionsIn(this.commander));
    const grown = sizes.filter(
      ([path, size]) => size > (/#ended\b/.test(path) ? MAX_ENDED : (this.#idle[path] ?? 0)),
    );
    if (getEventListeners(this.#lasting, "abort").length > 0)
      grown.push(["the signal's listeners", 1]);
    if (this.#taps().length > 0) grown.push(["the switch's helper channels", this.#taps().length]);
    return grown.map(([path, size]) => `left behind: ${size} in ${path}`);
  }

  #taps() {
    const channels = [...coreOf(this.simulator).channels.values()];
    return channels.filter(({ live, profile }) => live && profile.endpoint === "rtp");
  }

  #optionsFor(command: object | undefined, chance: Chance) {
    const options = { signal: undefined, timeoutMs: undefined };
    // A slow request may take any time, so only its own timeout can end the wait on a black-holed
    // socket.
    if (SLOW.some((Type) => command instanceof Type)) options.timeoutMs = 2 * HEARTBEAT_MS;
    if (chance.oneIn(10)) options.timeoutMs = 1 + chance.below(chance.pick([3, 50]));
    if (chance.oneIn(10)) options.signal = AbortSignal.timeout(chance.below(20));
    else if (chance.oneIn(9)) options.signal = this.#lasting;
    return options;
  }

  /** One call. It either gets commands of any kind in a rush, or plays a scene at a slower pace. */
  async #call(chance: Chance, spacing: number) {
    const { deck, application } = this.#shared;
    const [commander, ledger, outages] = [this.commander, this.#ledger, this.outages];
    const phone = this.simulator.ringIn({ to: "100" });
    const { uuid } = phone;
    const others = () =>
      this.simulator.calls.filter((call) => call !== phone && call.to === phone.to);
    const other = () => chance.pick(others())?.uuid ?? "gone";
    const [room, queue] = [chance.pick(["shared", `room-${uuid}`]), chance.pick(["a", "a", "b"])];
    const moves = movesFor({ uuid, room, queue, application, other }, chance, ledger, deck);
    const scene = chance.oneIn(3) ? chance.pick(SCENES) : undefined;

    let listeners = 0;
    const onClosed = () => {
      // The helpers of a lost switch are left to their lease, and audios of one call share theirs.
      if (listeners > 1 || this.outages > outages || !commander.switches()[0].up) return;
      if (this.#taps().some((tap) => eavesdropBy(tap)?.target.uuid === uuid))
        ledger.violations.push(`left behind: a helper channel of ${uuid}, after close()`);
    };
    const take = (move: Move | "audio") => {
      const options = this.#optionsFor(move.command, chance);
      if (move === "audio" || LISTENERS.includes(nameOf(move.command))) listeners++;
      if (move !== "audio") return ledger.send(commander, phone, move, options);
      return visitAudio({ commander, phone, ledger, onClosed, chance: chance.fork() }, options);
    };
    const choose = (step: number): Move | "audio" => {
      if (step === 0 && !chance.oneIn(10)) return { command: new Answer({ uuid }) };
      if (scene === undefined) return chance.oneIn(100) ? "audio" : moves.next();
      if (step > scene.first.length && chance.oneIn(4)) return moves.next();
      const name = scene.first[step - 1] ?? chance.pick(scene.rest);
      return name === "audio" ? name : moves.named(name);
    };

    const sends: Promise<void>[] = [];
    const length = 5 + chance.below(scene ? 15 : 60);
    const hangupAt = chance.below(2 * length);
    for (let step = 0; step < length && step < hangupAt + 4; step++) {
      if (++this.#sent % spacing === 0) this.proxy.inject();
      if (step === hangupAt) void delay(chance.below(10)).then(() => phone.hangup());
      if (chance.oneIn(15) && phone.state !== "ended") phone.press(chance.pick(["1", "12#", "*"]));
      if (scene && step === 2 && phone.state !== "ended") void phone.say("hi");
      sends.push(take(choose(step)));
      // Audio may be queued behind speech or ringback, which a caller does not sit through.
      const awaited = scene ? !chance.oneIn(4) : chance.oneIn(3);
      if (awaited) await Promise.race([sends.at(-1), delay(HEARTBEAT_MS / 2)]);
    }
    // What is said is transcribed only after a pause.
    if (scene && listeners > 0 && chance.oneIn(4)) await Promise.race([phone.ended(), delay(1000)]);
    await Promise.race([Promise.all(sends), delay(HEARTBEAT_MS)]);
    phone.hangup();
    await Promise.all(sends);

    const keys = phone.heard.flatMap((heard) => TAG.exec(heard.audio ?? heard.text) ?? []);
    const played = keys.map((key) => this.#ledger.entry(key));
    const early = played.find((entry, index) => entry.position <= played[index - 1]?.position);
    if (early) this.#ledger.report("out of order", early, `heard as ${keys}`);
    await delay(1);
  }
}
