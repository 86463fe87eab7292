/**
 * The messages between a daemon and the one that holds a switch. Daemons of different versions
 * exchange them during a rolling upgrade, so their field names must not change.
 */

import { CallwireError, type ErrorCode } from "../../../errors.js";
import type { EventBody } from "../../../events.js";
import type { Place } from "../../../freeswitch/switch.js";
import type { AudioOptions, CallAudio } from "../../../protocol/call-audio.js";
import type { Progress } from "../../../protocol/line.js";
import type {
  CallChanges,
  CallPage,
  Found,
  PageRequest,
  Search,
} from "../../core/calls/directory.js";
import type { CallRecord, CallView } from "../../core/calls/record.js";
import type { ClientOptions } from "../../core/command-gateway.js";
import type { Ending } from "../../core/idempotency.js";
import type { Nats } from "./nats/connect.js";

/** What a holder says of its switch, in its lease. */
export interface HolderStatus {
  /** Rises with each status of a term. */
  readonly serial: number;
  readonly up: boolean;
  readonly reason?: string | undefined;
  readonly warnings?: readonly string[] | undefined;
  readonly load: number;
}

/** A client's command, not yet authorized. */
export interface ForwardedCommand {
  readonly name: string;
  readonly fields: object;
  readonly tenant: string;
  readonly timeoutMs: number | undefined;
  readonly notes: ClientOptions["notes"];
  readonly commandId?: string | undefined;
}

/** A command that was sent before. Without `saved`, only the holder that runs it can tell of it. */
export interface SoughtCommand extends Pick<ForwardedCommand, "tenant" | "timeoutMs"> {
  readonly commandId: string;
  readonly saved: { name: string; fields: object; progress: Progress } | undefined;
}

/** A client's wish for a call's audio, not yet authorized. */
export interface SoughtAudio extends Pick<ForwardedCommand, "tenant" | "timeoutMs"> {
  readonly uuid: string;
  readonly options: AudioOptions;
}

/** The holder itself gets the audio, and another daemon the subject on which it is relayed. */
export type OpenedAudio = { readonly audio: CallAudio } | { readonly subject: string };

/** Each thing that the holder of a switch can be asked. */
export interface HolderApi {
  status(question: null): Promise<HolderStatus>;
  send(question: ForwardedCommand, controls: Controls): Promise<unknown>;
  /** It is an operation of its own, so that an older holder refuses it and does not run it. */
  resume(question: SoughtCommand, controls: Controls): Promise<Ending | undefined>;
  audio(question: SoughtAudio, controls: Controls): Promise<OpenedAudio>;
  /** With a tenant, only its own calls count. */
  has(question: { uuid: string; tenant: string | null }): Promise<boolean>;
  hosts(question: Place): Promise<boolean>;
  find(question: { uuid: string }): Promise<CallRecord | undefined>;
  get(question: { uuid: string; tenant: string }): Promise<CallView | undefined>;
  list(question: { tenant: string; page: PageRequest }): Promise<CallPage>;
  /** An older holder looks for ended calls among `endedIds`, and fails without them. */
  search(question: { tenant: string; search: Search & { endedIds: string[] } }): Promise<Found>;
  update(question: { uuid: string; changes: CallChanges }): Promise<unknown>;
  /** With an `id`, it answers once the event is durable. */
  publish(question: { body: EventBody; owner: string | undefined; id?: string }): Promise<unknown>;
}

export type Operation = keyof HolderApi;
export type Question<Op extends Operation> = Parameters<HolderApi[Op]>[0];
export type Answer<Op extends Operation> = Awaited<ReturnType<HolderApi[Op]>>;

/** The parts of a request that are not data. Between daemons each is a message of its own. */
export interface Controls {
  readonly signal?: AbortSignal | undefined;
  /** Whether the request came from another daemon. */
  readonly relayed?: boolean | undefined;
  /** Called when the holder has accepted the command. If unset, the holder does not say. */
  readonly accept?: (() => void) | undefined;
  /** Called with what a command that has a `commandId` saves. */
  readonly onProgress?: ((progress: Progress) => void) | undefined;
}

export type Request =
  | { readonly op: Operation; readonly question: unknown; readonly tellAccepted: boolean }
  /** Stops the request that has the same reply subject. */
  | { readonly op: "abort" };

export type Reply =
  | { readonly is: "accepted" }
  | { readonly is: "progress"; readonly progress: Progress }
  | { readonly is: "answer"; readonly answer?: unknown }
  | {
      readonly is: "fault";
      readonly code: ErrorCode;
      readonly message: string;
      readonly field?: string | undefined;
    }
  /** It was aborted before it reached the switch. */
  | { readonly is: "aborted" }
  /** The holder's term is over, and it did nothing with the request. */
  | { readonly is: "moved" };

/** The NATS subject on which the holder listens. The 1 is the version of these messages. */
export function subjectOf(nats: Nats, term: string): string {
  return `${nats.name}.holder1.${term}`;
}

export function leaseKeyOf(label: string): string {
  return `switch ${label}`;
}

export const NATS_DOWN = "NATS is out of reach.";

/** The error for a request that reached no holder. */
export function notSent(reason: string): CallwireError {
  return new CallwireError("unavailable", `${reason} It is safe to retry.`);
}

/** Calls the operation that a request names. */
export function callHolderApi(
  holderApi: HolderApi,
  op: Operation,
  question: unknown,
  controls: Controls,
): Promise<unknown> {
  // `HolderClient.ask` pairs each question with its operation, which the types cannot follow
  // through a queue or JSON.
  return holderApi[op](question as never, controls);
}
