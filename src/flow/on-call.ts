import type { LoadShedder } from "../commander/socket/load-shedder.js";
import { CallwireError, ignore } from "../errors.js";
import type { CallDetails, CallEvent } from "../events.js";
import { type CallFilter, isFilter, resumes, takes, takesExisting } from "./call-filter.js";
import { type ClaimingRouter, ClaimKeeper, type ListedCall } from "./claim-keeper.js";
import type { Commander, Flow, OnCallArguments } from "./interfaces.js";
import { type RunningFlow, runFlow } from "./run-flow.js";

interface Route {
  readonly filter: CallFilter;
  readonly flow: Flow;
}

/** Hands each parked inbound call to the first flow whose filter takes it. */
export class CallRouter implements ClaimingRouter {
  readonly #commander: Commander;
  readonly #list: (() => Promise<ListedCall[]>) | undefined;
  readonly #shedder: LoadShedder | undefined;
  readonly #routes = new Set<Route>();
  /** One entry per call that a flow was given and that is still up. */
  readonly #running = new Map<string, RunningFlow>();
  /**
   * The number at which each of those calls was resumed, until it is next bridged. Its `call.parked`
   * may still be on its way, and only a bridged call can be transferred and so rightly park again.
   */
  readonly #resumedAt = new Map<string, string>();
  #claims: ClaimKeeper | undefined;
  #listening = false;

  /** `list` gives the calls that are up. Without it, no call is looked for or claimed. */
  constructor(commander: Commander, list?: () => Promise<ListedCall[]>, shedder?: LoadShedder) {
    this.#commander = commander;
    this.#list = list;
    this.#shedder = shedder;
  }

  add(...args: OnCallArguments): () => void {
    const [filter, flow] = args.length === 1 ? [{}, args[0]] : args;
    if (typeof flow !== "function" || !isFilter(filter)) {
      const advice =
        "Write onCall(flow), or onCall({ to, from, existing }, flow) with each number as text or " +
        "a RegExp, and existing as true or false.";
      throw new CallwireError("invalid_command", advice);
    }
    if (!this.#listening) {
      this.#commander.onEvent(
        (event) => this.#handle(event),
        () => this.#abandon(),
      );
    }
    this.#listening = true;
    const route = { filter, flow };
    this.#routes.add(route);
    if (takesExisting(filter) && this.#list && !this.#commander.closed) {
      this.#claims ??= new ClaimKeeper(this.#commander, this, this.#list);
      this.#claims.search();
    }
    return () => void this.#routes.delete(route);
  }

  /** The flow that was given this call, while the call is up. */
  flowOf(uuid: string): RunningFlow | undefined {
    return this.#running.get(uuid);
  }

  wants(call: ListedCall): boolean {
    return this.#resumingRoute(call) !== undefined;
  }

  resume(call: CallDetails & { readonly uuid: string }): void {
    const route = this.#resumingRoute(call);
    if (route === undefined) return;
    this.#resumedAt.set(call.uuid, call.to);
    this.#start(route, call, true);
  }

  /** Lets another service have this one's calls. It must come before the Commander closes. */
  releaseCalls(): void {
    this.#claims?.close();
  }

  #resumingRoute(call: ListedCall): Route | undefined {
    if (this.#running.has(call.uuid)) return undefined;
    return [...this.#routes].find(({ filter }) => resumes(filter, call));
  }

  /**
   * Ends every flow's call as `UNKNOWN`. No hangup will be heard once the Commander has closed, and
   * a flow must not wait for one for ever.
   */
  #abandon(): void {
    for (const flow of this.#running.values()) flow.end("UNKNOWN");
    this.#running.clear();
    this.#resumedAt.clear();
  }

  #handle(event: CallEvent): void {
    this.#claims?.handle(event);
    if (event.type === "call.hangup") {
      this.#running.get(event.uuid)?.end(event.cause);
      this.#running.delete(event.uuid);
      this.#resumedAt.delete(event.uuid);
    } else if (event.type === "call.bridged") this.#resumedAt.delete(event.uuid);
    else if (event.type === "call.parked" && this.#resumedAt.get(event.uuid) !== event.to) {
      const route = [...this.#routes].find(({ filter }) => takes(filter, event));
      if (route === undefined) return;
      const offer = (): void => this.#offer(route, event);
      if (this.#running.has(event.uuid) || !this.#shedder?.refuses(event, offer)) offer();
    }
  }

  #offer(route: Route, event: CallEvent<"call.parked">): void {
    const start = (): void => this.#start(route, event, false);
    if (this.#claims && takesExisting(route.filter))
      this.#claims.claimNew(event, start).catch(ignore);
    else start();
  }

  #start({ flow }: Route, call: CallDetails & { readonly uuid: string }, resumed: boolean): void {
    // If a phone has transferred the call here, the flow that had it before may still be waiting
    // for it to end.
    const earlier = this.#running.get(call.uuid);
    const { finished, end } = runFlow(this.#commander, flow, call, resumed);
    const endBoth = (cause: string): void => {
      earlier?.end(cause);
      end(cause);
    };
    this.#running.set(call.uuid, { finished, end: endBoth });
  }
}
