import { addAbortListener, removeAbortListener } from "../../../abort.js";
import { CallwireError, ignore } from "../../../errors.js";
import type { HeldSwitch } from "./held-switch.js";
import {
  type Answer,
  type Controls,
  callHolderApi,
  type HolderApi,
  type HolderStatus,
  leaseKeyOf,
  NATS_DOWN,
  notSent,
  type Operation,
  type Question,
  type Reply,
  type Request,
  subjectOf,
} from "./messages.js";
import type { Nats } from "./nats/connect.js";
import type { Leases } from "./nats/leases.js";

/** Long enough for a dead holder's lease to lapse and for the next to take up the calls. */
const HOLDER_WAIT_MS = 6000;
const NO_HOLDER = "No daemon holds the switch now.";
const TICK_MS = 50;
const MAX_UNSETTLED = 50_000;
/**
 * The operations that change something. The rest only read, or open an audio that ends with its
 * holder, so the next holder can be asked again.
 */
const WRITES: readonly Operation[] = ["send", "resume", "update", "publish"];

export interface AskOptions extends Controls {
  /** The longest wait for a holder. With 0 it waits for a handover, but not for a takeover. */
  readonly waitMs?: number | undefined;
}

interface PendingRequest extends AskOptions {
  readonly id: number;
  readonly op: Operation;
  /** Builds the question at the moment of sending, so that the time left in it is current. */
  question(): unknown;
  readonly since: number;
  resolve(answer: unknown): void;
  reject(error: unknown): void;
}

/**
 * The client side of `HolderApi`. It carries requests, in order, to whichever daemon holds one
 * switch, this one included, and keeps them waiting while no daemon does. A request that changes
 * something and may have arrived is never sent again.
 */
export class HolderClient {
  readonly label: string;
  draining = false;
  readonly #nats: Nats;
  readonly #leases: Leases;
  readonly #own: () => HeldSwitch | undefined;
  readonly #inbox: string;
  readonly #waiting = new Map<number, PendingRequest>();
  readonly #sent = new Map<number, PendingRequest>();
  readonly #stops: (() => void)[];
  #lastId = 0;
  /** The term that everything in `#sent` went to. */
  #term: string | undefined;
  /**
   * Whether the holder has answered a probe. It listens only once it has taken up the calls, and a
   * request sent earlier would come back and lose its place in the order.
   */
  #listening = false;
  #status: HolderStatus | undefined;
  #dialsSinceStatus = 0;
  #closed = false;
  /** How many requests this daemon's own term is answering. */
  #local = 0;
  /** A handover in progress: the term that is to get no more requests, and its last status. */
  #pause: { term: string; until: number; status: HolderStatus | undefined } | undefined;

