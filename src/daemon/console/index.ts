import { Hono } from "hono";
import type { Simulator } from "../../simulator/index.js";
import type { AuthenticatedRoutes, Services } from "../services.js";

/** The web console: `open` is the page and its assets, and `v1` the data behind the token check. */
export function consoleParts(_services: Services, _simulator?: Simulator): { open: Hono; v1: AuthenticatedRoutes } {
  return { open: new Hono(), v1: new Hono() };
}
