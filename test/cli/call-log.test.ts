import fc from "fast-check";
import { expect, test } from "vitest";
import { csvCell, csvName } from "../../src/cli/csv.js";
import { openSqliteStore } from "../../src/daemon/backend/standalone/sqlite.js";
import { stderrLogger } from "../../src/log.js";
import { loggedCall, upTo } from "../daemon/backend/store-contract.js";
import { lastingStore } from "../support/backends.js";
import { cli, startCli } from "../support/cli.js";
import { startDaemon, TOKENS } from "../support/daemon.js";
import { useLab } from "../support/lab.js";

const lab = useLab();
const through = (daemon) => ["--daemon", daemon.url, "--token", TOKENS.ops];

test.each([
  ["Ann Smith", "Ann Smith"],
  ['=HYPERLINK("http://x","y")', `"'=HYPERLINK(""http://x"",""y"")"`],
  [" @SUM(A1)", "' @SUM(A1)"],
  ["x;-1", `"x;'-1"`],
  ["+15550100", "'+15550100"],
  ["007", "'007"],
  ["3M", "3M"],
])("the name %j is the cell %j", (name, cell) => {
  expect(csvName(name)).toBe(cell);
});

test("no text starts a formula or leaves its cell, and only apostrophes are added", () => {
  const texts = fc.string({ unit: fc.constantFrom(...'=+-@＝;,"\t\r\n a1') });
  const property = fc.property(texts, (text) => {
    const cell = csvCell(text);
    expect(cell).toMatch(/^("([^"]|"")*"|[^",\r\n]*)$/);
    const value = cell.startsWith('"') ? cell.slice(1, -1).replaceAll('""', '"') : cell;
    expect(value.replaceAll("'", "")).toBe(text);
    if (!/^\+\d+$/.test(text)) expect(value).not.toMatch(/(^|[;\t\r\n]) *[=+\-@＝]/);
  });
  fc.assert(property, { seed: 5, numRuns: 1000 });
});

test("calls --ended prints a table, CSV or JSON, across pages", async () => {
  const config = await lastingStore(lab, "sqlite");
  const store = await openSqliteStore({ folder: config.data, logger: stderrLogger("silent") });
  const calls = upTo(1100).map((n) => loggedCall(Date.now() - n * 1000, { talkMs: 65_000 }));
  Object.assign(calls[0], { callerName: "=1+1, Zoë", from: "2001" });
  await Promise.all(calls.map(store.callLog.add));
  await store.close();
  const daemon = await startDaemon(lab, config);
  const run = (...flags) => cli(["calls", "--ended", ...through(daemon), ...flags]);
  const [table, csv, json, one, wrong] = await Promise.all([
    run(),
    run("--csv"),
    run("--json", "--until", calls[9].startedAt),
    run("--json", "--number", "2001", "--limit", "5"),
    run("--csv", "--since", "last week"),
  ]);

  expect(table.stdout.trimEnd().split("\n")).toHaveLength(101);
  expect(table.stdout).toMatch(/^STARTED .* TALK .*\n\S+ +inbound +2001 +\S+ +1:05 /);
  expect(table.stderr).toContain("newest 100");
  const rows = csv.stdout.trimEnd().split("\n");
  const { uuid, startedAt, endedAt } = calls[0];
  expect([rows.length, ...rows.slice(0, 2)]).toEqual([
    1101,
    "uuid,owner,direction,state,from,to,callerName,withheld," +
      "startedAt,answeredAt,endedAt,durationMs,talkMs,cause",
    `${uuid},acme,inbound,ended,2001,+15550111,"'=1+1, Zoë",,` +
      `${startedAt},,${endedAt},,65000,NORMAL_CLEARING`,
  ]);
  expect(JSON.parse(json.stdout)).toEqual(calls.slice(10));
  expect(JSON.parse(one.stdout)).toEqual([calls[0]]);
  expect(wrong).toMatchObject({ code: 2, stdout: "", stderr: expect.stringContaining('"since"') });
});

test.each([
  [["calls", "--ended"], "--ended needs --daemon"],
  [["calls", "--number", "1"], "--number needs --ended"],
  [["calls", "--csv", "--json"], "not both"],
  [["events", "--type", "call.hungup"], "call.hangup"],
])("%j is refused", async (args, reason) => {
  expect(await cli(args)).toMatchObject({ code: 2, stderr: expect.stringContaining(reason) });
});

test.each(["switch", "daemon"])("events filters those of a %s", async (source) => {
  const target = source === "switch" ? ["--switch", lab.url] : through(await startDaemon(lab));
  const uuid = crypto.randomUUID();
  const filters = ["--uuid", uuid, "--type", "call.answered", "--type", "call.hangup"];
  const events = startCli(["events", ...target, ...filters]);
  await new Promise((following) => events.child.stderr.once("data", following));
  await lab.call({ uuid });
  await lab.commander.call(uuid).hangup();
  const { input } = await events.printed(/call\.hangup.*\n/);
  expect(input.match(/ call\.\w+ \S+/g)).toEqual([
    ` call.answered ${uuid}`,
    ` call.hangup ${uuid}`,
  ]);
});
