import { ignore } from "../../../errors.js";
import type { CallEvent } from "../../../events.js";
import { endingEventsOf } from "../../../freeswitch/call-events.js";
import {
  type Ask,
  eraseNote,
  listNotes,
  missedEnding,
  noteNameOf,
  requestNote,
} from "../../../freeswitch/hangup-note.js";
import type { DaemonCommander } from "../daemon-commander.js";
import type { Calls } from "./calls.js";

/**
 * Has the switches note how each call ends, so that recovery can tell of one that ended while the
 * daemon was away. A note is erased once its call's end is stored, so a switch holds at most one
 * for each call that was up when the daemon left it.
 */
export class HangupNotes {
  readonly #commander: DaemonCommander;
  readonly #calls: Calls;
  /** The switch of each call that has been asked for a note, until that call's end is stored. */
  readonly #requested = new Map<string, string>();

  constructor(commander: DaemonCommander, calls: Calls) {
    this.#commander = commander;
    this.#calls = calls;
    calls.onEvent((event, call) => {
      if (call === undefined || this.#requested.has(call.uuid)) return;
      const label = commander.switchOf(call.uuid);
      if (label === undefined) return;
      const [chores, key] = [commander.choresOf(label), `note ${call.uuid}`];
      if (call.state === "ended") chores.withdraw(key);
      // As an inbound call begins, its dialplan may be about to give it a hook of its own.
      else if (event.type !== "call.initiated" || call.direction === "outbound")
        chores.add(key, () => this.#request(call.uuid, label));
    });
    calls.onEndStored((uuid) => {
      const label = this.#requested.get(uuid);
      this.#requested.delete(uuid);
      if (label !== undefined) this.#erase(label, noteNameOf(uuid));
    });
  }

  /** Asks a live call for a note. It never rejects, because recovery asks again after a loss. */
  async request(uuid: string, label = this.#commander.switchOf(uuid)): Promise<void> {
    if (label !== undefined) await this.#request(uuid, label)?.catch(ignore);
  }

  #request(uuid: string, label: string): Promise<void> | undefined {
    if (!this.#calls.live.has(uuid)) return undefined;
    this.#requested.set(uuid, label);
    return requestNote(this.#ask(label), uuid);
  }

  /** The last events of a call that is on none of these switches any more. */
  async endingOf(uuid: string, labels: readonly string[]): Promise<CallEvent[]> {
    for (const label of labels) {
      const events = endingEventsOf(await missedEnding(this.#ask(label), uuid), uuid);
      if (events === undefined) continue;
      if (this.#calls.live.has(uuid)) this.#requested.set(uuid, label);
      return events;
    }
    return [];
  }

  /** Erases the notes of calls whose end is stored already, which a crash or an outage has left. */
  async sweep(label: string): Promise<void> {
    const names = await listNotes(this.#ask(label));
    if (names.length === 0) return;
    const wanted = new Set([...this.#calls.live.keys(), ...this.#requested.keys()].map(noteNameOf));
    for (const name of names) if (!wanted.has(name)) this.#erase(label, name);
  }

  #ask(label: string): Ask {
    const { affinity } = this.#commander.choresOf(label);
    return async (request) => this.#commander.switchAt(label).ask(request, affinity);
  }

  /** This is urgent: the switch copies all its global variables at several steps of every call. */
  #erase(label: string, name: string): void {
    const erase = (): Promise<string> => this.#ask(label)(eraseNote(name));
    this.#commander.choresOf(label).add(name, erase, { urgent: true });
  }
}
