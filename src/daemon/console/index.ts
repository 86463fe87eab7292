import { Hono } from "hono";
import { noSuchCall } from "../../errors.js";
import type { CommandDefaults } from "../../protocol/command.js";
import { redactUrl } from "../../protocol/redact-url.js";
import type { Simulator } from "../../simulator/index.js";
import type { AuthenticatedRoutes, Services } from "../core/services.js";
import { CommandLog, MAX_PER_CALL } from "./command-log.js";
import { EndedCalls } from "./ended-calls.js";
import { pageRoutes } from "./page-routes.js";
import { phoneRoutes } from "./phone-routes.js";
import { stepsOf } from "./timeline.js";
import type { CallView, Overview, Timeline } from "./views.js";

const MAX_LIVE_SHOWN = 100;
const MAX_ENDED_SHOWN = 25;
const MAX_EVENTS_SHOWN = 200;
const MAX_RECORDINGS_SHOWN = 50;

/**
 * The web console: `open` is the page and its assets, and `v1` the data behind the token check.
 * `defaults` are the Commander's, which wire strings depend on.
 */
export function consoleParts(
  services: Services,
  defaults: CommandDefaults | undefined,
  simulator?: Simulator,
): { open: Hono; v1: AuthenticatedRoutes } {
  const { calls, callLog, store, gateway } = services;
  const log = new CommandLog((uuid) => calls.find(uuid));
  const ended = new EndedCalls((uuid) => {
    // A new call may have been given the id of the one that ended.
    if ((calls.find(uuid)?.state ?? "ended") === "ended") log.forget(uuid);
  });
  gateway.observe((submission) => log.record(submission));
  calls.onEvent((event) => event.type === "call.hangup" && ended.add(event.uuid));

  const v1: AuthenticatedRoutes = new Hono();
  v1.use("/console/*", (context, next) => {
    context.header("cache-control", "no-store");
    return next();
  });
  v1.get("/console/overview", async (context) => {
    const { principal } = context.var;
    const operator = principal.operator === true;
    const viewer = { name: principal.name, operator, phone: operator && simulator !== undefined };
    const found = await calls.search(principal, {
      text: (context.req.query("search") ?? "").trim().toLowerCase(),
      maxLive: MAX_LIVE_SHOWN,
      maxEnded: MAX_ENDED_SHOWN,
    });
    const switches = services
      .switches()
      .map(({ switch: address, up, reason, warnings }) =>
        operator ? { up, address, reason, warnings } : { up },
      );
    const now = new Date().toISOString();
    const notReady = services.whyNotReady();
    return context.json({ viewer, now, switches, notReady, ...found } satisfies Overview);
  });
  v1.get("/console/calls/:uuid", async (context) => {
    const { principal } = context.var;
    const uuid = context.req.param("uuid");
    // A call that was chosen in the call log comes with its start, by which the log finds it.
    const since = Date.parse(context.req.query("startedAt") ?? "");
    const logged = async (): Promise<CallView | undefined> => {
      const { data } = await callLog.page(principal, { since, until: since + 1, limit: 1000 });
      return data.find((call) => call.uuid === uuid);
    };
    const call = await (Number.isNaN(since) ? calls.get(principal, uuid) : logged());
    if (call === undefined) throw noSuchCall(uuid);
    const entries = await store.journal.ofCall(uuid, MAX_EVENTS_SHOWN);
    const commands = log.of(uuid, principal, call.owner);
    const truncated = entries.length >= MAX_EVENTS_SHOWN || commands.length >= MAX_PER_CALL;
    const steps = stepsOf(principal, commands, entries, defaults);
    const saved = await services.recordings.search(principal, {
      uuid,
      limit: MAX_RECORDINGS_SHOWN,
    });
    const recordings = saved.reverse().map(({ id, output, durationMs }) => ({
      id,
      name: redactUrl(output).split("/").at(-1) ?? "",
      durationMs,
    }));
    return context.json({ call, steps, truncated, recordings } satisfies Timeline);
  });
  if (simulator) v1.route("/console/phone", phoneRoutes(simulator));
  return { open: pageRoutes(), v1 };
}
