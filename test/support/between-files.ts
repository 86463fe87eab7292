// Runs before every test file. Files share a process, so this undoes what one may leave to the next.
import { afterAll, vi } from "vitest";
import { closeNatsServers } from "./nats.js";

afterAll(async () => {
  vi.useRealTimers();
  vi.restoreAllMocks();
  vi.unstubAllEnvs();
  await closeNatsServers();
});
