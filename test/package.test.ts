import { execFile } from "node:child_process";
import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { promisify } from "node:util";
import { afterAll, expect, test } from "vitest";
import manifest from "../package.json" with { type: "json" };
import { catalogOf } from "../src/catalog/catalog.js";
import { fieldsOf } from "../src/cli/fields.js";
import { root } from "./support/cli.js";
import { TSC } from "./support/compiler.js";
import { hoversIn } from "./support/hover.js";

const SLOW = { timeout: 300_000 };
const folder = mkdtempSync(join(tmpdir(), "callwire-package-"));
afterAll(() => rmSync(folder, { recursive: true, force: true }));

// npm tells its scripts where the checkout is, and an npm started from one would install there.
const outside = Object.entries(process.env).filter(
  ([name]) => !/^(CALLWIRE_|GIT_(DIR|INDEX|WORK)|npm_.*prefix)/.test(name),
);

async function run(cwd: string, file: string, ...args: string[]) {
  const ran = promisify(execFile)(file, args, { cwd, env: Object.fromEntries(outside) });
  return ran.catch((error) => Promise.reject(new Error(`${error.message}\n${error.stdout}`)));
}

/** Packing builds, so it is done on a copy: other tests are running the checkout's dist. */
function copyOfSource(name: string) {
  const folders = /^(bin|commands|config|scripts|src)$/;
  const files = /^(README\.md|LICENSE|\.gitignore|\.npmrc|(package|tsconfig).*\.json)$/;
  for (const entry of readdirSync(root).filter((name) => folders.test(name) || files.test(name))) {
    cpSync(join(root, entry), join(folder, name, entry), { recursive: true });
  }
  return join(folder, name);
}

const PROGRAM = `
import { Command, connect, Dial, Hangup, Play, Record } from "callwire";
import { createDaemon } from "callwire/daemon";
import { Simulator } from "callwire/testing";

const simulator = await Simulator.start();
const commander = await connect(simulator.url);
const { uuid } = await commander.send(new Dial({ to: "+1 (555) 010-0100", gateway: "carrier" }));
const play = new Play({ uuid, audio: "tone_stream://%(50,0,440)" });
const status: "completed" | "stopped" | "hangup" = (await commander.send(play)).status;
await commander.send(new Hangup({ uuid }));
await commander.close();
await simulator.close();
const rendered = Command.render(play).includes("playback");
console.log(status, rendered, Play.name, Record.name, typeof createDaemon);

// @ts-expect-error A misspelt field does not compile.
export const misspelt = () => new Play({ uuid, audoi: "welcome.wav" });
`;

const BOTH_FORMS = `
const assert = require("node:assert");
const { Command, Play } = require("callwire");
const { FakeCommander } = require("callwire/testing");

(async () => {
  for (const name of ["callwire", "callwire/testing", "callwire/daemon"]) {
    const [required, imported] = [require(name), await import(name)];
    assert.deepEqual(Object.keys(imported), Object.keys(required).sort());
    for (const key in required) assert.equal(imported[key], required[key]);
  }
  const imported = await import("callwire");
  class Mine {}
  imported.Command.implement(Mine, { render: () => "mine" });
  const error = await new FakeCommander().call("a").play("").catch((error) => error);
  console.log(Command.render(new Mine()), error instanceof imported.CallwireError);
  new Play({});
})().catch((error) => console.log(error.stack));
`;

const REQUIRING = `
import { Play } from "callwire";
import { createDaemon } from "callwire/daemon";
import { FakeCommander } from "callwire/testing";

export const sent = new FakeCommander().send(new Play({ uuid: "a", audio: "a.wav" }));
// @ts-expect-error A misspelt option does not compile.
export const start = () => createDaemon({ lisen: "" });
`;

async function expectBothFormsWork(app: string) {
  writeFileSync(join(app, "both.cjs"), BOTH_FORMS);
  // Node before 20.19 cannot require an ES module, and this flag makes a later one the same.
  const old = process.features.require_module ? ["--no-experimental-require-module"] : [];
  const { stdout } = await run(app, process.execPath, ...old, "--enable-source-maps", "both.cjs");
  expect(stdout).toMatch(/^mine true\n.*callwire.src.protocol.validate\.ts:\d+/s);

  writeFileSync(join(app, "requiring.cts"), REQUIRING);
  const tsc = [process.execPath, ...TSC, "--strict", "--noEmit", "--types", "node"];
  for (const module of ["node16", "preserve"])
    await run(app, ...tsc, "--skipLibCheck", "--module", module, "main.ts", "requiring.cts");
}

