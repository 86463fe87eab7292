import { monitorEventLoopDelay } from "node:perf_hooks";
import { beforeEach } from "vitest";

const SAMPLE_MS = 20;
/** A stall that is longer than a frame changes the sound. */
const STALL_MS = 20;

/**
 * Gives the options of a test that recognises or times live sound. It is tried again only if this
 * process stalled during it, since the sound was then not what the test sent.
 */
export function useRetryAfterStall() {
  const delays = monitorEventLoopDelay({ resolution: SAMPLE_MS });
  beforeEach(() => {
    delays.reset();
    delays.enable();
    return () => void delays.disable();
  });
  return { retry: { count: 3, condition: () => delays.max / 1e6 > SAMPLE_MS + STALL_MS } };
}
