import * as z from "zod";
import { MAX_DELAY_MS } from "../../clock.js";
import {
  CLOSE,
  EVENT_METHOD,
  encodeRequest,
  encodeResponse,
  isJsonObject,
  METHODS,
  type Outcome,
  type RpcId,
  type SessionOpened,
  type Subscribed,
  TIMEOUT_PARAM,
} from "../../commander/remote/rpc.js";
import { CallwireError } from "../../errors.js";
import type { Principal } from "../../protocol/authorizable.js";
import { isHousekeeping } from "../../protocol/define-command.js";
import { invalidField, validate } from "../../protocol/validate.js";
import { EVENT_FILTER, eventFilter } from "../core/event-filter.js";
import { eventFor, ownerReadBy } from "../core/event-visibility.js";
import { Feed, type Reader } from "../core/feed.js";
import type { Services } from "../core/services.js";
import type { ClientSocket } from "./client-socket.js";
import { type Request, readRequests } from "./requests.js";
import { Cancelled, toRpcError } from "./rpc-errors.js";
import type { Job, Session, SessionOwner, Sessions } from "./sessions.js";

/** Once this many of a socket's requests wait for their turn, it is not read until none does. */
const MAX_READ_AHEAD = 128;
const METHOD_NAMES = Object.values(METHODS);
const SUBSCRIBE = z.strictObject({
  after: z.int().min(0).optional(),
  journal: z.string().optional(),
  ...EVENT_FILTER.shape,
});
const CANCEL = z.strictObject({ id: z.union([z.string(), z.number()]) });
const OPEN_SESSION = z.strictObject({
  session: z.string().optional(),
  waiting: z.array(z.int()).default([]),
});
const LIST_CALLS = z.strictObject({ after: z.string().optional() });
const CALLS_PER_PAGE = 200;
const ACKNOWLEDGE = z.strictObject({ ids: z.array(z.int()) });

/**
 * The JSON-RPC conversation with one client. Its commands run on after it has gone, as its calls
 * do.
 */
export class RpcConnection implements SessionOwner {
  readonly #socket: ClientSocket;
  #principal: Principal;
  readonly #sessions: Sessions;
  readonly #services: Services;
  readonly #jobs = new Map<RpcId, Job>();
  #inFlight = 0;
  /** How many requests have been read, and wait for the tenant's turn. */
  #waiting = 0;
  #evicted = false;
  #session: Session | undefined;
  #feed: Feed | undefined;

