import { afterEach, expect, onTestFinished, test, vi } from "vitest";
import { EngineLink } from "../../src/audio/live/engine-link.js";
import { TappedAudio } from "../../src/audio/live/tapped-audio.js";
import { catalogOf } from "../../src/catalog/catalog.js";
import { Turns } from "../../src/commander/turns.js";
import { Connection } from "../../src/esl/connection.js";
import { KeyedListeners } from "../../src/freeswitch/keyed-listeners.js";
import { Switch } from "../../src/freeswitch/switch.js";
import { SwitchLine } from "../../src/freeswitch/switch-line.js";
import { longRun, SEED } from "./chance.js";
import { runFaults } from "./harness.js";

afterEach(() => void vi.restoreAllMocks());

const size = longRun
  ? { commanders: 6, commands: 100_000, faults: 1000 }
  : { commanders: 3, commands: 2000, faults: 25 };

test("random flows through a faulty network keep every promise", {
  timeout: longRun ? 900_000 : 180_000,
}, async () => {
  const { violations, resolved, ...figures } = await runFaults({ seed: SEED, ...size });
  if (longRun) console.log(figures);
  expect(violations).toEqual([]);
  expect(figures.outages).toBeGreaterThan(0);
  expect(figures.outcomes.resolved).toBeGreaterThanOrEqual(size.commands / 10);
  // A command that is always refused has not been tried. A quick run may miss some by chance.
  const steps = ["open", "read", "write", "close", "ended"].map((step) => `audio ${step}`);
  const untried = [...catalogOf().keys(), ...steps].filter((name) => !resolved.has(name));
  if (longRun) expect(untried).toEqual([]);
});

const { send } = Connection.prototype;
const { reserve } = Turns.prototype;
const { close } = EngineLink.prototype;
const { ask } = Switch.prototype;
const { add } = KeyedListeners.prototype;

/** Ways to break the client, by the pattern of the violation that each must cause. */
const sabotage = {
  repeated: () =>
    vi.spyOn(Connection.prototype, "send").mockImplementation(function (request) {
      send.call(this, request);
      if (request.wire.startsWith("sendmsg"))
        send.call(this, { wire: request.wire, resolve() {}, reject() {} });
    }),
  "out of order": () =>
    vi.spyOn(Turns.prototype, "reserve").mockImplementation(function () {
      return reserve.call(this, []);
    }),
  "reached the switch": () =>
    vi.spyOn(SwitchLine.prototype, "markSent").mockImplementation(() => {}),
  "left behind": () =>
    vi.spyOn(KeyedListeners.prototype, "add").mockImplementation(function (key, listener) {
      add.call(this, key, () => {});
      return add.call(this, key, listener);
    }),
  "left behind: a helper channel": () =>
    vi.spyOn(Switch.prototype, "ask").mockImplementation(async function (wire) {
      return wire.startsWith("api uuid_kill") ? "+OK" : ask.call(this, wire);
    }),
  "left behind: .* in UDP sockets.*in links": () =>
    vi.spyOn(EngineLink.prototype, "close").mockImplementation(async function () {
      onTestFinished(() => close.call(this));
    }),
  "unsettled: .*write": () =>
    vi.spyOn(TappedAudio.prototype, "write").mockReturnValue(new Promise(() => {})),
};

test.runIf(longRun).each(Object.keys(sabotage))(
  "a client broken on purpose is caught: %s",
  async (kind) => {
    sabotage[kind]();
    const { violations } = await runFaults({
      seed: SEED,
      commanders: 3,
      commands: 3000,
      faults: 25,
      patienceMs: 3000,
    });
    expect(violations.join("\n")).toMatch(new RegExp(`^${kind}`, "ms"));
  },
);
