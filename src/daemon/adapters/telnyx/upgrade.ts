// Release 0.1.0 kept conferences, queues and failed dials in buckets of this adapter. At each start
// they are copied to the core. No copy overwrites what the core has, so it is safe to repeat after
// a crash, and on several daemons at once. The originals are left to expire, within a week.

import { ignore } from "../../../errors.js";
import { folderOf, forEachIn } from "../../core/bucket-keys.js";
import { failedDialRecord } from "../../core/calls/record.js";
import { ENDED_TTL_MS, endedCallsIn } from "../../core/calls/stored-calls.js";
import {
  type ConferenceRecord,
  conferenceRecordsIn,
  type Ending,
  MAX_PARTICIPANTS,
  type Participant,
} from "../../core/conferences/records.js";
import { type Queue, Queues } from "../../core/queues/queues.js";
import { newRunning, runningRecordingsIn } from "../../core/recordings/room-recordings.js";
import type { Services } from "../../core/services.js";
import type { Bucket } from "../../core/store.js";
import { roomOf } from "./conferences/lookup.js";
import { type Notes, noteOf, toNotes } from "./notes.js";
import { nativeName } from "./queues/names.js";
import { findRecording } from "./recordings.js";

const CONFERENCE_TTL = { ttlMs: 28 * 3600_000 };
const QUEUE_TTL = { ttlMs: 7 * 24 * 3600_000 };

type Stores = Pick<Services, "store" | "tenants" | "calls">;

type OldConference = Omit<ConferenceRecord, "owner" | "room"> &
  Pick<Notes, "sessionId" | "connectionId" | "webhookUrl"> & { tenant: string };
type OldEnding = Omit<Ending, "by"> & { by?: { call_control_id: string } };
type OldRecording = { recording: string; startedAt: string };
type OldFailedDial = Pick<Notes, "sessionId" | "clientState"> & { time: string };

/** Brings what release 0.1.0 stored into the core. It runs before the switches are connected. */
export async function upgrade(stores: Stores): Promise<void> {
  const { store, calls } = stores;
  await forEachIn(store.bucket<OldConference>("telnyx-conferences", CONFERENCE_TTL), (old) =>
    copyConference(stores, old),
  );
  await forEachIn(store.bucket<Omit<Queue, "queue">>("telnyx-queues", QUEUE_TTL), (old, key) => {
    const owner = decodeURIComponent(key.slice(0, key.indexOf("/")));
    return new Queues(store).add(owner, { ...old, queue: nativeName(old.name) });
  });
  const failedDials = store.bucket<OldFailedDial>("telnyx-failed-dials", { ttlMs: ENDED_TTL_MS });
  await forEachIn(failedDials, ({ time, sessionId, clientState }, key) => {
    const [owner, uuid] = [key.slice(0, key.lastIndexOf("/")), key.slice(key.lastIndexOf("/") + 1)];
    const dial = { uuid, owner, from: "", to: "", notes: toNotes({ sessionId, clientState }) };
    return endedCallsIn(store).create(uuid, failedDialRecord(dial, time));
  });
  // The core learns that a call is queued from the call's latest events, and a long wait with
  // looped music pushes `queue.joined` out of those. It needs no name to find the call's limit.
  calls.onEvent((_event, call) => {
    if (!call || !noteOf(call, "queueLimit")) return;
    const changes = { queue: call.queue ?? "", notes: toNotes({ queueLimit: null }) };
    calls.update(call.uuid, changes).catch(ignore);
  });
}

/** The conference's own record is written last, so once it is there the rest has been copied. */
async function copyConference({ store, tenants }: Stores, old: OldConference): Promise<void> {
  const { tenant: owner, sessionId, connectionId, webhookUrl, ...same } = old;
  const { id, switchRoom } = same;
  const records = conferenceRecordsIn(store);
  if (await records.inRoom.get(switchRoom)) return;
  const oldBucket = <T>(part: string): Bucket<T> =>
    store.bucket(`telnyx-conference-${part}`, CONFERENCE_TTL);
  const notes = toNotes({ sessionId, connectionId, webhookUrl });
  const record = { ...same, owner, room: roomOf(id), notes };

  const range = { prefix: `${id}/`, limit: 2 * MAX_PARTICIPANTS };
  const participants = await oldBucket<Participant>("participants").list(range);
  await Promise.all(participants.map(([key, one]) => records.participants.create(key, one)));
  const ending = await oldBucket<OldEnding>("endings").get(id);
  if (ending) await records.endings.create(id, { ...ending, by: ending.by?.call_control_id });
  else await records.claimName(record);

  const running = await oldBucket<OldRecording>("tapings").get(id);
  const recording = running && (await findRecording(store, owner, running.recording));
  const principal = tenants.principal(owner);
  if (recording && principal && !principal.operator && principal.recordings) {
    const copy = {
      ...newRunning(principal, record.room, recording.output),
      startedAt: running.startedAt,
    };
    await runningRecordingsIn(store).create(folderOf(switchRoom), copy);
  }
  await records.add(record);
}