  constructor(socket: ClientSocket, principal: Principal, sessions: Sessions, services: Services) {
    this.#socket = socket;
    this.#principal = principal;
    this.#sessions = sessions;
    this.#services = services;
    socket.webSocket.on("message", (data) => void this.#receive(data.toString()));
    void socket.closed.then((code) =>
      // A request that still waits for its turn may yet open a feed or a session.
      services.scheduler.schedule(principal.name, () => {
        this.#feed?.stop();
        if (this.#session) sessions.release(this.#session, this, code === CLOSE.done);
      }),
    );
  }

  /** Who the client is. It is replaced when the config is reloaded. */
  get principal(): Principal {
    return this.#principal;
  }

  set principal(principal: Principal) {
    this.#principal = principal;
    this.#feed?.changeOwner(ownerReadBy(principal));
  }

  evict(): void {
    this.#evicted = true;
    this.#socket.close(CLOSE.replaced, "The session has moved to another socket.");
  }

  /**
   * Answers one message. The scheduler starts requests in the order received, and nothing awaits
   * between there and `CommandGateway.send`, which is what keeps commands in that order.
   */
  async #receive(text: string): Promise<void> {
    if (!this.#socket.open) return;
    const message = readRequests(text, this.#services.limits.batch);
    if (Array.isArray(message)) {
      const responses = (
        await Promise.all(message.map((request) => this.#respondInTurn(request)))
      ).filter(Boolean);
      if (responses.length > 0) this.#socket.send(`[${responses.join(",")}]`);
    } else {
      const response = await this.#respondInTurn(message);
      if (response) this.#socket.send(response);
    }
  }

  #respondInTurn(request: Request): Promise<string | undefined> {
    const { webSocket } = this.#socket;
    if (++this.#waiting === MAX_READ_AHEAD) webSocket.pause();
    return new Promise((resolve) =>
      this.#services.scheduler.schedule(this.principal.name, () => {
        if (--this.#waiting === 0 && webSocket.isPaused) webSocket.resume();
        resolve(this.#evicted ? undefined : this.#respond(request));
      }),
    );
  }

  async #respond(request: Request): Promise<string | undefined> {
    const { id } = request;
    if (request.is === "malformed") return encodeResponse(request.id, { error: request.error });
    try {
      const outcome = await this.#perform(id, request.method, request.params);
      return id === undefined ? undefined : encodeResponse(id, outcome);
    } catch (error) {
      const failure = this.#failure(error);
      return id === undefined ? undefined : encodeResponse(id, failure);
    }
  }

  async #perform(id: RpcId | undefined, method: string, params: unknown): Promise<Outcome> {
    switch (method) {
      case METHODS.subscribe:
        return { result: await this.#subscribe(validate(method, SUBSCRIBE, params)) };
      case METHODS.cancel:
        return { result: this.#cancel(validate(method, CANCEL, params).id) };
      case METHODS.openSession:
        return { result: this.#openSession(validate(method, OPEN_SESSION, params)) };
      case METHODS.acknowledge:
        this.#session?.forget(validate(method, ACKNOWLEDGE, params).ids);
        return { result: {} };
      case METHODS.listCalls: {
        const page = { ...validate(method, LIST_CALLS, params), limit: CALLS_PER_PAGE };
        return { result: await this.#services.calls.list(this.principal, page) };
      }
      default:
        return this.#command(id, method, params);
    }
  }

  async #command(id: RpcId | undefined, name: string, params: unknown): Promise<Outcome> {
    const start = (): Job => this.#start(name, params);
    const job = id !== undefined && this.#session ? this.#session.join(id, start) : start();
    if (id !== undefined) this.#jobs.set(id, job);
    this.#inFlight++;
    const outcome = await job.outcome;
    // A client that is resuming gets the events it missed before the results that they led to.
    await this.#feed?.caughtUp;
    this.#inFlight--;
    if (id !== undefined && this.#jobs.get(id) === job) this.#jobs.delete(id);
    return outcome;
  }

  #start(name: string, params: unknown): Job {
    const { gateway, limits, rates } = this.#services;
    if (this.#inFlight >= limits.inFlight) {
      throw new CallwireError(
        "overloaded",
        `${limits.inFlight} commands on this socket are unsettled. Retry later.`,
      );
    }
    const { fields, timeoutMs } = splitTimeout(name, params);
    const controller = new AbortController();
    const options = { principal: this.principal, signal: controller.signal, timeoutMs };
    const sent = (async () => {
      const command = gateway.build(name, fields, this.principal, METHOD_NAMES);
      const refusal = isHousekeeping(command) ? undefined : rates.refusalOf(this.principal.name);
      if (refusal) throw refusal;
      return gateway.send(command, options);
    })();
    return {
      // A response must have a result, and JSON has no undefined.
      outcome: sent.then(
        (result) => ({ result: result ?? null }),
        (error: unknown) => this.#failure(error),
      ),
      cancel: () =>
        controller.abort(new Cancelled("unavailable", `${name} was cancelled before it was sent.`)),
    };
  }

  #cancel(id: RpcId): { found: boolean } {
    const job = this.#jobs.get(id) ?? this.#session?.find(id);
    job?.cancel();
    return { found: job !== undefined };
  }

  #subscribe({ after, journal, ...filter }: z.output<typeof SUBSCRIBE>): Promise<Subscribed> {
    const { store, gateway } = this.#services;
    const passes = eventFilter(filter);
    this.#feed?.stop();
    const reader: Reader = {
      deliver: (entry) => {
        const visible = passes(entry.event) && eventFor(this.principal, entry);
        if (visible) this.#socket.send(encodeRequest(undefined, EVENT_METHOD, visible));
      },
      drained: () => this.#socket.drained(),
      lost: (error) => {
        if (error === undefined)
          return this.#socket.close(CLOSE.tooSlow, "Events expired before this client read them.");
        gateway.explain(error);
        this.#socket.close(CLOSE.fault, "The daemon cannot read its journal.");
      },
    };
    this.#feed = new Feed(store.journal, reader, ownerReadBy(this.principal));
    return this.#feed.start({ after, journal });
  }

  #openSession({ session, waiting }: z.output<typeof OPEN_SESSION>): SessionOpened {
    if (this.#session)
      throw new CallwireError("invalid_command", "This socket already has a session.");
    this.#session = this.#sessions.open(session, this);
    this.#session.keepOnly(waiting);
    return { session: this.#session.id, received: this.#session.received };
  }

  #failure(error: unknown): Outcome {
    return { error: toRpcError(this.#services.gateway.explain(error)) };
  }
}

function splitTimeout(name: string, params: unknown): { fields: unknown; timeoutMs?: number } {
  if (!isJsonObject(params) || !(TIMEOUT_PARAM in params)) return { fields: params };
  const { [TIMEOUT_PARAM]: timeoutMs, ...fields } = params;
  if (typeof timeoutMs === "number" && timeoutMs > 0 && timeoutMs <= MAX_DELAY_MS)
    return { fields, timeoutMs };
  throw invalidField(name, TIMEOUT_PARAM, `must be a number from 1 to ${MAX_DELAY_MS}`);
}
