import type { Clock } from "../clock.js";
import { ignore } from "../errors.js";
import { answerLost, neverSent, type Request, replyText } from "../esl/connection.js";
import { eventOf } from "../esl/event.js";
import type { SocketAffinity, SocketPool } from "../esl/socket-pool.js";
import type { SwitchConnection, SwitchListener } from "../esl/switch-connection.js";
import type { CallEvent, EventBody, InviteHeaders, SwitchEvent } from "../events.js";
import type { Logger } from "../log.js";
import { deferred } from "../promises.js";
import type { AudioOptions, CallAudio } from "../protocol/call-audio.js";
import type { TaskEntry } from "../protocol/call-task.js";
import type { Line } from "../protocol/line.js";
import type { SpeechToText } from "../protocol/transcriber.js";
import { otherLegOf } from "./bridge.js";
import { callEventsOf, stamp } from "./call-events.js";
import { type CallHost, type CallMemo, CallState } from "./call-state.js";
import { listRoom } from "./conference.js";
import { dialplanEndOf } from "./dial/dialled-leg.js";
import { isDoctorChannel } from "./doctor-channel.js";
import { idOf, newIdPrefix } from "./ids.js";
import { KeyedListeners } from "./keyed-listeners.js";
import { callExists, type LiveCall } from "./live-calls.js";
import { uploadEventOf, uploadOf } from "./media/upload.js";
import { readList } from "./queue/entries.js";
import { QueueMemory } from "./queue/memory.js";
import { entriesOf } from "./queue/pages.js";
import { catchUp, describedCalls, listedCalls } from "./survey.js";
import { isTapChannel } from "./tap.js";

/**
 * How many ended calls are remembered. The switch can deliver events of a call after the one that
 * ends it, and those must not bring the call back.
 */
const MAX_ENDED = 4096;

/** A room or a queue, by the switch's name for it. It stays on one switch while a call is in it. */
export interface Place {
  readonly kind: "room" | "queue";
  readonly name: string;
}

interface Publisher<Event> {
  readonly hasSubscribers: boolean;
  publish(event: Event): void;
}

export interface SwitchOptions {
  readonly clock: Clock;
  readonly logger: Logger;
  readonly transcriber?: SpeechToText | undefined;
  readonly events: Publisher<CallEvent>;
  readonly rawEvents: Publisher<SwitchEvent>;
  /** Does the work of `Line.openAudio`, whose code is loaded only when it is first needed. */
  openAudio(target: Switch, line: Line, uuid: string, options: AudioOptions): Promise<CallAudio>;
}

/** What a Commander knows of a switch's calls, for another to carry on from. */
export interface SwitchMemo {
  readonly calls: readonly CallMemo[];
  /** The ids of the calls that ended last. */
  readonly ended: readonly string[];
}

type Status =
  | { readonly is: "up"; readonly pool: SocketPool }
  | { readonly is: "down"; readonly reason: Error };

/**
 * What a Commander knows of one switch: whether it is up, and the state of each of its calls. It
 * reads every event that the switch sends, publishes the typed events that it stands for, and
 * passes it to the running commands that listen for it.
 */
export class Switch implements SwitchListener, CallHost {
  readonly connection: SwitchConnection;
  /** The switch's `host:port`. */
  readonly label: string;
  /** Whether routing is to give it no new calls. */
  draining = false;
  /** While the switch changes hands, this sees each event first, and says whether to handle it. */
  gate: ((event: SwitchEvent) => boolean) | undefined;
  /** Set if new calls are to be refused under overload. It is shown each event. */
  overload: { note(event: SwitchEvent): void; overloaded(): boolean } | undefined;
  readonly clock: Clock;
  readonly byCall = new KeyedListeners<SwitchEvent>();
  readonly byRoom = new KeyedListeners<SwitchEvent>();
  readonly byJob = new KeyedListeners<SwitchEvent>();
  /**
   * Each running command has one. It gets undefined when the switch comes up, or else why it is
   * down.
   */
  readonly watchers = new Set<(lost: Error | undefined) => void>();
  /** The tasks of all its calls, including those that are winding up after a hangup. */
  readonly tasks = new Set<TaskEntry>();
  /** What cancels each running ring group, by the id of its first call. */
  readonly ringGroups = new Map<string, (cause: string) => Promise<boolean>>();
  readonly queues: QueueMemory;
  readonly #options: SwitchOptions;
  /** One entry per call that is up on the switch or named by a running command. */
  readonly #calls = new Map<string, CallState>();
  readonly #ended = new Set<string>();
  /** The room or queue of each running command that has one. A join may be about to make it. */
  readonly placesInUse = new Set<Place>();
  readonly idPrefix = newIdPrefix();
  #ids = 0;
  #status: Status | undefined;
  #firstUp: number | undefined;

