import { ignore } from "../../../errors.js";
import type { Calls } from "../../core/calls/calls.js";
import { type DialLimits, IdInUse } from "../../core/calls/dial-limits.js";
import { ENDED_TTL_MS } from "../../core/calls/stored-calls.js";
import type { Store } from "../../core/store.js";

/**
 * Wraps the dial limits of the switch `label`, so that they also refuse a call id which another
 * switch has had within the last day. A switch itself knows only its own calls' ids.
 */
export function reserveCallIds(
  store: Store,
  label: string,
  calls: Calls,
  limits: DialLimits,
): DialLimits {
  const ids = store.bucket<{ version: 1; switch: string }>("call-ids", { ttlMs: ENDED_TTL_MS });
  const ours = { version: 1, switch: label } as const;
  /** It holds the id of each dial whose call the switch has yet to make. */
  const reserved = new Set<string>();

  calls.onEvent((event, call) => {
    if (call && (event.type === "call.initiated" || event.type === "call.hangup"))
      reserved.delete(call.uuid);
    if (call && event.type === "call.initiated" && !call.placed)
      ids.put(call.uuid, ours).catch(ignore);
  });
  calls.onRelease(({ uuid }) => {
    if (reserved.delete(uuid)) ids.delete(uuid).catch(ignore);
  });
  return {
    async admit(tenant, uuid) {
      // The limits go first, because they must count dials in the order that they came.
      await limits.admit(tenant, uuid);
      if (await ids.create(uuid, ours)) reserved.add(uuid);
      else if ((await ids.get(uuid))?.switch !== label) throw new IdInUse();
    },
  };
}
