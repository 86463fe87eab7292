// Tells when queued audio begins to play. Telnyx sends a webhook then, but a command reports only
// how it ended, so the start is taken from the call's events.

import type { Play, Speak } from "../../../../../commands/index.js";
import { ignore } from "../../../../errors.js";
import { deferred, waitAtMost } from "../../../../promises.js";
import { eventFor, ownerReadBy } from "../../../core/event-visibility.js";
import type { LaunchOptions, Outcome } from "../../../core/running-commands.js";
import type { Journal } from "../../../core/store.js";
import type { TenantContext } from "../context.js";
import type { Webhook } from "../webhooks.js";

/**
 * When the switch reports two ends at once, the later command can settle first, and its webhook then
 * waits for the earlier one's. The wait is limited, since audio can also fail before it is queued.
 */
const EARLIER_END_MS = 100;

interface Watch {
  readonly context: TenantContext;
  readonly audio: string;
  readonly over: Promise<void>;
  start(): void;
}

/**
 * The watches of each call, in the order sent. There is one for each unsettled command of this
 * daemon, and it is removed when the command ends.
 */
type Queues = Map<string, Watch[]>;

/** The queues of one tenant, whose events are followed while it has any. */
interface Followed {
  readonly queues: Queues;
  stop(): void;
}

const followedByJournal = new WeakMap<Journal, Map<string | undefined, Followed>>();

/** Adds a watch to the end of a call's queue. Gives the tenant's queues, and what removes it. */
function addWatch(leg: string, watch: Watch): { queues: Queues; remove(): void } {
  const { journal } = watch.context.services.store;
  const owner = ownerReadBy(watch.context.principal);
  const byOwner = followedByJournal.get(journal) ?? new Map<string | undefined, Followed>();
  followedByJournal.set(journal, byOwner);
  const followed = byOwner.get(owner) ?? followStarts(journal, owner);
  byOwner.set(owner, followed);
  const { queues } = followed;
  queues.set(leg, [...(queues.get(leg) ?? []), watch]);
  const remove = (): void => {
    const rest = queues.get(leg)?.filter((other) => other !== watch) ?? [];
    if (rest.length > 0) queues.set(leg, rest);
    else queues.delete(leg);
    if (queues.size > 0 || byOwner.get(owner) !== followed) return;
    followed.stop();
    byOwner.delete(owner);
  };
  return { queues, remove };
}

/** The journal is followed because the call's switch may be another daemon's. */
function followStarts(journal: Journal, owner: string | undefined): Followed {
  const queues: Queues = new Map();
  const stop = journal.follow((entry) => {
    if (entry.event.type !== "playback.started") return;
    const first = queues.get(entry.event.uuid)?.[0];
    const event = first && eventFor(first.context.principal, entry);
    if (event?.type === "playback.started" && event.audio === first?.audio) first.start();
  }, owner);
  return { queues, stop };
}

interface AudioWebhooks {
  /** `leg` is the call that hears the audio, and `audio` is its name in the daemon's events. */
  readonly leg: string;
  readonly audio: string;
  readonly started: Webhook;
  readonly ended: Pick<LaunchOptions, "closing" | "uuid">;
}

/**
 * Starts audio, with one webhook at its start and one at its end, however many loops and legs there
 * are.
 */
export async function launchAudio(
  context: TenantContext,
  command: Play | Speak,
  { leg, audio, started, ended }: AudioWebhooks,
): Promise<void> {
  const { journal } = context.services.store;
  // A new follower starts where this daemon last saw the journal. Unless that is brought up to
  // date, an earlier start of the same audio could be taken for this one.
  if (!followedByJournal.get(journal)?.has(ownerReadBy(context.principal)))
    await journal.span().catch(ignore);
  let begun = false;
  const start = (): void => {
    if (!begun) context.publish(command.uuid, started);
    begun = true;
  };
  const over = deferred();
  const watch: Watch = { context, audio, start, over: over.promise };
  const { queues, remove } = addWatch(leg, watch);
  const unwatch = (): void => {
    remove();
    over.resolve();
  };
  const finish = async (outcome: Outcome<Play | Speak>): Promise<void> => {
    const queue = queues.get(leg) ?? [];
    const previous = queue[queue.indexOf(watch) - 1];
    if (previous) await waitAtMost(EARLIER_END_MS, previous.over);
    // Short audio can be over before its start is in the journal.
    if ("result" in outcome && outcome.result.status === "completed") start();
    unwatch();
  };
  await context.launch(command, finish, ended).catch((error: unknown) => {
    unwatch();
    throw error;
  });
}
