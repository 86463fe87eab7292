import type { OnSettled } from "../../commander/dispatcher.js";
import { SWITCH_KEY } from "../../commander/socket/command-run.js";
import type { SocketOptions, SwitchStatus } from "../../commander/socket/socket-dispatcher.js";
import { type Submitted, withAcceptance } from "../../commander/submitted.js";
import { CallwireError } from "../../errors.js";
import type { InviteHeaders } from "../../events.js";
import { SocketCommander } from "../../flow/commanders.js";
import type { Switch } from "../../freeswitch/switch.js";
import type { LineOwner } from "../../freeswitch/switch-line.js";
import { waitAtMost } from "../../promises.js";
import type { ResultOf } from "../../protocol/command.js";
import { isResumable } from "../../protocol/define-command.js";
import { Chores } from "./chores.js";
import type { ClientOptions, CommandSender, Resumable, ResumeOptions } from "./command-gateway.js";
import { type Ending, failedEnding, NEVER_SENT } from "./idempotency.js";

/** A switch's state, as the daemon reports it. */
export interface SwitchReport extends SwitchStatus {
  /** What is wrong although it may be up, each with its remedy. Left out when nothing is. */
  readonly warnings?: readonly string[];
}

/** The daemon's checks of a command. Only a client's command has a principal, and perhaps notes. */
export type Admit = (
  command: object,
  options: Partial<ClientOptions>,
) => Promise<OnSettled> | undefined;

/** Gives the function with which a client's command reserves each call that it places. */
export type ReserveCalls = (
  command: object,
  options: Partial<ClientOptions>,
) => LineOwner["reserveCall"];

/** How long closing waits for the chores that a busy switch has not had yet. */
const LAST_CHORES_MS = 1000;

type Problem = "shared" | "unlisted" | "overloaded";

/**
 * The Commander through which a daemon reaches the switches that it holds. Besides clients'
 * commands it carries the daemon's own questions to each switch, and keeps the warnings that they
 * lead to.
 */
export class DaemonCommander extends SocketCommander implements CommandSender {
  /** `connectSwitches` sets these two before any client can send a command. */
  declare admit?: Admit;
  declare reserveCalls?: ReserveCalls;
  /** The warnings of each switch, at most one of each kind. */
  readonly #warnings = new Map<string, { [kind in Problem]?: string | undefined }>();
  readonly #chores = new Map<string, Chores>();
  #lastChores: Promise<unknown> | undefined;

  static override async connect(
    urls: string | readonly string[],
    options: SocketOptions,
  ): Promise<DaemonCommander> {
    return new DaemonCommander(urls, options).open();
  }

  /** Connects to one switch, whose events all pass through `gate` first. */
  static async connectGated(
    url: string,
    options: SocketOptions,
    gate: Switch["gate"],
  ): Promise<DaemonCommander> {
    const commander = new DaemonCommander(url, options);
    for (const status of commander.switches()) commander.switchAt(status.switch).gate = gate;
    return commander.open();
  }

  /** A handover between daemons works on the switch itself. */
  override switchAt(label: string): Switch {
    return super.switchAt(label);
  }

  submit<C extends object>(command: C, options: ClientOptions): Submitted<ResultOf<C>> {
    return withAcceptance((accept) => this.dispatch(command, options, accept));
  }

  /** Whether a command that saved this progress can be taken up on one of these switches. */
  canResume({ command, progress }: Resumable): boolean {
    const label = progress[SWITCH_KEY];
    return isResumable(command) && this.switches().some((status) => status.switch === label);
  }

  async resume(
    resumable: Resumable | undefined,
    options: ResumeOptions,
  ): Promise<Ending | undefined> {
    if (!resumable || !this.canResume(resumable)) return undefined;
    const { command, progress: resumed } = resumable;
    const taken: ResumeOptions = { ...options, resumed, switch: String(resumed[SWITCH_KEY]) };
    try {
      return { result: (await this.send(command, taken)) ?? null };
    } catch (error) {
      // These would say that the command had done nothing, which is true only of this attempt.
      const misleading = [...NEVER_SENT, "no_such_call"];
      const tells = error instanceof CallwireError && !misleading.includes(error.code);
      return tells ? failedEnding(error) : undefined;
    }
  }

  /**
   * Sends a request to one switch and gives the reply. It is no client's command, so no middleware
   * or log sees it.
   */
  async ask(label: string, request: string): Promise<string> {
    return this.switchAt(label).ask(request);
  }

  choresOf(label: string): Chores {
    const chores = this.#chores.get(label) ?? new Chores();
    this.#chores.set(label, chores);
    return chores;
  }

  override close(): Promise<void> {
    // Some chores are commands, which are refused once closing has begun.
    this.#lastChores ??= Promise.all([...this.#chores.values()].map((chores) => chores.finish()));
    return super.close();
  }

  protected override async disconnect(): Promise<void> {
    await waitAtMost(LAST_CHORES_MS, this.#lastChores);
    await super.disconnect();
  }

  /** Has a switch follow a call that was up before it connected, if the call is on that switch. */
  async adopt(label: string, uuid: string, headers: InviteHeaders | undefined): Promise<void> {
    return this.switchAt(label).adoptCall(uuid, headers);
  }

  /**
   * Sets a switch's warning of this kind, or with undefined clears it. Says whether that changed
   * anything.
   */
  setWarning(label: string, problem: Problem, warning: string | undefined): boolean {
    const before = this.#warnings.get(label);
    this.#warnings.set(label, { ...before, [problem]: warning });
    return before?.[problem] !== warning;
  }

  hasWarning(label: string | undefined, problem: Problem): boolean {
    return label !== undefined && this.#warnings.get(label)?.[problem] !== undefined;
  }

  override switches(): SwitchReport[] {
    return super.switches().map((status) => {
      const warnings = Object.values(this.#warnings.get(status.switch) ?? {}).filter(
        (text) => text !== undefined,
      );
      return warnings.length > 0 ? { ...status, warnings } : status;
    });
  }
}
