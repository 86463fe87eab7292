import { describe, expect, test } from "vitest";
import { ivr } from "../../examples/ivr.js";
import { HOSTS, host, later } from "../support/hosts.js";
import { onRealSwitch, useLab } from "../support/lab.js";
import { hasSipp, sipp } from "../support/sipp.js";

const lab = useLab();

describe.skipIf(!onRealSwitch || !hasSipp)(
  "an outside caller (skipped without CALLWIRE_TEST_SWITCH and sipp)",
  () => {
    test.each(HOSTS)("reaches each branch of the menu with RFC 2833 keys, by %s", async (how) => {
      const { to, spoken, faults } = await host(lab, how, ivr);
      for (const [keys, branch] of Object.entries({ 1: /nine to five/, 2: /Harbour Road/ })) {
        expect(await sipp({ port: lab.sipPort, to, keys })).toMatchObject({
          succeeded: 1,
          failed: 0,
        });
        expect(spoken().at(-1)).toMatch(branch);
      }
      expect(faults()).toEqual([]);
    });

    test("several at once each enter a number, then hang up", async () => {
      const entries = [];
      const [all, finish] = later();
      const { to } = await host(lab, "onCall", async (call) => {
        await call.answer();
        if (entries.push((await call.gather()).digits) === 3) finish(entries);
      });
      const outcome = await sipp({
        port: lab.sipPort,
        to,
        keys: "110*#",
        calls: 3,
        rate: 20,
        holdMs: 2500,
      });
      expect(outcome).toMatchObject({ succeeded: 3, failed: 0 });
      expect(await all).toEqual(["110*", "110*", "110*"]);
    });
  },
);