  constructor(connection: SwitchConnection, options: SwitchOptions) {
    this.connection = connection;
    this.label = connection.label;
    this.clock = options.clock;
    this.queues = new QueueMemory(connection.follow === undefined);
    this.#options = options;
  }

  get pool(): SocketPool | undefined {
    return this.#status?.is === "up" ? this.#status.pool : undefined;
  }

  /** The IP addresses of the two ends of the Event Socket. Throws if the switch is not up. */
  get addresses(): { local: string; remote: string } {
    if (this.pool === undefined) throw neverSent(this.downReason);
    return this.pool.addresses;
  }

  get transcriber(): SpeechToText | undefined {
    return this.#options.transcriber;
  }

  /** Why the switch is not up. */
  get downReason(): Error {
    return this.#status?.is === "down"
      ? this.#status.reason
      : new Error("the switch is not connected yet");
  }

  get up(): boolean {
    return this.pool !== undefined;
  }

  get calls(): ReadonlyMap<string, CallState> {
    return this.#calls;
  }

  /** The ids of the calls that ended last. */
  get ended(): ReadonlySet<string> {
    return this.#ended;
  }

  /** How many calls are being followed. */
  get load(): number {
    return this.#calls.size;
  }

  /** Whether this process is doing something on it, besides commands, that no other could. */
  get anchored(): boolean {
    const running = this.tasks.size + this.ringGroups.size > 0;
    return running || [...this.#calls.values()].some((call) => call.anchored);
  }

  memo(maxEnded: number): SwitchMemo {
    const calls = [...this.#calls.values()].map((call) => call.memo());
    return { calls, ended: [...this.#ended].slice(-maxEnded) };
  }

  inherit(memo: SwitchMemo, headersOf: (uuid: string) => InviteHeaders | undefined): void {
    for (const uuid of memo.ended) this.#forget(uuid);
    for (const known of memo.calls) {
      const call = this.#stateOf(known.uuid);
      call.inherit(known);
      call.headers = headersOf(call.uuid);
      this.tidy(call);
    }
  }

  isLive(uuid: string | undefined): boolean {
    return uuid !== undefined && this.#calls.get(uuid)?.live === true;
  }

  isAnswered(uuid: string): boolean {
    return this.#calls.get(uuid)?.hasPassed("answered") === true;
  }

  /** Whether the event that ends the call has been heard. */
  hasEnded(uuid: string): boolean {
    return this.#ended.has(uuid);
  }

  newId(): string {
    return idOf(this.idPrefix, this.#ids++);
  }

  /** The call's state, kept at least until `release`. */
  acquire(uuid: string): CallState {
    const call = this.#stateOf(uuid);
    call.users++;
    return call;
  }

  release(call: CallState): void {
    call.users--;
    this.tidy(call);
  }

  tidy(call: CallState): void {
    if (call.disposable && this.#calls.get(call.uuid) === call) this.#calls.delete(call.uuid);
  }

  #send(request: Request, affinity?: SocketAffinity): void {
    if (this.pool) this.pool.send(request, affinity);
    else request.reject(neverSent(this.downReason));
  }

  /** Sends a request whose reply does not matter, in order with its call's other requests. */
  tell(wire: string, affinity: SocketAffinity, { wake = true } = {}): void {
    this.#send({ wire, resolve: ignore, reject: ignore }, affinity);
    if (wake) this.pool?.waker?.burst();
  }

  /** Runs a job that belongs to no command, and gives its output. `wireOf` is given its id. */
  async job(wireOf: (id: string) => string): Promise<string> {
    const id = this.newId();
    const output = deferred<string>();
    const watch = (lost: Error | undefined): void => lost && output.reject(answerLost(lost));
    this.connection.follow?.("Job-UUID", new RegExp(`^${this.idPrefix}`));
    const stopListening = this.byJob.add(id, (event) => output.resolve(event.get("_body") ?? ""));
    this.watchers.add(watch);
    try {
      const answered = (reply: string) => reply.startsWith("+OK") || output.resolve(reply);
      this.ask(wireOf(id)).then(answered, output.reject);
      this.pool?.waker?.burst();
      return await output.promise;
    } finally {
      stopListening();
      this.watchers.delete(watch);
    }
  }

  /** Listens to the events of one channel, and returns the function that stops listening. */
  listen(uuid: string, listener: (event: SwitchEvent) => void): () => void {
    this.connection.follow?.("Unique-ID", uuid);
    return this.byCall.add(uuid, listener);
  }

  /** Sends a request that belongs to no command, and gives the reply. */
  ask(wire: string, affinity?: SocketAffinity): Promise<string> {
    return new Promise((resolve, reject) =>
      this.#send({ wire, resolve: (reply) => resolve(replyText(reply)), reject }, affinity),
    );
  }

  liveCalls(): Promise<LiveCall[]> {
    return describedCalls(this);
  }

  /** The headers with which a call was first seen. */
  headersOf(uuid: string): InviteHeaders | undefined {
    return this.#calls.get(uuid)?.headers;
  }

  knows(uuid: string): boolean {
    return this.#calls.has(uuid) || this.ringGroups.has(uuid);
  }

  async has(uuid: string): Promise<boolean> {
    return (await this.ask(callExists(uuid))) === "true";
  }

  /** Whether the room or queue is on this switch. */
  async hosts({ kind, name }: Place): Promise<boolean> {
    for (const place of this.placesInUse)
      if (place.kind === kind && place.name === name) return true;
    if (kind === "room") return (await this.ask(listRoom(name))).startsWith("[");
    const read = async (wire: string): Promise<string> => {
      const reply = await this.ask(wire);
      return reply.startsWith("-ERR") ? "" : reply;
    };
    // A queue's list of entries can outlast the calls in it.
    for (const { uuid } of entriesOf(await readList(read, this.queues, name)))
      if (await this.has(uuid)) return true;
    return false;
  }

  /** Counts the calls that were up before it connected as its own, without announcing them. */
  async adopt(): Promise<void> {
    await Promise.allSettled((await listedCalls(this)).map(({ uuid }) => this.adoptCall(uuid)));
  }

  /** Does that for one call, if it is here. `headers` are those that it was first seen with. */
  async adoptCall(uuid: string, headers?: InviteHeaders): Promise<void> {
    if (!(this.isLive(uuid) || (await this.has(uuid))) || this.#ended.has(uuid)) return;
    const call = this.#stateOf(uuid);
    call.live = true;
    call.headers = headers ?? call.headers;
  }

  openAudio(line: Line, uuid: string, options: AudioOptions): Promise<CallAudio> {
    return this.#options.openAudio(this, line, uuid, options);
  }

  emit(body: EventBody): void {
    this.#options.events.publish(stamp(body, this.newId(), this.clock.now()));
  }

  onUp(pool: SocketPool): void {
    const wasDown = this.#status !== undefined;
    this.#status = { is: "up", pool };
    this.#firstUp ??= Date.now();
    if (wasDown) {
      this.#options.logger.info({ switch: this.label }, "switch up");
      this.emit({ type: "switch.up", uuid: null, switch: this.label });
      catchUp(this, this.#firstUp, this.#options.logger).catch(ignore);
    }
    for (const watcher of [...this.watchers]) watcher(undefined);
  }

  onDown(reason: Error, expected: boolean): void {
    const wasDown = this.#status?.is === "down";
    this.#status = { is: "down", reason };
    if (wasDown) return;
    this.queues.loseTrack();
    for (const watcher of [...this.watchers]) watcher(reason);
    for (const call of this.#calls.values()) {
      call.loseTrack();
      this.tidy(call);
    }
    if (expected) return;
    this.#options.logger.warn({ switch: this.label, reason: reason.message }, "switch down");
    this.emit({
      type: "switch.down",
      uuid: null,
      switch: this.label,
      reason: reason.message,
    });
  }

  onEvent(event: SwitchEvent): void {
    if (this.gate?.(event) === false) return;
    this.overload?.note(event);
    const uuid = event.name === "BACKGROUND_JOB" ? undefined : event.get("Unique-ID");
    const channel = event.get("Channel-Name");
    // A tap is not a call, so only whoever made it hears of it.
    if (isTapChannel(channel)) return this.byCall.notify(uuid, event);
    const call = uuid === undefined ? undefined : this.#follow(uuid, event);
    if (uuid !== undefined) this.queues.handle(event, uuid);
    if (call?.input.drops(event)) return;
    // The event is published before any command hears it, so that a listener has it by the time the
    // command resolves.
    this.#publishRaw(event, call);
    if (uuid !== undefined && !isDoctorChannel(channel)) this.#publish(event, uuid, call);
    call?.handle(event);
    if (event.name.endsWith("BRIDGE") && uuid !== undefined) {
      for (const leg of [uuid, otherLegOf(event, uuid)])
        this.#calls.get(leg ?? "")?.noteBridge(event.name === "CHANNEL_BRIDGE");
    }
    this.byCall.notify(uuid, event);
    // The switch uploads a recording in a job of its own, whose result becomes an event of the call.
    const [upload, uploaded] = [uploadOf(event), uploadEventOf(event)];
    if (upload) this.connection.follow?.("Job-UUID", upload.job);
    if (uploaded) this.onEvent(uploaded);
    const dialplanEnd = dialplanEndOf(event);
    if (dialplanEnd) this.byCall.notify(dialplanEnd.get("Unique-ID"), dialplanEnd);
    if (event.name === "BACKGROUND_JOB") this.byJob.notify(event.get("Job-UUID"), event);
    else if (event.name === "CUSTOM") {
      this.byRoom.notify(event.get("Conference-Name"), event);
      // The report of a NOTIFY names its call in a header of its own.
      if (uuid === undefined) this.byCall.notify(event.get("UniqueID"), event);
    } else if (uuid === undefined) return;
    else if (event.name === "CHANNEL_HANGUP_COMPLETE") this.#forget(uuid);
    else if (event.name.endsWith("BRIDGE")) this.byCall.notify(otherLegOf(event, uuid), event);
  }

  #stateOf(uuid: string): CallState {
    let call = this.#calls.get(uuid);
    if (call === undefined) {
      call = new CallState(uuid, this);
      this.#calls.set(uuid, call);
    }
    return call;
  }

  #follow(uuid: string, event: SwitchEvent): CallState | undefined {
    // An id can be dialled again once its call has ended.
    if (event.name === "CHANNEL_CREATE") this.#ended.delete(uuid);
    else if (this.#ended.has(uuid)) return undefined;
    // An extra event that the user asked for may name something that is not a live call.
    if (!/^(CHANNEL_|DTMF$|PLAYBACK_)/.test(event.name)) return this.#calls.get(uuid);
    const call = this.#stateOf(uuid);
    call.live = true;
    return call;
  }

  #forget(uuid: string): void {
    this.#calls.delete(uuid);
    this.#ended.add(uuid);
    const [oldest = ""] = this.#ended;
    if (this.#ended.size > MAX_ENDED) this.#ended.delete(oldest);
  }

  #publishRaw(event: SwitchEvent, call: CallState | undefined): void {
    const { rawEvents } = this.#options;
    if (rawEvents.hasSubscribers && !(event.name === "DTMF" && call && call.secrets > 0)) {
      rawEvents.publish(call && call.secrets >= 0 ? withoutKeys(event) : event);
    }
  }

  #publish(event: SwitchEvent, uuid: string, call: CallState | undefined): void {
    const { events } = this.#options;
    const bodies = callEventsOf(event, uuid, call);
    if (bodies.length === 0 || !events.hasSubscribers) return;
    const time = Number(event.get("Event-Date-Timestamp")) / 1000;
    for (const body of bodies)
      events.publish(stamp(body, this.newId(), Math.abs(time) < 8e15 ? time : this.clock.now()));
  }
}

/** The event without the headers in which the switch repeats keys that were pressed. */
function withoutKeys(event: SwitchEvent): SwitchEvent {
  const { variable_digits_dialed, variable_playback_terminator_used, ...rest } = event.toJSON();
  return eventOf(rest);
}
