import { sha256 } from "../../digest.js";
import { api, rawApi } from "../../esl/wire.js";
import type { Line } from "../../protocol/line.js";
import { memoryOf, type QueueMemory } from "./memory.js";
import {
  type Entry,
  entriesOf,
  formatList,
  type Page,
  type PagedList,
  paginate,
  parseList,
} from "./pages.js";

/**
 * Reads and changes the global variable that lists a queue's calls in order. Several clients may do
 * so at once, so each change is a compare-and-set: `global_setvar name=new=old` writes only if the
 * variable still holds `old`. The pages of a long list (pages.ts) are written before that and removed
 * after it, so the one write still decides.
 */

/**
 * The lock under which a list is created. There is one for the whole switch. It holds `free` or its
 * holder's id and is never unset, so that it can be taken by compare-and-set.
 */
const LOCK = "callwire_queue_lock";
/** The switch frees the lock by itself after this long, in case its holder dies. */
const LOCK_SECONDS = 5;
/**
 * The switch drops a list this long after the last call joined. One whose calls all left while no
 * command looked would otherwise stay for ever. It drops a page this long after it was written.
 */
const KEEP_SECONDS = 7 * 86_400;
const RETRY_MS = 10;

/** The name of a queue's variable. It is hashed, because the switch ignores case in such names. */
export function entriesVariable(queue: string): string {
  return `callwire_queue_${sha256(queue, 32)}`;
}

/**
 * The request that reads a queue's entries. Listing all globals instead is not safe: the switch
 * does it under the wrong lock.
 */
export function getEntries(queue: string): string {
  return api("global_getvar", entriesVariable(queue));
}

function pageVariable(queue: string, id: string): string {
  return `${entriesVariable(queue)}_${id}`;
}

/** Gives another client time to finish. The command's own time limit ends the waiting. */
export function pause(line: Line): Promise<void> {
  return new Promise((resolve) => line.after(RETRY_MS, resolve));
}

/** Reads a queue's list, and those of its pages that are not remembered. `text` is its variable. */
export async function readList(
  ask: (wire: string) => Promise<string>,
  memory: QueueMemory,
  queue: string,
): Promise<PagedList & { text: string }> {
  let text = await ask(getEntries(queue));
  if (text === memory.lastList?.text) return memory.lastList;
  for (;;) {
    const { entries: newest, pageIds } = parseList(text);
    const pages = pageIds.map((id) => ({ id, entries: memory.page(id) ?? [] }));
    const unread = pages.filter((page) => page.entries.length === 0);
    await Promise.all(
      unread.map(async (page) => {
        page.entries = parseList(
          await ask(api("global_getvar", pageVariable(queue, page.id))),
        ).entries;
        memory.keepPage(page.id, page.entries);
      }),
    );
    if (unread.every((page) => page.entries.length > 0)) {
      const list = { text, pages, newest };
      memory.lastList = pages.length > 0 ? list : undefined;
      return list;
    }
    // A missing page has just been replaced, or else has expired and counts as empty.
    const latest = await ask(getEntries(queue));
    if (latest === text) return { text, pages, newest };
    text = latest;
  }
}

/** Does `readList` for a command. */
export function listOf(line: Line, queue: string): ReturnType<typeof readList> {
  return readList((wire) => line.request(wire), memoryOf(line), queue);
}

/** Reads a queue's entries, oldest first. */
export async function readEntries(line: Line, queue: string): Promise<Entry[]> {
  return entriesOf(await listOf(line, queue));
}

/**
 * Applies `change` until it has nothing left to do, and gives the entries then. The switch writes
 * only if the variable is as it was read, but says +OK either way, so `change` must be safe to
 * repeat.
 */
export async function updateEntries(
  line: Line,
  queue: string,
  change: (entries: Entry[]) => Entry[],
): Promise<Entry[]> {
  let before = await listOf(line, queue);
  for (;;) {
    const entries = change(entriesOf(before));
    const { pages, newest } = paginate(entries, before);
    const after = formatList(
      newest,
      pages.map(({ id }) => id),
    );
    if (after === before.text) return entries;
    const added = pagesNotIn(before, pages);
    await writePages(line, queue, added);
    if (before.text === "") await createEntries(line, queue, after);
    else
      await line.request(api("global_setvar", `${entriesVariable(queue)}=${after}=${before.text}`));
    const latest = await listOf(line, queue);
    // Whether or not the write took effect, no later list can name a page that this one does not.
    await removePages(line, queue, pagesNotIn(latest, [...before.pages, ...added]));
    before = latest;
  }
}

function pagesNotIn(list: PagedList, pages: readonly Page[]): Page[] {
  const listed = new Set(list.pages.map(({ id }) => id));
  return pages.filter(({ id }) => !listed.has(id));
}

async function writePages(line: Line, queue: string, pages: readonly Page[]): Promise<void> {
  if (pages.length === 0) return;
  const requests = pages.map(({ id, entries }) => {
    const name = pageVariable(queue, id);
    return expire(name) + api("global_setvar", `${name}=${formatList(entries)}`);
  });
  await line.request(requests.join(""));
  for (const { id, entries } of pages) memoryOf(line).keepPage(id, entries);
}

async function removePages(line: Line, queue: string, pages: readonly Page[]): Promise<void> {
  if (pages.length === 0) return;
  for (const { id } of pages) memoryOf(line).forgetPage(id);
  const names = pages.map(({ id }) => pageVariable(queue, id));
  await line.request(
    names.map((name) => api("global_setvar", name) + api("sched_del", name)).join(""),
  );
}

/** The request that has the switch drop a variable by itself, in time. */
function expire(name: string): string {
  return rawApi("sched_api", `+${KEEP_SECONDS} ${name} global_setvar ${name}`);
}

/**
 * Makes one attempt to create a queue's variable; the caller reads it again to see. The switch has
 * no "set if unset", so this is done under a lock.
 */
async function createEntries(line: Line, queue: string, text: string): Promise<void> {
  const { id } = line.context;
  const holder = await line.request(api("global_getvar", LOCK));
  if (holder === "") return void (await line.request(api("global_setvar", `${LOCK}=free`)));
  if (holder !== "free") return pause(line);
  const unlock = `${LOCK}=free=${id}`;
  await line.request(
    rawApi("sched_api", `+${LOCK_SECONDS} ${LOCK} global_setvar ${unlock}`) +
      api("global_setvar", `${LOCK}=${id}=free`),
  );
  if ((await line.request(api("global_getvar", LOCK))) !== id) return;
  const unset = (await line.request(getEntries(queue))) === "";
  await line.request(
    (unset ? api("global_setvar", `${entriesVariable(queue)}=${text}`) : "") +
      api("global_setvar", unlock),
  );
}

/** Puts off the time when the switch drops a queue's variable by itself. */
export async function renewExpiry(line: Line, queue: string): Promise<void> {
  const name = entriesVariable(queue);
  await line.request(api("sched_del", name) + expire(name));
}

/** Removes the entries that have these tickets. */
export function removeEntries(line: Line, queue: string, ...tickets: string[]): Promise<Entry[]> {
  const gone = new Set(tickets);
  return updateEntries(line, queue, (entries) => entries.filter(({ ticket }) => !gone.has(ticket)));
}
