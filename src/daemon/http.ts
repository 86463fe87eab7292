import { Hono } from "hono";
import { RPC_PATH } from "../commander/rpc.js";
import type { ErrorCode } from "../errors.js";
import { PROBLEM_TYPE, problemBody } from "./problem.js";

/** What the routes need of the daemon. */
export interface HttpServices {
  /** Why it cannot take commands now; undefined if it can. Anyone may read this, so it names no address. */
  whyNotReady(): string | undefined;
}

/** The daemon's plain HTTP routes. */
export function httpRoutes({ whyNotReady }: HttpServices): Hono {
  const app = new Hono();
  app.get("/healthz", (context) => context.json({ status: "ok" }));
  app.get("/readyz", (context) => {
    const reason = whyNotReady();
    return reason === undefined ? context.json({ status: "ready" }) : problem(503, "unavailable", reason);
  });
  app.get(RPC_PATH, () =>
    problem(426, "invalid_command", "Connect with a WebSocket client.", { upgrade: "websocket" }),
  );
  app.notFound(() => problem(404, "invalid_command", `No such route. Commands go to the WebSocket at ${RPC_PATH}.`));
  return app;
}

function problem(status: number, code: ErrorCode, detail: string, headers: { upgrade?: string } = {}): Response {
  const body = problemBody(status, code, detail);
  return new Response(body, { status, headers: { "content-type": PROBLEM_TYPE, ...headers } });
}
