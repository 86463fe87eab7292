import type { Services } from "../services.js";
import type { Extension } from "./extension.js";

/** Calls and their actions. */
export function callControl(_services: Services, _others: readonly Extension[]): Extension {
  return {};
}