function expectNoPathOfTheBuild(app: string) {
  const dist = join(app, "node_modules/callwire/dist");
  for (const name of readdirSync(dist).filter((name) => name.includes("."))) {
    const text = readFileSync(join(dist, name), "latin1");
    expect(text.includes(folder) || text.includes(root), name).toBe(false);
    if (!name.endsWith(".map")) continue;
    const strays = JSON.parse(text).sources.filter(
      (source) => !/^\.\.\/(src|commands|node_modules)\//.test(source),
    );
    expect(strays, name).toEqual([]);
  }
}

/** Hovers over every field of every command, in its constructor and in the call's method. */
async function expectDescriptionsOnHover(app: string) {
  const exported = Object.entries(await import("../commands/index.js"));
  const cases = [...catalogOf().values()].flatMap((type) => {
    const { name, schema, summary } = type.definition;
    const [className] = exported.find(([, value]) => value === type);
    const method = name.replace(/_(.)/g, (_, letter) => letter.toUpperCase());
    const fields = fieldsOf(schema).flatMap(({ name: field, description }) => [
      [`new callwire.${className}({ /**/${field}: any });`, description],
      ...(field === "uuid" ? [] : [[`call.${method}({ /**/${field}: any });`, description]]),
    ]);
    return [[`call./**/${method};`, summary], ...fields];
  });
  const preamble = [
    'import * as callwire from "callwire";',
    "declare const call: callwire.Call, any: any;",
  ];
  const hovers = await hoversIn(app, [...preamble, ...cases.map(([line]) => line)]);
  const lacking = cases.filter(([, text], index) => !text || !hovers[index].includes(text));
  expect(lacking).toEqual([]);
}

async function expectWorks(name: string, specifier: string) {
  const app = join(folder, name);
  mkdirSync(app);
  writeFileSync(join(app, "package.json"), JSON.stringify({ name, private: true, type: "module" }));
  const types = `@types/node@${manifest.devDependencies["@types/node"]}`;
  const { stderr } = await run(
    app,
    "npm",
    "install",
    "--prefer-offline",
    "--no-audit",
    "--loglevel=warn",
    specifier,
    types,
  );
  expect(stderr).not.toContain("EBADENGINE");
  for (const licence of ["LICENSE", "dist/zod.LICENSE", "dist/commander.LICENSE"]) {
    expect(existsSync(join(app, "node_modules/callwire", licence)), licence).toBe(true);
  }

  writeFileSync(join(app, "main.ts"), PROGRAM);
  const strict = ["--strict", "--module", "nodenext", "--target", "es2022", "--types", "node"];
  await run(app, process.execPath, ...TSC, ...strict, "main.ts");
  expect((await run(app, process.execPath, "main.js")).stdout).toBe(
    "completed true Play Record function\n",
  );

  const callwire = join(app, "node_modules/.bin/callwire");
  expect((await run(app, callwire, "--version")).stdout).toBe(`${manifest.version}\n`);
  expect((await run(app, callwire, "hangup", "a", "--dry-run")).stdout).toBe(
    "api uuid_kill a NORMAL_CLEARING\n\n",
  );
  return app;
}

test("installed from npm pack, the library, its types and the CLI work", SLOW, async () => {
  const source = copyOfSource("packed");
  symlinkSync(join(root, "node_modules"), join(source, "node_modules"));
  await run(source, "npm", "pack");
  const app = await expectWorks("from-pack", join(source, `callwire-${manifest.version}.tgz`));
  expectNoPathOfTheBuild(app);
  await expectBothFormsWork(app);
  await expectDescriptionsOnHover(app);
});

// npm installs all the development dependencies to build it, so only CI waits for this.
test.runIf(process.env.CI)("installed from a git URL, they work too", SLOW, async () => {
  const source = copyOfSource("repository");
  const settings = [
    "user.name=test",
    "user.email=test@example.com",
    "commit.gpgsign=false",
  ].flatMap((one) => ["-c", one]);
  await run(source, "git", "init");
  await run(source, "git", "add", ".");
  await run(source, "git", ...settings, "commit", "-m", "Snapshot");
  await expectWorks("from-git", `git+${pathToFileURL(source)}`);
});

test("the MP3 codecs, which hold LGPL code, are loaded from their packages and not bundled", () => {
  const names = readdirSync(join(root, "dist"));
  const read = (name: string) => readFileSync(join(root, "dist", name), "utf8");
  const code = names.filter((name) => name.endsWith(".cjs")).map(read);
  expect(code.some((text) => text.includes('import("mpg123-decoder")'))).toBe(true);
  const maps = names.filter((name) => name.endsWith(".map"));
  const sources = maps.flatMap((name) => JSON.parse(read(name)).sources);
  const codecs = /mpg123|wasm-audio-decoders|wasm-media-encoders/;
  expect(sources.filter((source) => codecs.test(source))).toEqual([]);
});
