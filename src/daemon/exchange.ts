import type { SocketOptions } from "../commander/socket-dispatcher.js";
import { hasCode } from "../errors.js";
import { SocketCommander } from "../flow/commanders.js";
import type { Logger } from "../log.js";
import { admission } from "./calls/admission.js";
import type { Calls } from "./calls/calls.js";
import type { DialLimits } from "./calls/dial-limits.js";
import { Recovery } from "./calls/recovery.js";
import { endUnclaimed } from "./calls/unclaimed.js";
import type { Config } from "./config-schema.js";

const DEFAULT_SWITCH = "esl://127.0.0.1:8021";

/** Connects to the switch, with its events going to `calls`, and takes up the calls that are on it. */
export async function openExchange(
  config: Config,
  calls: Calls,
  limits: DialLimits,
  logger: Logger,
): Promise<SocketCommander> {
  const commander = await reach(config.switches?.[0] ?? DEFAULT_SWITCH, {
    logger,
    defaults: config.defaults,
    wake: config.wake,
  });
  commander.onEvent((event) => calls.accept(event));
  const recovery = new Recovery(commander, calls, logger);
  commander.use(endUnclaimed(commander, calls, recovery, config.unclaimed));
  commander.use(admission({ calls, limits, recovery, logger }));
  await recovery.run();
  return commander;
}

/** Waiting cures a switch that is down, but not a wrong password or an ACL, so the first attempt may fail. */
async function reach(url: string, options: SocketOptions): Promise<SocketCommander> {
  try {
    return await SocketCommander.connect(url, options);
  } catch (error) {
    if (!hasCode(error, "unavailable")) throw error;
    return SocketCommander.connect(url, { ...options, waitForSwitch: true });
  }
}
