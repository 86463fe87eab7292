import { type Commander, connect, SocketCommander } from "../flow/commanders.js";
import { stderrLogger } from "../log.js";
import type { Globals } from "./globals.js";
import { usageError } from "./output.js";

const DEFAULT_SWITCH = "esl://:ClueCon@127.0.0.1:8021";

/** Connects to the switch or the daemon that the flags name, or else the environment. */
export function connectTo(globals: Globals): Promise<Commander> {
  const { CALLWIRE_SWITCH, CALLWIRE_DAEMON, CALLWIRE_TOKEN } = process.env;
  const [switchUrl, ...more] = globals.switch ?? [];
  if (more.length > 0) throw usageError("Give --switch once: only serve takes several.");
  if (switchUrl !== undefined && globals.daemon !== undefined) throw usageError("Give --switch or --daemon, not both.");

  const logger = stderrLogger(globals.logLevel);
  const daemon = switchUrl === undefined ? (globals.daemon ?? (CALLWIRE_DAEMON || undefined)) : undefined;
  if (daemon === undefined) {
    // Going straight to the switch would skip the limits that the token stands for.
    if (globals.token !== undefined) throw usageError("--token is for a daemon. Give --daemon too.");
    return SocketCommander.connect(switchUrl ?? (CALLWIRE_SWITCH || DEFAULT_SWITCH), { commandSockets: 1, logger });
  }
  if (!/^wss?:\/\//.test(daemon)) throw usageError("The daemon URL is not of the form ws://host:port/v1/ws.");
  const token = globals.token ?? CALLWIRE_TOKEN;
  if (!token) throw usageError("The daemon needs a token. Set CALLWIRE_TOKEN, or give --token.");
  return connect(daemon, { token, logger });
}