  /** `own` gives the switch while this daemon holds it, and otherwise undefined. */
  constructor(label: string, nats: Nats, leases: Leases, own: () => HeldSwitch | undefined) {
    this.label = label;
    this.#nats = nats;
    this.#leases = leases;
    this.#own = own;
    this.#inbox = `${nats.name}.reply.${crypto.randomUUID()}`;
    const replies = nats.connection.subscribe(`${this.#inbox}.*`, {
      callback: (error, message) => {
        if (error) return;
        const id = Number(message.subject.slice(this.#inbox.length + 1));
        // NATS answers 503 when nobody is subscribed, so the request reached no daemon.
        if (message.headers?.code === 503) return this.#receive(id, { is: "moved" });
        try {
          this.#receive(id, message.json<Reply>());
        } catch {
          this.#take(id)?.reject(
            lost("The answer of the daemon that holds the switch could not be read."),
          );
        }
      },
    });
    const timer = setInterval(() => this.#review(), TICK_MS).unref();
    nats.onStatus(() => this.#review());
    this.#stops = [() => clearInterval(timer), () => replies.unsubscribe()];
  }

  /** The holder's latest status; undefined while no daemon answers for the switch. */
  get status(): HolderStatus | undefined {
    const own = this.#own();
    if (own?.holderApi) return own.status();
    // A switch that is changing hands is still up, so dials wait for it and are not refused.
    // The holder that is leaving reports it as down, once it has closed its connection.
    const paused = this.#paused;
    if (!this.#listening || !this.#status || (paused && paused.term === this.#term))
      return paused?.status;
    return { ...this.#status, load: this.#status.load + this.#dialsSinceStatus };
  }

  /** How many requests are with another daemon or waiting for one. */
  get unsettled(): number {
    return this.#waiting.size + this.#sent.size;
  }

  /** Whether every request that went to a holder has been answered. */
  get quiet(): boolean {
    return this.#sent.size + this.#local === 0;
  }

  /** Whether the switch is being handed to a chosen daemon, so that no other should claim it. */
  get changingHands(): boolean {
    return this.#paused !== undefined;
  }

  /** Keeps new requests, in order, for the holder after this term, or until `ms` have passed. */
  pause(term: string, ms: number): void {
    this.#pause = { term, until: performance.now() + ms, status: this.status };
  }

  resume(): void {
    this.#pause = undefined;
    this.#review();
  }

  get #paused() {
    return this.#pause && performance.now() < this.#pause.until ? this.#pause : undefined;
  }

  /** Counts a dial towards the load, until the holder does. */
  countDial(): void {
    this.#dialsSinceStatus++;
  }

  /** Asks the holder. The request has its place in the order before this returns. */
  ask<Op extends Operation>(
    op: Op,
    question: () => Question<Op>,
    options: AskOptions = {},
  ): Promise<Answer<Op>> {
    const { signal } = options;
    const id = ++this.#lastId;
    const abort = (): void => {
      if (this.#sent.has(id)) this.#publish(id, { op: "abort" });
      else this.#take(id)?.reject(signal?.reason);
    };
    const answered = new Promise<unknown>((resolve, reject) => {
      signal?.throwIfAborted();
      if (this.#closed) throw notSent("The daemon is shutting down.");
      if (!this.#nats.up) throw notSent(NATS_DOWN);
      if (this.unsettled >= MAX_UNSETTLED) {
        throw new CallwireError(
          "overloaded",
          `${MAX_UNSETTLED} requests to one switch are unsettled. Retry later.`,
        );
      }
      addAbortListener(signal, abort);
      this.#waiting.set(id, {
        ...options,
        id,
        op,
        question,
        since: performance.now(),
        resolve,
        reject,
      });
      this.#followLease();
      this.#flush();
    });
    // `HolderApi` answers each operation with the type that `Answer` names.
    return answered.finally(() => removeAbortListener(signal, abort)) as Promise<Answer<Op>>;
  }

  /** Asks the holder for its status, without waiting for its next renewal. */
  async refresh(): Promise<void> {
    await this.ask("status", () => null, { waitMs: TICK_MS * 4 }).then(
      (status) => this.#noteStatus(status),
      ignore,
    );
  }

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    for (const stop of this.#stops) stop();
    this.#abandon("The daemon is shutting down.");
    this.#refuse(() => true, "The daemon is shutting down.");
  }

  #review(): void {
    if (this.#closed) return;
    this.#followLease();
    const served = this.#listening || this.#own()?.holderApi;
    if (!this.#nats.up || (served && this.#term && this.#term !== this.#pause?.term))
      this.#pause = undefined;
    if (!this.#nats.up) return this.#refuse(() => true, NATS_DOWN);
    const now = performance.now();
    const { changingHands } = this;
    // If a daemon dies in a handover, the others may claim the switch only when the pause ends.
    const pausedUntil = this.#pause?.until ?? 0;
    const overdue = ({ since, waitMs = Infinity }: PendingRequest): boolean =>
      (now - since > waitMs && !(waitMs === 0 && changingHands)) ||
      now - Math.max(since, pausedUntil) > HOLDER_WAIT_MS;
    this.#flush();
    this.#refuse(
      overdue,
      changingHands ? "The switch is being handed to another daemon." : NO_HOLDER,
    );
    if (this.#term !== undefined && !this.#listening && this.#sent.size === 0) this.#probe();
  }

  #followLease(): void {
    const holding = this.#nats.up
      ? this.#leases.holder<HolderStatus>(leaseKeyOf(this.label))
      : undefined;
    if (holding?.term !== this.#term) {
      this.#abandon(
        this.#nats.up ? "The daemon that held the switch has lost it." : "NATS was lost.",
      );
      this.#term = holding?.term;
      this.#listening = false;
      this.#status = undefined;
    }
    if (holding) this.#noteStatus(holding.status);
  }

  #noteStatus(status: HolderStatus): void {
    if (status.serial <= (this.#status?.serial ?? -1)) return;
    this.#status = status;
    this.#dialsSinceStatus = 0;
  }

  #probe(): void {
    const resolve = (status: unknown): void => {
      // This is the answer to `status`, whose type the queue of requests does not keep.
      this.#noteStatus(status as HolderStatus);
      this.#listening = true;
      this.#flush();
    };
    this.#send({
      id: ++this.#lastId,
      op: "status",
      question: () => null,
      since: 0,
      waitMs: 0,
      resolve,
      reject: ignore,
    });
  }

  #flush(): void {
    if (this.#waiting.size === 0) return;
    if (this.#paused && this.#paused.term === this.#term) return;
    const holderApi = this.#own()?.holderApi;
    if (!holderApi && !this.#listening) return;
    // Requests that came back from a holder that had gone must go ahead of later ones.
    const requests = [...this.#waiting.values()].sort((a, b) => a.id - b.id);
    this.#waiting.clear();
    for (const pending of requests) {
      if (holderApi) this.#askOwn(holderApi, pending);
      else this.#send(pending);
    }
  }

  #askOwn(holderApi: HolderApi, pending: PendingRequest): void {
    this.#local++;
    void callHolderApi(holderApi, pending.op, pending.question(), pending)
      .then(pending.resolve, pending.reject)
      .then(() => this.#local--);
  }

  #send(pending: PendingRequest): void {
    const { id, op, accept } = pending;
    if (
      this.#publish(id, {
        op,
        question: pending.question(),
        tellAccepted: accept !== undefined,
      })
    ) {
      this.#sent.set(id, pending);
    } else if (this.#nats.connection.isClosed()) {
      pending.reject(notSent(NATS_DOWN));
    } else {
      pending.reject(
        new CallwireError("invalid_command", "The request is over NATS's max_payload. Shorten it."),
      );
    }
  }

  #publish(id: number, request: Request): boolean {
    try {
      const subject = subjectOf(this.#nats, this.#term ?? "none");
      this.#nats.connection.publish(subject, JSON.stringify(request), {
        reply: `${this.#inbox}.${id}`,
      });
      return true;
    } catch {
      return false;
    }
  }

  #receive(id: number, reply: Reply): void {
    const pending = this.#sent.get(id);
    if (pending === undefined) return;
    if (reply.is === "accepted") return pending.accept?.();
    if (reply.is === "progress") return pending.onProgress?.(reply.progress);
    // This may be the reply to the abort and not to the request, which may have run. The end of the
    // term will settle it.
    if (reply.is === "moved" && pending.signal?.aborted) return;
    this.#sent.delete(id);
    if (reply.is === "answer") pending.resolve(reply.answer);
    else if (reply.is === "aborted") pending.reject(pending.signal?.reason);
    else if (reply.is === "fault")
      pending.reject(new CallwireError(reply.code, reply.message, { field: reply.field }));
    else {
      this.#listening = false;
      this.#requeue(pending);
    }
  }

  #requeue(pending: PendingRequest): void {
    if (pending.op === "status") pending.reject(notSent(NO_HOLDER));
    else this.#waiting.set(pending.id, pending);
  }

  #take(id: number): PendingRequest | undefined {
    const pending = this.#sent.get(id) ?? this.#waiting.get(id);
    this.#sent.delete(id);
    this.#waiting.delete(id);
    return pending;
  }

  #abandon(reason: string): void {
    for (const pending of this.#sent.values()) {
      if (WRITES.includes(pending.op)) pending.reject(lost(reason));
      else this.#requeue(pending);
    }
    this.#sent.clear();
  }

  #refuse(which: (pending: PendingRequest) => boolean, reason: string): void {
    for (const pending of this.#waiting.values())
      if (which(pending)) this.#take(pending.id)?.reject(notSent(reason));
  }
}

function lost(reason: string): CallwireError {
  return new CallwireError(
    "outcome_unknown",
    `${reason} The command may have run: check the call before retrying.`,
  );
}
