// Release 0.1.0 had no call log. The first daemon to open its data fills the log from the ended
// calls that it kept for a day, and from the journal for those before them. The log ignores a call
// that it has, so this is safe to repeat after a crash, and on several daemons at once.

import { setImmediate as nextTurn } from "node:timers/promises";
import type { CallEvent } from "../../../events.js";
import { forEachLimited } from "../../../promises.js";
import type { Entry, Store } from "../store.js";
import { advance, type CallRecord, firstRecord } from "./record.js";
import { endedCallsIn } from "./stored-calls.js";
import { publicFieldsOf } from "./visibility.js";

const PAGE = 1000;
/** A bucket in NATS is read whole for each page, so its pages are large. */
const BUCKET_PAGE = 50_000;
const CONCURRENT_WRITES = 500;
/** The most calls that are followed from their start to their end at a time. */
const MAX_OPEN = 100_000;

/** Fills the log, unless that has been done. It rejects if the store fails or closes. */
export async function importEndedCalls(store: Store): Promise<void> {
  const done = store.bucket<{ version: 1 }>("upgrades");
  if (await done.get("call-log")) return;
  const ended = endedCallsIn(store);
  const add = (call: CallRecord): Promise<void> =>
    store.callLog.add(publicFieldsOf(withLengths(call)));

  for (let after: string | undefined = ""; after !== undefined; ) {
    const page: [string, CallRecord][] = await ended.list({ after, limit: BUCKET_PAGE });
    await forEachLimited(page, CONCURRENT_WRITES, ([, call]) => add(call));
    after = page.at(-1)?.[0];
  }
  for await (const calls of endedInJournal(store)) {
    await forEachLimited(calls, CONCURRENT_WRITES, async (call) => {
      // The stored record of a dial has an earlier start, so the log would not know them for one.
      if ((await ended.get(call.uuid))?.endedAt !== call.endedAt) await add(call);
    });
  }
  await done.put("call-log", { version: 1 });
}

/** Gives the calls that begin and end in the journal, those of one page of it at a time. */
async function* endedInJournal({ journal }: Store): AsyncGenerator<CallRecord[]> {
  const open = new Map<string, CallRecord>();
  const { floor, head } = await journal.span();
  for (let after = floor; after < head; await nextTurn()) {
    const entries = await journal.read(after, PAGE);
    if (entries === "expired") after = (await journal.span()).floor;
    else {
      yield entries.flatMap((entry) => follow(open, entry) ?? []);
      after = entries.at(-1)?.event.seq ?? head;
    }
  }
}

/** Applies an entry to the calls that are open, and gives the one that it ends. */
function follow(open: Map<string, CallRecord>, { event, owner }: Entry): CallRecord | undefined {
  if (event.uuid === null) return undefined;
  const before = open.get(event.uuid) ?? begin(open, event);
  const call = before && advance({ ...before, owner: before.owner ?? owner }, event);
  if (call === undefined || call === "repeat") return undefined;
  if (call.state === "ended") {
    open.delete(call.uuid);
    return call;
  }
  open.set(call.uuid, call);
  return undefined;
}

function begin(open: Map<string, CallRecord>, event: CallEvent): CallRecord | undefined {
  return event.type === "call.initiated" && open.size < MAX_OPEN
    ? firstRecord(event, null)
    : undefined;
}

/** The release stored no lengths. They follow from a call's times, if its end was heard. */
function withLengths(call: CallRecord): CallRecord {
  const { startedAt, answeredAt, endedAt, cause, durationMs } = call;
  if (durationMs !== undefined || endedAt === undefined || cause === "UNKNOWN") return call;
  const since = (time: string): number => Math.max(0, Date.parse(endedAt) - Date.parse(time));
  return { ...call, durationMs: since(startedAt), talkMs: since(answeredAt ?? endedAt) };
}
