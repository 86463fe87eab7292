import { spawnSync } from "node:child_process";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { resolve } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { TSC } from "../../../support/compiler.js";
import { tone, useLab } from "../../../support/lab.js";
import { base64, startTelnyx } from "../../../support/telnyx.js";
import { NUMBERS } from "../../../support/tenants.js";

const lab = useLab();

/** Fields that we send and the package's types leave out. */
const EXTRA = {
  "call.initiated": ["calling_party_type"],
  "call.hangup": ["end_time"],
  "call.gather.ended": ["gather_id"],
  "call.recording.saved": ["call_control_id", "recording_id"],
};

test("replies and webhooks, as sent, have the package's types", async () => {
  const t = await startTelnyx(lab);
  const { calls } = t.client;
  const lines = ['import type Telnyx from "telnyx";'];
  const check = (type: string, value: unknown) =>
    lines.push(`export const v${lines.length}: ${type} = ${JSON.stringify(value)};`);

  const { id } = await t.ringIn();
  const record = { record: "record-from-answer", record_format: "wav" } as const;
  check(
    "Telnyx.Calls.ActionAnswerResponse",
    await calls.actions.answer(id, { ...record, client_state: base64("a") }),
  );
  check(
    "Telnyx.Calls.ActionSpeakResponse",
    await calls.actions.speak(id, { payload: "Hi", voice: "male" }),
  );
  await t.next("call.speak.ended");
  await calls.actions.gatherUsingAudio(id, { audio_url: tone(5000), maximum_digits: 1 });
  await t.next("call.playback.started");
  await lab.press(id, "1");
  await t.next("call.gather.ended");
  await calls.actions.startPlayback(id, { media_name: "missing.wav" });
  await t.next("call.playback.ended", { status: "file_not_found" });
  const linked = {
    connection_id: "app",
    from: NUMBERS.acme,
    to: t.sip("answer"),
    link_to: id,
    bridge_on_answer: true,
  };
  check("Telnyx.CallDialResponse", await calls.dial(linked));
  await t.next("call.bridged");
  await calls.actions.hangup(id, {});
  await Promise.all([
    t.next("call.hangup", { call_control_id: id }),
    t.next("call.recording.saved"),
  ]);
  check("Telnyx.CallRetrieveStatusResponse", await calls.retrieveStatus(id));
  const referred = await t.call();
  await calls.actions.refer(referred.id, { sip_address: t.sip("answer") });
  await t.next("call.hangup", { call_control_id: referred.id });

  const { conferences, queues } = t.client;
  const [host, guest] = [(await t.call()).id, (await t.call()).id];
  check(
    "Telnyx.Calls.ActionEnqueueResponse",
    await calls.actions.enqueue(guest, { queue_name: "typed" }),
  );
  check("Telnyx.QueueRetrieveResponse", await queues.retrieve("typed"));
  check(
    "Telnyx.Queues.CallRetrieveResponse",
    await queues.calls.retrieve(guest, { queue_name: "typed" }),
  );
  check("Telnyx.Calls.ActionLeaveQueueResponse", await calls.actions.leaveQueue(guest, {}));
  const made = await conferences.create({ call_control_id: host, name: "typed" });
  const room = made.data.id;
  check("Telnyx.ConferenceCreateResponse", made);
  const joining = { call_control_id: guest, end_conference_on_exit: true };
  check("Telnyx.Conferences.ActionJoinResponse", await conferences.actions.join(room, joining));
  check(
    "Telnyx.ConferenceListParticipantsResponse[]",
    (await conferences.listParticipants(room)).data,
  );
  await conferences.actions.recordStart(room, { format: "wav" });
  for (const call_control_ids of [[], [guest]]) {
    await conferences.actions.play(room, { audio_url: tone(40), call_control_ids });
    await conferences.actions.speak(room, { payload: "Hi", voice: "male", call_control_ids });
  }
  await Promise.all([
    t.next("conference.speak.ended"),
    t.next("conference.participant.speak.ended"),
  ]);
  await conferences.actions.leave(room, { call_control_id: guest });
  await Promise.all([t.next("conference.ended"), t.next("conference.participant.left")]);
  check("Telnyx.ConferenceRetrieveResponse", await conferences.retrieve(room));

  for (const { payload, ...event } of t.events) {
    const name = event.event_type
      .replace("dequeued", "left.queue")
      .replace(/(?:^|\.)(\w)/g, (_, letter) => letter.toUpperCase());
    const typed = Object.entries(payload).filter(
      // Telnyx sends a null `client_state`, although its types do not allow one.
      ([field, value]) => value !== null && !EXTRA[event.event_type]?.includes(field),
    );
    // Most conference events are typed with the time in the payload alone. We send it in the
    // envelope too.
    if (/^conference\.(?!participant\.(joined|left))/.test(event.event_type))
      delete event.occurred_at;
    check(`Telnyx.${name}WebhookEvent`, { data: { ...event, payload: Object.fromEntries(typed) } });
  }
  // Where the package resolves, and git does not look.
  const folder = mkdtempSync(resolve("node_modules/.telnyx-types-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  writeFileSync(`${folder}/sent.mts`, lines.join("\n"));
  const compilerOptions = {
    strict: true,
    noEmit: true,
    skipLibCheck: true,
    module: "nodenext",
    types: [],
  };
  writeFileSync(
    `${folder}/tsconfig.json`,
    JSON.stringify({ compilerOptions, files: ["sent.mts"] }),
  );
  const { status, stdout } = spawnSync(process.execPath, [...TSC, "-p", folder], {
    encoding: "utf8",
  });
  expect({ status, stdout }).toEqual({ status: 0, stdout: "" });
});
