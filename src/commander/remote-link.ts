import { setTimeout as delay } from "node:timers/promises";
import { backoff } from "../clock.js";
import { CallwireError, hasCode, ignore, messageOf } from "../errors.js";
import type { CallEvent } from "../events.js";
import type { Logger } from "../log.js";
import { RemoteConnection } from "./remote-connection.js";
import type { RemoteRequest } from "./remote-request.js";
import { RemoteSession } from "./remote-session.js";
import { type DaemonAddress, openSocket } from "./remote-socket.js";
import { fromRpcError, METHODS, type Outcome, type SessionOpened, type Subscribed } from "./rpc.js";

export interface RemoteLinkOptions {
  readonly connectTimeoutMs: number;
  readonly heartbeatMs: number;
  readonly resumeMs: number;
  readonly logger: Logger;
  onEvent(event: CallEvent): void;
  /** Some events will never arrive. */
  onGap(error: CallwireError): void;
}

type State =
  | { readonly is: "up"; readonly connection: RemoteConnection }
  /** Commands wait for the daemon until the deadline. */
  | { readonly is: "away"; readonly deadline: NodeJS.Timeout }
  /** Commands fail at once. It goes on trying unless it has been closed. */
  | { readonly is: "down"; readonly reason: Error };

const FIRST_RETRY_MS = 50;
const LONGEST_RETRY_MS = 2000;
/** How long `close` waits for answers. Only the daemon knows which commands are short, so it waits for any. */
const CLOSE_GRACE_MS = 1000;

/** Connects to a daemon, and again whenever the connection is lost, resuming its commands and events. */
export class RemoteLink {
  readonly session = new RemoteSession();
  readonly #address: DaemonAddress;
  readonly #options: RemoteLinkOptions;
  readonly #closing = new AbortController();
  #state: State = { is: "down", reason: new Error("the Commander has not connected") };
  #cursor: { after?: number | undefined; journal?: string } = {};

  constructor(address: DaemonAddress, options: RemoteLinkOptions) {
    this.#address = address;
    this.#options = options;
  }

  /** Connects. Only the first call can reject to the user: later ones are retries. */
  async open(): Promise<void> {
    const { connectTimeoutMs, heartbeatMs, onEvent } = this.#options;
    const { signal } = this.#closing;
    const connection = new RemoteConnection(await openSocket(this.#address, connectTimeoutMs, signal), heartbeatMs, {
      onOutcome: (id, outcome) => this.session.answer(id, outcome),
      onEvent: (event) => {
        this.#cursor.after = event.seq;
        onEvent(event);
      },
    });
    const giveUp = (): void => connection.drop(new Error("it did not answer"));
    const timer = setTimeout(giveUp, connectTimeoutMs);
    signal.addEventListener("abort", giveUp);
    try {
      const [opened] = await Promise.all([
        connection.ask(METHODS.openSession, this.session.claim).then(resultOf<SessionOpened>),
        this.#subscribe(connection),
      ]);
      signal.throwIfAborted();
      this.#enter({ is: "up", connection });
      this.session.resume(connection, opened);
    } catch (cause) {
      giveUp();
      const message = `Lost the daemon at ${this.#address.url.host} while connecting: ${messageOf(cause)}`;
      throw cause instanceof CallwireError ? cause : new CallwireError("unavailable", message, { cause });
    } finally {
      clearTimeout(timer);
      signal.removeEventListener("abort", giveUp);
    }
    void connection.ended.then((reason) => this.#reconnect(reason));
  }

  submit(request: RemoteRequest): void {
    if (this.#state.is === "down") request.abandon(this.#state.reason);
    else if (!request.settled) this.session.submit(request);
  }

  async close(): Promise<void> {
    await this.session.idle(CLOSE_GRACE_MS);
    const before = this.#state;
    this.#closing.abort();
    this.#giveUp(new Error("the Commander was closed"));
    if (before.is === "up") await before.connection.close();
  }

  async #subscribe(connection: RemoteConnection): Promise<void> {
    let outcome = await connection.ask(METHODS.subscribe, this.#cursor);
    if ("error" in outcome && outcome.error.data?.field === "after") {
      const expired = outcome.error.data.reason === "cursor_expired";
      this.#cursor = {};
      this.#reportGap(expired ? "the daemon no longer has those sent while we were away" : "the daemon has restarted");
      outcome = await connection.ask(METHODS.subscribe, {});
    }
    const { seq, journal } = resultOf<Subscribed>(outcome);
    // An event that shared a chunk with the answer has already moved the cursor.
    this.#cursor = { after: this.#cursor.after ?? seq, journal };
  }

  async #reconnect(lost: Error): Promise<void> {
    const { signal } = this.#closing;
    if (signal.aborted) return;
    const { logger, resumeMs } = this.#options;
    const daemon = this.#address.url.host;
    logger.warn({ daemon, reason: lost.message }, "lost the daemon; reconnecting");
    let latest = lost.message;
    const expire = (): void => this.#giveUp(new Error(`the daemon has been away for ${resumeMs} ms (${latest})`));
    this.#enter({ is: "away", deadline: setTimeout(expire, resumeMs) });
    for (let attempt = 0; !signal.aborted; attempt++) {
      await delay(backoff(attempt, FIRST_RETRY_MS, LONGEST_RETRY_MS), undefined, { signal }).catch(ignore);
      try {
        await this.open();
        return logger.info({ daemon }, "reconnected to the daemon");
      } catch (error) {
        // Waiting is unlikely to mend a refused token, so nothing is left hanging on it.
        if (hasCode(error, "unauthenticated") && error.message !== latest) {
          this.#giveUp(error);
          this.#reportGap("the daemon now refuses the token");
        }
        latest = messageOf(error);
      }
    }
  }

  #reportGap(cause: string): void {
    const message = `Events were missed: ${cause}. Check your calls, and call events() again.`;
    this.#options.logger.warn({ daemon: this.#address.url.host, reason: cause }, "events were missed");
    this.#options.onGap(new CallwireError("unavailable", message));
  }

  #giveUp(reason: Error): void {
    this.#enter({ is: "down", reason });
    this.session.abandon(reason);
  }

  #enter(state: State): void {
    if (this.#state.is === "away") clearTimeout(this.#state.deadline);
    this.#state = state;
  }
}

function resultOf<Result>(outcome: Outcome): Result {
  if ("error" in outcome) throw fromRpcError(outcome.error);
  // The daemon's handler for each method is checked against the same type.
  return outcome.result as Result;
}
