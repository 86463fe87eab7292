import { setTimeout as delay } from "node:timers/promises";
import { dialplanFor } from "../../../src/simulator/apps/dialplan.js";
import { sentTo } from "../../../src/simulator/apps/hearing.js";
import { pressKey } from "../../../src/simulator/apps/key-tones.js";
import { givenFrameOf, saySamples } from "../../../src/simulator/apps/samples.js";
import { inviteOf, legForInvite } from "../../../src/simulator/apps/sip-invite.js";
import { causeFor, endByFarEnd, statusFor } from "../../../src/simulator/apps/sip-responses.js";
import { transferCall } from "../../../src/simulator/apps/transfer.js";
import type { Channel } from "../../../src/simulator/core/channel.js";
import type { Signal } from "../../../src/simulator/core/channel-state.js";
import type { Content } from "../../../src/simulator/core/sounds.js";
import type { SwitchCore } from "../../../src/simulator/core/switch-core.js";
import { mix } from "../../../src/simulator/sound/synthesis.js";
import { findHeader } from "../../../src/simulator/text/frames.js";
import { analyse } from "./sound.js";
import {
  type CallOptions,
  type PhoneOptions,
  type Sound,
  TestCall,
  TestPhone,
} from "./test-phone.js";

/** The pitch of a sound with no samples is read from its name: a tone, or such as `600hz.wav`. */
function soundOf({ audio = "" }: Content & { audio?: string }): Sound {
  const pitch = /^tone_stream:\/\/.*?%\(\d+,\d+,(\d+)/.exec(audio) ?? /(\d+)hz/.exec(audio);
  return pitch ? Number(pitch[1]) : "speech";
}

function soundsAt(channel: Channel): Sound[] {
  const contents = sentTo(channel);
  const given = contents.flatMap((content) => givenFrameOf(content) ?? []);
  const named = contents.filter((content) => !givenFrameOf(content)).map(soundOf);
  return [...new Set([...named, ...(given.length > 0 ? analyse(mix(given)).sounds : [])])];
}

/** The far end of one simulated call. */
class SimulatedCall extends TestCall {
  readonly #channel: Channel;
  #quieten: (() => void) | undefined;

  constructor(channel: Channel) {
    super();
    this.#channel = channel;
    channel.farEnd.referReply = () => this.referReply;
    let due = performance.now();
    const { frames: loop } = channel.core;
    // While the simulator makes samples, the phone hears by its beat, so as to miss none of them.
    const stopObserving = loop.add("observer", () => {
      this.frames.push({ at: performance.now(), sounds: soundsAt(channel) });
      due = performance.now() + 20;
    });
    const listening = setInterval(() => {
      if (!channel.live) {
        stopObserving();
        clearInterval(listening);
      } else if (!loop.running && due <= performance.now()) {
        const sounds = soundsAt(channel);
        for (; due <= performance.now(); due += 20) this.frames.push({ at: due, sounds });
      }
    }, 10).unref();
    if (channel.profile.direction === "outbound") return;
    this.uuid = channel.uuid;
    channel.watchers.add((signal) => {
      const status = statusOf(channel, signal);
      if (status !== undefined) this.statuses.push(status);
    });
  }

  get keys() {
    return this.#channel.keys.sent;
  }

  get over() {
    return !this.#channel.live;
  }

  get onHold() {
    return this.#channel.farEnd.onHold;
  }

  get referredTo() {
    return this.#channel.farEnd.referredTo;
  }

  header(name: string) {
    return Object.entries(inviteOf(this.#channel)).find(
      ([key]) => key.toLowerCase() === name.toLowerCase(),
    )?.[1];
  }

  ring() {
    this.#channel.ring();
  }

  earlyMedia() {
    this.#channel.preAnswer();
  }

  answer() {
    this.#channel.answer();
  }

  refuse(status: number, headers = {}) {
    endByFarEnd(this.#channel, causeFor(status, findHeader(headers, "Reason")), status);
  }

  talk(hertz?: number) {
    this.#quieten?.();
    const audio = `tone_stream://%(1000,0,${hertz})`;
    this.#quieten = hertz ? this.#channel.media.sound("read", { audio }) : undefined;
  }

  play(pcm: Int16Array) {
    return new Promise<void>((said) => saySamples(this.#channel, pcm, said));
  }

  async press(keys: string, how?: "info" | "tones") {
    for (const key of keys) {
      pressKey(this.#channel, key, how);
      await delay(20);
    }
  }

  async hold(on = true) {
    this.#channel.farEnd.holding = on;
    this.#channel.variables.set("remote_audio_media_flow", on ? "sendonly" : "sendrecv");
    this.#channel.hold(on);
  }

  async refer(to: string) {
    // A REFER sends the phone's partner in the bridge to the number.
    const { executor, otherLeg } = this.#channel;
    if (!executor.isDoing("bridge") || !otherLeg) return 403;
    transferCall(otherLeg, to);
    return 202;
  }

  hangup() {
    const { profile, progress } = this.#channel;
    if (progress === "answered") this.#channel.hangup("NORMAL_CLEARING");
    else if (profile.direction === "inbound") this.#channel.hangup("ORIGINATOR_CANCEL");
    else this.refuse(603);
  }
}

/** How long the switch keeps the channel of an INVITE that it has challenged. */
const CHALLENGE_MS = 10_000;

/** Makes a leg for a phone's INVITE, and sends it into the dialplan. */
function receiveInvite(
  core: SwitchCore,
  {
    to,
    from,
    name,
    headers = {},
    keyEvents,
  }: CallOptions & { to: string; from: string; keyEvents: boolean },
): Channel {
  const channel = legForInvite(core, to, {
    From: `${name ? `"${name}" ` : ""}<sip:${from}@127.0.0.1>`,
    ...headers,
  });
  channel.farEnd.keyEvents = keyEvents;
  // No user has a password, so any credentials are wrong ones. The channel is never announced.
  if (findHeader(headers, "Proxy-Authorization")) {
    channel.variables.set("sip_auth_challenged", "true");
    core.after(CHALLENGE_MS, () => channel.hangup("WRONG_CALL_STATE"));
    return channel;
  }
  channel.fire("CHANNEL_CREATE");
  channel.executor.follow(dialplanFor(core, channel.profile.destination));
  return channel;
}

/** Gives the status, if any, that a caller is sent when this happens to its leg. */
function statusOf(channel: Channel, signal: Signal): number | undefined {
  if (signal.type === "ringing") return 180;
  if (signal.type === "early") return 183;
  if (signal.type === "answered") return 200;
  if (signal.type !== "hangup" || channel.progress === "answered") return undefined;
  return statusFor(signal.cause);
}

let phones = 0;

/** The twin of the SIP phone, for the simulator. */
export class SimulatedPhone extends TestPhone {
  readonly address: string;
  readonly #core: SwitchCore;
  readonly #placed: TestCall[] = [];

  constructor(core: SwitchCore, options: PhoneOptions, address = `127.0.0.1:${20_000 + phones++}`) {
    super(options);
    this.address = address;
    this.#core = core;
    core.phones.set(address, (channel) => {
      channel.farEnd.keyEvents = options.keyEvents ?? true;
      this.receive(new SimulatedCall(channel));
    });
  }

  async register(user: string) {
    this.#core.registrations.set(this.address, user);
  }

  async call(to: string, { from = "+15550100", name, headers = {}, keyEvents }: CallOptions = {}) {
    const channel = receiveInvite(this.#core, {
      to,
      from,
      name,
      headers,
      keyEvents: keyEvents ?? this.options.keyEvents ?? true,
    });
    const call = new SimulatedCall(channel);
    this.#placed.push(call);
    return call;
  }

  async close() {
    this.#core.phones.delete(this.address);
    this.#core.registrations.delete(this.address);
    for (const call of [...this.calls, ...this.#placed]) call.hangup();
  }
}
