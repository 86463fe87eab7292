import { setImmediate as nextTurn } from "node:timers/promises";
import { Hono } from "hono";
import * as z from "zod";
import { noSuchCall } from "../../errors.js";
import type { Principal } from "../../protocol/authorizable.js";
import { invalidField } from "../../protocol/validate.js";
import { LOG_CURSOR } from "../core/calls/call-log.js";
import { EVENT_FILTER, eventFilter } from "../core/event-filter.js";
import { eventFor, ownerReadBy } from "../core/event-visibility.js";
import { CursorError } from "../core/feed.js";
import type { AuthenticatedRoutes, Services } from "../core/services.js";
import type { Journal, JournalEvent } from "../core/store.js";
import { instant, readQuery, wholeNumber } from "./query.js";

const LONGEST_ID_SHOWN = 128;
/** A request that filters by type looks through at most this many events, a batch at a time. */
const MAX_EXAMINED = 10_000;
const BATCH = 1000;
const limit = wholeNumber(1, 1000).default(100).describe("The most items on the page");

export const CALLS_QUERY = z.strictObject({
  state: z
    .enum(["live", "ended"])
    .default("live")
    .describe("`ended` gives the call log, the latest call to start first"),
  since: instant.optional().describe("Only ended calls that began at or after this time"),
  until: instant.optional().describe("Only ended calls that began before this time"),
  number: z
    .string()
    .trim()
    .min(1)
    .max(255)
    .optional()
    .describe("Only ended calls from or to this number, in any spelling"),
  after: z.string().optional().describe("The `next` of the page before"),
  limit,
});

export const EVENTS_QUERY = z.strictObject({
  after: wholeNumber(0, Number.MAX_SAFE_INTEGER)
    .optional()
    .describe("A `seq`; from the oldest event kept if unset"),
  limit,
  journal: z
    .string()
    .optional()
    .describe("The `journal` of the page that `after` came from, to have it checked"),
  ...EVENT_FILTER.shape,
});

/** Serves `GET /calls`, `/calls/{uuid}` and `/events`. */
export function pageRoutes({ calls, callLog, store }: Services): AuthenticatedRoutes {
  const routes: AuthenticatedRoutes = new Hono();
  routes.get("/calls", async (context) => {
    const { principal } = context.var;
    const { state, after, limit, ...filters } = readQuery(context.req.raw, CALLS_QUERY);
    if (state === "live") {
      const [filter] = Object.keys(filters);
      if (filter) throw invalidField("The query", filter, "needs state=ended");
      return context.json(await calls.list(principal, { after, limit }));
    }
    if (after && !LOG_CURSOR.test(after))
      throw invalidField("The query", "after", "must be the next of a page of ended calls");
    const [since, until] = [filters.since, filters.until].map((time) =>
      time === undefined ? undefined : Date.parse(time),
    );
    return context.json(await callLog.page(principal, { ...filters, since, until, after, limit }));
  });
  routes.get("/calls/:uuid", async (context) => {
    const uuid = context.req.param("uuid");
    const call = await calls.get(context.var.principal, uuid);
    if (call === undefined) throw noSuchCall(uuid.slice(0, LONGEST_ID_SHOWN));
    return context.json(call);
  });
  routes.get("/events", ({ req, var: { principal } }) =>
    eventPage(store.journal, principal, readQuery(req.raw, EVENTS_QUERY)),
  );
  return routes;
}

async function eventPage(
  journal: Journal,
  principal: Principal,
  query: z.output<typeof EVENTS_QUERY>,
): Promise<Response> {
  const { floor, head } = await journal.span();
  const { after = floor, limit } = query;
  if (after > head || (query.journal ?? journal.id) !== journal.id)
    throw new CursorError(after, "other_journal");
  const owner = ownerReadBy(principal);
  const passes = eventFilter(query);
  const size = query.type ? BATCH : limit + 1;
  const data: JournalEvent[] = [];
  let last = after;
  // `seq` is the cursor to poll with. It moves past other tenants' events too, so that a quiet
  // tenant's cursor does not expire.
  const answer = (next: number | null): Response =>
    Response.json({ data, next, seq: next ?? Math.max(last, head), journal: journal.id });

  for (let examined = 0; examined < MAX_EXAMINED; examined += size) {
    const entries = await journal.read(last, size, owner, query.uuid);
    if (entries === "expired") {
      // With no cursor given, this means that retention ran between two reads.
      if (query.after === undefined) return eventPage(journal, principal, query);
      throw new CursorError(after, "cursor_expired");
    }
    for (const entry of entries) {
      const event = passes(entry.event) && eventFor(principal, entry);
      if (event && data.length === limit) return answer(last);
      if (event) data.push(event);
      last = entry.event.seq;
    }
    if (entries.length < size) return answer(null);
    // The store may answer without any I/O, and a long search must not starve other clients.
    await nextTurn();
  }
  return answer(last);
}
