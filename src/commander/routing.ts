import { CallwireError, noSuchCall } from "../errors.js";
import type { Place } from "../freeswitch/switch.js";
import { queueOf, roomOf } from "../protocol/command.js";
import { callsOf, nameOf } from "../protocol/define-command.js";

/** A switch that a command might go to. */
export interface Candidate {
  /** The switch's `host:port`. */
  readonly label: string;
  readonly up: boolean;
  /** Whether it is to be given no new calls. */
  readonly draining: boolean;
  /** Says whether new calls are being refused there, if they ever are. */
  readonly overload?: { overloaded(): boolean } | undefined;
  /** How many calls it has, including those being dialled. */
  readonly load: number;
  /** Whether the call is known to be there, without asking. */
  knows(uuid: string): boolean;
  /** Asks whether the call is there. */
  has(uuid: string): Promise<boolean>;
  /** Asks whether the room or queue is there. */
  hosts(place: Place): Promise<boolean>;
}

/** The room or queue that a command acts on. */
export function placeOf(command: object): Place | undefined {
  const [room, queue] = [roomOf(command), queueOf(command)];
  if (room !== undefined) return { kind: "room", name: room };
  return queue === undefined ? undefined : { kind: "queue", name: queue };
}

/**
 * Chooses the switch for a command: the one that holds its calls and its room or queue, or else the
 * least loaded one that is up and not draining. `wanted` is the label of a switch that the sender
 * asked for.
 *
 * It returns a promise only if it must ask the switches. Otherwise it answers at once, so that each
 * of several dials sent together counts towards the load that the next one sees.
 */
export function route<C extends Candidate>(
  command: object,
  candidates: readonly C[],
  wanted?: string,
): C | Promise<C> {
  if (wanted !== undefined) return named(candidates, wanted);
  const only = candidates.length === 1 ? candidates[0] : undefined;
  if (only && !only.draining) return only;
  const { existing, created } = callsOf(command);
  // A switch that is draining refuses only a call that has nothing to do with those it has.
  if (only && (created === undefined || existing.length > 0)) return only;

  const place = placeOf(command);
  const known = existing.map((uuid) => candidates.find((candidate) => candidate.knows(uuid)));
  // An id that is in use goes to the switch that has it, which refuses it.
  const taken =
    created === undefined ? undefined : candidates.find((candidate) => candidate.knows(created));
  if (taken) return taken;
  if (place === undefined && existing.length === 0)
    return leastLoaded(candidates, created !== undefined);
  if (place === undefined && known.every((home) => home !== undefined))
    return commonSwitch(command, known);

  return (async () => {
    const homes = await Promise.all(
      existing.map((uuid, index) => known[index] ?? findCall(uuid, candidates)),
    );
    const host = place && (await findHost(place, candidates));
    if (place && host && homes.some((home) => home !== host)) {
      throw splitAcrossSwitches(command, `the ${place.kind} is on another switch than the call`);
    }
    return homes.length > 0
      ? commonSwitch(command, homes)
      : (host ?? leastLoaded(candidates, false));
  })();
}

/** The candidate with this label. Throws `invalid_command` if there is none. */
export function named<C extends Pick<Candidate, "label">>(
  candidates: readonly C[],
  label: string,
): C {
  const found = candidates.find((candidate) => candidate.label === label);
  if (found) return found;
  const labels = candidates.map((candidate) => candidate.label).join(", ");
  throw new CallwireError("invalid_command", `"switch" must be one of ${labels}.`, {
    field: "switch",
  });
}

function leastLoaded<C extends Candidate>(candidates: readonly C[], newCall: boolean): C {
  const open = candidates.filter((candidate) => !(newCall && candidate.draining));
  const up = open.filter((candidate) => candidate.up);
  const full = (candidate: C): number => Number(candidate.overload?.overloaded() === true);
  const byRoom = (a: C, b: C): number => full(a) - full(b) || a.load - b.load;
  // With none up, the command waits a moment for the first, as it would for a lone switch.
  const chosen = (newCall ? up.toSorted(byRoom) : up)[0] ?? open[0];
  if (chosen) return chosen;
  throw new CallwireError(
    "unavailable",
    "Every switch is draining, so none takes new calls. Undrain one.",
  );
}

async function findCall<C extends Candidate>(uuid: string, candidates: readonly C[]): Promise<C> {
  const answers = await Promise.allSettled(
    candidates.map((candidate) => candidate.up && candidate.has(uuid)),
  );
  const home = candidates.find(
    (_, index) => answers[index]?.status === "fulfilled" && answers[index].value,
  );
  if (home) return home;
  if (candidates.every(({ up }) => up) && answers.every(({ status }) => status === "fulfilled"))
    throw noSuchCall(uuid);
  throw new CallwireError(
    "unavailable",
    `Call ${uuid} is on no switch that can be reached now. It is safe to retry.`,
  );
}

/**
 * The first switch that has a room or queue. One that is out of reach is passed over, so that the
 * others go on without it.
 */
async function findHost<C extends Candidate>(
  place: Place,
  candidates: readonly C[],
): Promise<C | undefined> {
  const answers = await Promise.all(
    candidates.map((each) => each.up && each.hosts(place).catch(() => false)),
  );
  return candidates[answers.indexOf(true)];
}

function commonSwitch<C extends Candidate>(command: object, homes: readonly C[]): C {
  const [first] = homes;
  if (first && homes.every((home) => home === first)) return first;
  throw splitAcrossSwitches(command, "its calls are on different switches");
}

function splitAcrossSwitches(command: object, reason: string): CallwireError {
  const advice =
    "Audio cannot be joined across switches. " +
    'Dial with "near", or use transfer, to get a call on the same one.';
  return new CallwireError(
    "switch_error",
    `${nameOf(command)} is not possible: ${reason}. ${advice}`,
  );
}
