import type { SendOptions } from "../commander/dispatcher.js";
import { METHODS, RPC_CODES, RpcFault } from "../commander/rpc.js";
import { CallwireError } from "../errors.js";
import type { Catalog } from "../flow/catalog.js";
import type { Commander } from "../flow/commanders.js";
import type { Logger } from "../log.js";
import type { Principal } from "../protocol/authorizable.js";
import { construct } from "../protocol/define-command.js";
import { didYouMean } from "../suggest.js";

const LONGEST_NAME_SHOWN = 64;

/** Where a client's command enters dispatch, whichever transport brought it. */
export class Switchboard {
  readonly #commander: Pick<Commander, "send">;
  readonly #catalog: Catalog;
  readonly #logger: Logger;
  #open = true;

  constructor(commander: Pick<Commander, "send">, catalog: Catalog, logger: Logger) {
    this.#commander = commander;
    this.#catalog = catalog;
    this.#logger = logger;
  }

  /** Whether it still takes commands. */
  get open(): boolean {
    return this.#open;
  }

  /** Builds and sends a command. It takes its place in its call's order before this returns. */
  async send(name: string, fields: unknown, options: SendOptions & { principal: Principal }): Promise<unknown> {
    if (!this.#open) throw new CallwireError("unavailable", "The daemon is shutting down. It is safe to retry.");
    const type = this.#catalog.get(name);
    if (type === undefined) throw this.#unknown(name);
    return this.#commander.send(construct(type, fields), options);
  }

  /** Anything thrown, as an error fit for a client. What is not a CallwireError goes to the log instead. */
  explain(error: unknown): CallwireError {
    if (error instanceof CallwireError) return error;
    this.#logger.error({ err: error }, "a request failed unexpectedly");
    const message = "The daemon failed on this request, which may have run. Its log has the cause.";
    return new RpcFault("outcome_unknown", message, { rpcCode: RPC_CODES.internal });
  }

  close(): void {
    this.#open = false;
  }

  #unknown(name: string): RpcFault {
    const hint =
      didYouMean(name, [...this.#catalog.keys(), ...Object.values(METHODS)]) ||
      " A command of your own must be under plugins: in the daemon's config.";
    const message = `The daemon has no method ${JSON.stringify(name.slice(0, LONGEST_NAME_SHOWN))}.${hint}`;
    return new RpcFault("invalid_command", message, { rpcCode: RPC_CODES.method });
  }
}
