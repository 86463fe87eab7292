import { setTimeout as delay } from "node:timers/promises";

/**
 * The pitches that a test phone tells apart. A ringing tone, which mixes 440 and 480 Hz, counts as
 * 440.
 */
export const PITCHES = [440, 600, 800, 1000, 1200, 1500, 2000];
/**
 * The pitch of the switch's hold music, on the simulator and in the config that CONTRIBUTING.md
 * describes.
 */
export const HOLD_MUSIC = 800;
export const RINGING_TONE = 440;

/** A pitch in hertz, or `speech` for any sound that is not made of those pitches. */
export type Sound = number | "speech";

/**
 * A sound counts once it has lasted this many frames, since its first and last frames are blurred.
 */
const STEADY_FRAMES = 3;
const FRAME_MS = 20;
const PATIENCE_MS = 20_000;

export interface CallOptions {
  from?: string;
  name?: string;
  /** Further headers of the INVITE. */
  headers?: { [name: string]: string };
  /** False for a phone with no `telephone-event`, which sends and hears keys as tones. */
  keyEvents?: boolean;
}

export interface PhoneOptions {
  /** What it does when it is called. Unless told otherwise, it answers. */
  onCall?: (call: TestCall) => unknown;
  keyEvents?: boolean;
}

/**
 * How a phone takes a REFER: the status of its reply, null for none, and the status that a NOTIFY
 * then reports.
 */
export interface ReferReply {
  status: number | null;
  notify?: number;
  /**
   * Whether that NOTIFY ends the subscription, at which the switch drops the call. A final one does
   * if unset.
   */
  ends?: boolean;
}

/**
 * Waits until `look` gives something other than undefined or false. `problem` words the failure.
 */
export async function until<T>(
  look: () => T | undefined | false,
  problem: () => string,
): Promise<T> {
  for (
    const deadline = performance.now() + PATIENCE_MS;
    performance.now() < deadline;
    await delay(10)
  ) {
    const found = look();
    if (found !== undefined && found !== false) return found;
  }
  throw new Error(problem());
}

/**
 * One call as a phone has it: a SIP dialog with a real switch, or the far end of a simulated call.
 */
export abstract class TestCall {
  /** The id of this call's leg on the switch. Set for a call that the phone placed. */
  uuid = "";
  /** The statuses that the switch has answered this phone's INVITE with. */
  readonly statuses: number[] = [];
  referReply: ReferReply = { status: 202, notify: 200 };
  /** The sounds in each 20 ms of audio received. */
  protected readonly frames: { at: number; sounds: Sound[] }[] = [];

  /** The keys that the phone has been sent, by any means. */
  abstract get keys(): string;
  abstract get over(): boolean;
  /** Whether the switch has put the phone on SIP hold. */
  abstract get onHold(): boolean;
  /** The `Refer-To` of the last REFER that it was sent. */
  abstract get referredTo(): string | undefined;
  /** A header of the INVITE of a call that came in. */
  abstract header(name: string): string | undefined;

  abstract ring(): void;
  abstract earlyMedia(): void;
  abstract answer(): void;
  abstract refuse(status: number, headers?: { [name: string]: string }): void;
  /** Sends a pitch until told otherwise, or silence if none is given. */
  abstract talk(hertz?: number): void;
  /**
   * Presses keys, and resolves when the last has been sent. A phone with no key events sends tones.
   */
  abstract press(keys: string, how?: "info" | "tones"): Promise<void>;
  /** Presses the phone's own hold button, or releases it. */
  abstract hold(on?: boolean): Promise<void>;
  /** Transfers the other party to a number by REFER, and gives the status of the switch's reply. */
  abstract refer(to: string): Promise<number>;
  abstract hangup(): void;

  /** Sends a pitch for a while. */
  async say(hertz: number, ms: number) {
    this.talk(hertz);
    await delay(ms);
    this.talk();
  }

  /** Resolves with the final status of a call that the phone placed. */
  answered() {
    return until(
      () => this.statuses.find((status) => status >= 200),
      () => `The call was not answered. Its statuses: ${this.statuses}`,
    );
  }

  async ended() {
    await until(
      () => this.over,
      () => "The phone is still on the call.",
    );
  }

  /** Resolves once the phone has been sent exactly these keys. */
  async getsKeys(keys: string) {
    await until(
      () => this.keys === keys,
      () => `The phone got the keys "${this.keys}", not "${keys}".`,
    );
  }

  /**
   * The sounds heard since a `performance.now()`, or in the whole call, in the order in which they
   * began.
   */
  heard(since = 0): Sound[] {
    const frames = this.frames.filter(({ at }) => at >= since);
    const isSteady = (sound: Sound, index: number) =>
      frames.slice(index, index + STEADY_FRAMES).filter(({ sounds }) => sounds.includes(sound))
        .length === STEADY_FRAMES;
    return [
      ...new Set(
        frames.flatMap(({ sounds }, index) => sounds.filter((sound) => isSteady(sound, index))),
      ),
    ];
  }

  /** For how many milliseconds the phone has heard a sound. */
  heardFor(sound: Sound, since = 0) {
    return (
      this.frames.filter(({ at, sounds }) => at >= since && sounds.includes(sound)).length *
      FRAME_MS
    );
  }

  /** Resolves once the phone hears a sound, counting from now. */
  async hears(sound: Sound) {
    const since = performance.now();
    await until(
      () => this.heard(since).includes(sound),
      () => `The phone heard [${this.heard(since)}], not ${sound}.`,
    );
  }

  /**
   * Resolves once 300 ms have passed that held these sounds and no other. With none, that is
   * silence.
   */
  async hearsOnly(...sounds: Sound[]) {
    const since = performance.now();
    const lately = () => this.heard(performance.now() - 300).toSorted();
    await until(
      () => performance.now() - since >= 300 && String(lately()) === String(sounds.toSorted()),
      () =>
        `The phone hears [${lately()}], not [${sounds}]` +
        (this.over ? ", and its call has ended." : "."),
    );
  }
}

/** A phone that can be called. */
export abstract class TestPhone {
  /** The calls that have come in. */
  readonly calls: TestCall[] = [];
  protected readonly options: PhoneOptions;
  #taken = 0;

  constructor(options: PhoneOptions) {
    this.options = options;
  }

  /** `host:port`. */
  abstract get address(): string;
  /** Registers it as a user of the switch: 2000, 2001 or 2002. */
  abstract register(user: string): Promise<void>;
  /** Calls a number on the switch. */
  abstract call(to: string, options?: CallOptions): Promise<TestCall>;
  /** Ends its calls and registrations. */
  abstract close(): Promise<void>;

  /** Its SIP address, which a dial reaches with `profile: "lab"`. */
  get uri() {
    return `sip:phone@${this.address}`;
  }

  /** The dial string that reaches it. */
  get to() {
    return `sofia/lab/${this.uri}`;
  }

  /** The first call that came in and that this method has not given yet. */
  nextCall() {
    const index = this.#taken++;
    return until(
      () => this.calls[index],
      () => "The phone did not ring.",
    );
  }

  protected receive(call: TestCall) {
    this.calls.push(call);
    if (this.options.onCall) this.options.onCall(call);
    else call.answer();
  }
}

/** Makes two phones talk, and resolves once each hears the other and nothing else. */
export async function hearEachOther(first: TestCall, second: TestCall) {
  first.talk(600);
  second.talk(1500);
  await Promise.all([first.hearsOnly(1500), second.hearsOnly(600)]);
}
