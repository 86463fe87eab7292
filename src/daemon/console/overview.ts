import type { Principal } from "../../protocol/authorizable.js";
import type { Services } from "../services.js";
import type { CallView, Overview } from "./views.js";

const MAX_LIVE_SHOWN = 100;
const MAX_ENDED_SHOWN = 25;

/** The switches' health and the calls that match `search`, as this viewer may see them. */
export async function overviewOf(
  services: Services,
  viewer: Principal,
  endedIds: readonly string[],
  search: string,
): Promise<Omit<Overview, "viewer">> {
  const { calls } = services;
  const wanted = search.trim().toLowerCase();
  const matches = ({ uuid, from, to, callerName, owner }: CallView): boolean =>
    (viewer.operator || owner === viewer.name) &&
    (wanted === "" || [uuid, from, to, callerName, owner].some((text) => text?.toLowerCase().includes(wanted)));
  const viewsOf = async (found: readonly CallView[]): Promise<CallView[]> =>
    (await Promise.all(found.map(({ uuid }) => calls.get(viewer, uuid)))).flatMap((call) => call ?? []);

  const live = [...calls.live.values()].filter(matches).sort((a, b) => (a.startedAt > b.startedAt ? -1 : 1));
  const ended = endedIds.flatMap((id) => calls.find(id) ?? []).filter((call) => call.endedAt && matches(call));
  return {
    now: new Date().toISOString(),
    switches: services
      .switches()
      .map(({ switch: address, up, reason }) => (viewer.operator ? { up, address, reason } : { up })),
    notReady: services.whyNotReady(),
    liveCount: live.length,
    live: await viewsOf(live.slice(0, MAX_LIVE_SHOWN)),
    ended: await viewsOf(ended.slice(0, MAX_ENDED_SHOWN)),
  };
}
