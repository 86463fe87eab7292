import { api } from "../esl/wire.js";

/**
 * The request that turns away a call for lack of capacity. The switch answers its INVITE with 503,
 * at which a carrier tries another route.
 */
export function refuseCall(uuid: string): string {
  return api("uuid_kill", uuid, "SWITCH_CONGESTION");
}
