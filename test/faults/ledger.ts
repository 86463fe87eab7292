import { CallwireError, type SocketCommander } from "callwire";
import type { Phone } from "callwire/testing";
import { onTestFinished } from "vitest";
import { TURN_LIMIT_MS } from "../../src/commander/turns.js";
import { ERROR_CODES } from "../../src/errors.js";
import { type Request, RequestReader } from "../../src/simulator/text/request-reader.js";

/** A command, and how to know it at the switch. */
export interface Move {
  readonly command;
  /**
   * A tag in its text, or else the first line of its request. Without one, only its outcome is
   * checked.
   */
  readonly key?: string;
  /** The tags of its further destinations. */
  readonly otherKeys?: readonly string[];
  /** The fields that it was given, if they were chosen at random. */
  readonly given?: readonly string[];
  /** It lets later commands go ahead before it writes the request with its key. */
  readonly yields?: boolean;
  /** The body that its request must have. */
  readonly body?: string;
  /** Whether a result can be this command's own. */
  readonly owns?: (result) => boolean;
}

interface Entry extends Move {
  readonly phone: Phone;
  readonly position: number;
  arrived: boolean;
  outcome?: string;
}

const TICK_MS = 40;

/** In capitals, which callwire's own random ids never have. */
export const TAG = /Q\d+Q/;

/** Compares what was sent and how it settled with what the simulator really served. */
export class Ledger {
  /** Each broken promise, as `kind: detail`. */
  readonly violations: string[] = [];
  readonly outcomes: { [outcome: string]: number } = {};
  /** The commands, and steps of live audio, that have resolved at least once. */
  readonly resolved = new Set<string>();
  /** How the steps of live audio have settled, as `step: outcome`. */
  readonly audio: { [outcome: string]: number } = {};
  readonly unsettled = new Set<Move>();
  sent = 0;
  readonly #byKey = new Map<string, Entry>();
  readonly #latest = new Map<string, Entry>();
  readonly #ids = new Set<string>();
  #tags = 0;
  /** How long this process has been running, less the time for which it was kept waiting. */
  #ranMs = 0;

  /** Sees each request as any simulator in this process takes it up, until the test ends. */
  constructor() {
    const { next } = RequestReader.prototype;
    const serve = (request: Request) => this.#serve(request);
    RequestReader.prototype.next = function () {
      const request = next.call(this);
      if (request) serve(request);
      return request;
    };
    const ticker = setInterval(() => {
      this.#ranMs += TICK_MS;
    }, TICK_MS);
    onTestFinished(() => {
      clearInterval(ticker);
      RequestReader.prototype.next = next;
    });
  }

  newTag() {
    return `Q${this.#tags++}Q`;
  }

  entry(key: string) {
    return this.#byKey.get(key);
  }

  report(kind: string, { command }: Move, detail = "") {
    this.violations.push(
      `${kind}: ${command.constructor.name} ${JSON.stringify(command)} ${detail}`,
    );
  }

  async send(commander: SocketCommander, phone: Phone, move: Move, options) {
    const entry: Entry = { ...move, phone, position: this.sent++, arrived: false };
    const { command, key, owns } = move;
    if (key) this.#byKey.set(key, entry);
    // Each destination arrives by itself, and shares the command's outcome.
    for (const other of move.otherKeys ?? [])
      this.#byKey.set(other, Object.assign(Object.create(entry), { arrived: false }));
    this.unsettled.add(entry);
    const began = this.#ranMs;
    try {
      const result = await commander.send(command, options);
      entry.outcome = "resolved";
      this.resolved.add(command.constructor.definition.name);
      const fits =
        command.constructor.definition.result.safeParse(result).success && (owns?.(result) ?? true);
      if (!fits) this.report("misdirected", entry, JSON.stringify(result));
    } catch (error) {
      entry.outcome = this.#judge(error, entry, phone, options, began);
      for (const each of [key, ...(move.otherKeys ?? [])])
        if (each) this.#checkUnsent(this.entry(each));
    }
    this.unsettled.delete(entry);
    this.outcomes[entry.outcome] = (this.outcomes[entry.outcome] ?? 0) + 1;
  }

  /** Follows a promise of a call's live audio. Gives its result, or undefined if it rejects. */
  async follow<T>(step: string, phone: Phone, promise: Promise<T>, options, fits?) {
    const move = { command: { step, uuid: phone.uuid } };
    let outcome = "resolved";
    this.unsettled.add(move);
    const began = this.#ranMs;
    try {
      const result = await promise;
      this.resolved.add(`audio ${step}`);
      if (fits?.(result) === false) this.report("misdirected", move, JSON.stringify(result));
      outcome = Object(result).status ?? Object(result).reason ?? outcome;
      return result;
    } catch (error) {
      outcome = this.#judge(error, move, phone, options, began);
      if (step === "close" || step === "ended") this.report("rejected", move, error.stack);
    } finally {
      this.unsettled.delete(move);
      this.audio[`${step}: ${outcome}`] = (this.audio[`${step}: ${outcome}`] ?? 0) + 1;
    }
  }

  /** Names a rejection, and reports one that should not have come. */
  #judge(error, move: Move, phone: Phone, options, began: number): string {
    if (options.signal?.aborted && error === options.signal.reason) return "aborted";
    if (!(error instanceof CallwireError && error.code in ERROR_CODES)) {
      this.report("untyped", move, error?.stack);
      return "untyped";
    }
    const { code, message } = error;
    if (code === "no_such_call" && message.includes(phone.uuid) && phone.state !== "ended")
      this.report("misdirected", move, "the call is up");
    // Only the limit on holding a turn has saved it from waiting for ever, unless a busy machine
    // gave this process less than half of that time.
    const hadTime = this.#ranMs - began > TURN_LIMIT_MS / 2;
    if (code === "timeout" && options.timeoutMs === undefined && hadTime)
      this.report("stuck", move, message);
    return code;
  }

  #serve({ line, headers, body }: Request) {
    const id = headers.get("job-uuid") ?? headers.get("event-uuid");
    if (id && this.#ids.has(id)) this.violations.push(`repeated: ${line} ${id}`);
    if (id) this.#ids.add(id);
    // These name the path that an earlier command was tagged by.
    if (/^api uuid_record \S+ (?!start)/.test(line)) return;
    const entry = this.#byKey.get(TAG.exec(line + body)?.[0] ?? line);
    if (!entry) return;
    if (entry.arrived) this.report("repeated", entry);
    entry.arrived = true;
    this.#checkUnsent(entry);
    if (entry.body !== undefined && entry.body !== body) this.report("garbled", entry, body);
    const { uuid } = entry.command;
    // Once a call has ended its requests are all refused, in whatever order.
    if (entry.yields || uuid === undefined || entry.phone.state === "ended") return;
    const latest = this.#latest.get(uuid);
    if (latest?.position > entry.position)
      this.report("out of order", entry, `(${entry.outcome}) after ${latest.key}`);
    else this.#latest.set(uuid, entry);
  }

  #checkUnsent(entry: Entry) {
    const safeToRetry = ["unavailable", "overloaded", "aborted"].includes(entry.outcome);
    if (safeToRetry && entry.arrived) this.report("reached the switch", entry, entry.outcome);
  }
}
