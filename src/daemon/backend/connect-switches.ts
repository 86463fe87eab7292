import type { SocketOptions } from "../../commander/socket/socket-dispatcher.js";
import { hasCode } from "../../errors.js";
import { DEFAULT_SWITCH } from "../../esl/address.js";
import type { Logger } from "../../log.js";
import type { Config } from "../config/schema.js";
import { admission } from "../core/calls/admission.js";
import type { Calls } from "../core/calls/calls.js";
import type { DialLimits } from "../core/calls/dial-limits.js";
import { guardAgainstOverload, type Refusals } from "../core/calls/overload.js";
import { Recovery } from "../core/calls/recovery.js";
import { confineSupervisions } from "../core/calls/supervisions.js";
import { endUnclaimed } from "../core/calls/unclaimed.js";
import { DaemonCommander } from "../core/daemon-commander.js";
import { enforceWaitLimits } from "../core/queues/wait-limit.js";
import { watchForOtherDaemons } from "./other-daemons.js";

export interface ConnectOptions extends Pick<SocketOptions, "fence"> {
  readonly config: Config;
  readonly calls: Calls;
  readonly limits: DialLimits;
  readonly logger: Logger;
  readonly refusals: Refusals;
  /** A connection that is open already, and holds its events back until `begin`. */
  readonly standby?: { readonly commander: DaemonCommander; begin(calls: Calls): void } | undefined;
}

/** The config's settings for a connection to a switch. */
export function socketOptionsOf(config: Config, logger: Logger): SocketOptions {
  const { defaults, wake, audio, transcriber } = config;
  return { logger, defaults, wake, audio, transcriber };
}

export function switchUrlsOf(config: Config): readonly string[] {
  return config.switches ?? [DEFAULT_SWITCH];
}

/**
 * Connects to the switches, with their events going to `calls`, and takes up the calls that are on
 * them.
 */
export async function connectSwitches(
  urls: readonly string[],
  options: ConnectOptions,
): Promise<DaemonCommander> {
  const { config, calls, limits, logger, fence, standby } = options;
  const commander =
    standby?.commander ??
    (await connectOrWait(urls, { ...socketOptionsOf(config, logger), fence }));
  const overload = guardAgainstOverload(commander, options, () => !recovery.current);
  commander.onEvent(overload.accept);
  const recovery: Recovery = new Recovery(commander, calls, logger);
  const onCommanded = endUnclaimed(commander, calls, recovery, config.unclaimed);
  const { admit, reserveCalls } = admission({
    calls,
    limits,
    recovery,
    logger,
    onCommanded,
    overload,
  });
  commander.admit = admit;
  commander.reserveCalls = reserveCalls;
  enforceWaitLimits(commander, calls, recovery);
  confineSupervisions(commander, calls, recovery);
  for (const status of commander.switches()) watchForOtherDaemons(commander, status.switch, logger);
  standby?.begin(calls);
  await recovery.run();
  return commander;
}

/**
 * Waiting cures a switch that is down, but not a wrong password or an ACL. So the first attempt
 * does not wait, and its refusal stops the daemon from starting.
 */
async function connectOrWait(
  urls: readonly string[],
  options: SocketOptions,
): Promise<DaemonCommander> {
  try {
    return await DaemonCommander.connect(urls, options);
  } catch (error) {
    if (!hasCode(error, "unavailable")) throw error;
    // The error of a switch that is down may have hidden another's refusal, so each is tried alone.
    if (urls.length > 1)
      await Promise.all(urls.map(async (url) => (await connectOrWait([url], options)).close()));
    return DaemonCommander.connect(urls, { ...options, waitForSwitch: true });
  }
}
