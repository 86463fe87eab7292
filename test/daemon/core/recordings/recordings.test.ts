import { mkdirSync } from "node:fs";
import {
  ConferenceJoin,
  ConferenceRecord,
  ConferenceRecordStop,
  Dial,
  Hangup,
  Play,
  RecordCall,
  RecordStop,
} from "callwire";
import { describe, expect, test } from "vitest";
import { BACKENDS, lastingStore, startCore } from "../../../support/backends.js";
import { tone, useLab } from "../../../support/lab.js";

const lab = useLab();

describe.each(BACKENDS)("on %s", (backend) => {
  async function start() {
    const folder = `${lab.folder}/acme/recordings`;
    mkdirSync(folder, { recursive: true });
    const store = await lastingStore(lab, backend);
    const core = await startCore(lab, store);
    const { uuid } = await core.send(new Dial({ to: `sip:answer@127.0.0.1:${lab.sipPort}` }));
    return { folder, store, core, uuid };
  }

  test("a call's recordings are its tenant's, latest first, and outlast a restart", async () => {
    const { folder, store, core, uuid } = await start();
    for (const output of ["first.wav", "second.wav"]) {
      await core.send(new RecordCall({ uuid, output }));
      await core.send(new Play({ uuid, audio: tone(200) }));
      await core.send(new RecordStop({ uuid }));
    }
    await expect.poll(() => core.recordings.list("acme", 10)).toHaveLength(2);
    await core.close();

    const { recordings } = await startCore(lab, store);
    const [second, first] = await recordings.list("acme", 10);
    expect(second).toMatchObject({ owner: "acme", uuid, output: `${folder}/second.wav` });
    expect(second.durationMs).toBeGreaterThan(0);
    expect(await recordings.list("acme", 10, second.id)).toEqual([first]);
    expect(await recordings.get("acme", first.id)).toEqual(first);
    expect(await recordings.get("zenith", first.id)).toBeUndefined();
    expect(await recordings.list("zenith", 10)).toEqual([]);
  });

  test("a room's recording is kept when it is stopped, or when the room empties", async () => {
    const { folder, store, core, uuid } = await start();
    const room = `room-${backend}`;
    await core.send(new ConferenceJoin({ uuid, room }));
    await core.send(new ConferenceRecord({ room, output: "left.wav" }));
    await core.send(new ConferenceRecord({ room, output: "stopped.wav" }));
    await core.send(new Play({ uuid, audio: tone(200) }));
    const { durationMs } = await core.send(
      new ConferenceRecordStop({ room, output: "stopped.wav" }),
    );
    const stopped = { uuid: null, output: `${folder}/stopped.wav`, durationMs };
    await expect.poll(() => core.recordings.list("acme", 10)).toMatchObject([stopped]);
    await core.close();

    const { recordings, send } = await startCore(lab, store);
    await send(new Hangup({ uuid }));
    await expect
      .poll(() => recordings.list("acme", 10))
      .toMatchObject([stopped, { room: `cw4.acme.${room}`, output: `${folder}/left.wav` }]);
  });
});
