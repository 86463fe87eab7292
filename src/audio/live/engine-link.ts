import { existsSync } from "node:fs";
import { Worker } from "node:worker_threads";
import { messageOf } from "../../errors.js";
import { type Deferred, deferred } from "../../promises.js";
import { startEngine } from "./engine.js";
import type { FromEngine, Order, Report, ToEngine } from "./messages.js";

/** The build writes worker.ts to this file, beside the other chunks. */
const WORKER_FILE = "audio-worker.cjs";
/** A batch of reports that is this long is of many calls, whose writes are worth posting together. */
const MANY_REPORTS = 8;

/** The links that are open, and the answers that they await. Both are removed by `close`. */
const links = new Map<number, EngineLink>();
const tickets = new Map<number, { link: EngineLink; answer: Deferred<number | undefined> }>();
let counter = 0;
let engine: ((message: ToEngine) => void) | undefined;

function receive(message: FromEngine): void {
  if (message.type !== "answer") return links.get(message.call)?.onReport(message);
  const { answer } = tickets.get(message.ticket) ?? {};
  tickets.delete(message.ticket);
  if (message.error === undefined) answer?.resolve(message.value);
  else answer?.reject(new Error(message.error));
}

/** Starts the process's one engine. Where callwire runs without its build, it shares this thread. */
function start(): (message: ToEngine) => void {
  const file = new URL(WORKER_FILE, import.meta.url);
  if (!existsSync(file)) return startEngine(receive);
  const worker = new Worker(file, {
    // Options such as `--import` and `--input-type` are meant for the main program.
    execArgv: [],
    // Frames are garbage at once, and V8 would let the space for them grow to tens of megabytes.
    resourceLimits: { maxYoungGenerationSizeMb: 4 },
  });
  /** The writes with which readers are answering the last batch, while they are being gathered. */
  let gathered: ToEngine[] | undefined;
  const flush = (): void => {
    if (gathered?.length) worker.postMessage(gathered);
    gathered = undefined;
  };
  worker.on("message", (batch: FromEngine[]) => {
    if (batch.length >= MANY_REPORTS && gathered === undefined) {
      gathered = [];
      // A tick that a microtask asks for comes after all the microtasks, in which readers run.
      queueMicrotask(() => process.nextTick(flush));
    }
    for (const message of batch) receive(message);
  });
  worker.once("error", (error) => {
    engine = undefined;
    for (const link of [...links.values()]) link.fail(`its thread failed: ${messageOf(error)}`);
  });
  // Sound is carried only while a switch is connected, and that keeps the process alive.
  worker.unref();
  return (message) => {
    if (gathered === undefined) return worker.postMessage([message]);
    gathered.push(message);
    if (message.type !== "write") flush();
  };
}

/** The main thread's end of one call's sound. */
export class EngineLink {
  readonly onReport: (report: Report) => void;
  readonly #call = counter++;
  readonly #post: (message: ToEngine) => void;

  constructor(onReport: (report: Report) => void) {
    engine ??= start();
    this.#post = engine;
    this.onReport = onReport;
    links.set(this.#call, this);
  }

  tell(order: Order): void {
    if (links.has(this.#call)) this.#post({ ...order, call: this.#call });
  }

  /** Resolves with the order's answer, or with undefined once the link has ended. */
  async ask(order: Order): Promise<number | undefined> {
    if (!links.has(this.#call)) return undefined;
    const [ticket, answer] = [counter++, deferred<number | undefined>()];
    tickets.set(ticket, { link: this, answer });
    this.#post({ ...order, call: this.#call, ticket });
    return answer.promise;
  }

  async close(): Promise<void> {
    await this.ask({ type: "close" });
    this.#end();
  }

  /** Ends a link whose engine has gone. */
  fail(reason: string): void {
    this.#end();
    this.onReport({ type: "lost", reason });
  }

  #end(): void {
    links.delete(this.#call);
    for (const [ticket, { link, answer }] of tickets) {
      if (link !== this) continue;
      tickets.delete(ticket);
      answer.resolve(undefined);
    }
  }
}
