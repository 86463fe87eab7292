import { expect, test } from "vitest";
import { NUMBERS, startScene } from "./scene.js";

const commandsIn = ({ body }) => body.steps.filter((step) => step.kind === "command");
const eventsIn = ({ body }) => body.steps.filter((step) => step.kind === "event");

test("the page needs no token and has a strict policy, and its data needs one", async () => {
  const { daemon, ask } = await startScene();
  for (const path of ["/", "/console/app.js", "/console/app.css", "/console/icon.svg"]) {
    const response = await fetch(daemon.http + path);
    expect(response.status).toBe(200);
    expect(response.headers.get("content-security-policy")).toMatch(
      /^default-src 'none'(?!.*(unsafe|\*))/,
    );
    expect(await response.text()).not.toMatch(/^$|innerHTML/);
  }
  for (const path of ["overview", "calls/x", "phone/x"]) {
    expect((await ask("nobody", `console/${path}`)).status).toBe(401);
  }
});

test("a tenant sees its own calls and commands, and no wire string or address", async () => {
  const { ask, answered, simulator } = await startScene();
  const [{ uuid }, other] = [await answered(NUMBERS.acme), await answered(NUMBERS.zeta)];
  await ask("acme", "commands/set_variable", { uuid, name: "plan", value: "gold" });
  expect((await ask("zeta", "commands/hangup", { uuid })).status).toBe(404);
  expect((await ask("zeta", "commands/bridge", { uuid: other.uuid, other: uuid })).status).toBe(
    404,
  );
  expect((await ask("zeta", "commands/dial", { uuid, to: "+15550100" })).status).not.toBe(200);

  const own = await ask("acme", `console/calls/${uuid}`);
  expect(commandsIn(own)).toMatchObject([
    { name: "set_variable", by: "acme", fields: { name: "plan" } },
  ]);
  expect(JSON.stringify(own)).not.toMatch(/wire|zeta/);
  expect(commandsIn(await ask("ops", `console/calls/${uuid}`)).map(({ wire }) => wire)).toEqual([
    expect.stringContaining("answer"),
    `api uuid_setvar ${uuid} cw4.acme.plan REDACTED`,
  ]);
  const [foreign, missing] = [
    await ask("zeta", `console/calls/${uuid}`),
    await ask("zeta", "console/calls/none"),
  ];
  expect(JSON.stringify(foreign).replaceAll(uuid, "none")).toBe(JSON.stringify(missing));

  other.hangup();
  await expect.poll(async () => (await ask("zeta", "console/overview")).body.ended).toHaveLength(1);
  const { body } = await ask("acme", "console/overview");
  expect(body).toMatchObject({
    viewer: { phone: false },
    live: [{ uuid }],
    liveCount: 1,
    ended: [],
  });
  expect(body.switches).toEqual([{ up: true }]);
  expect((await ask("ops", "console/overview")).body.switches[0].address).toBe(
    `127.0.0.1:${simulator.port}`,
  );
});

test("a timeline has no PIN, variable or spoken text, even from an async result", async () => {
  const { ask, answered } = await startScene();
  const caller = await answered(NUMBERS.acme);
  const { uuid } = caller;
  await ask("ops", "commands/set_variable", { uuid, name: "card", value: "SECRET" });
  await ask("ops", "commands/get_variable", { uuid, name: "card" }, { prefer: "respond-async" });
  const gathered = ask("ops", "commands/gather", {
    uuid,
    text: "SECRET prompt",
    max: 4,
    sensitive: true,
  });
  await caller.hears("prompt");
  caller.press("A*B*");
  expect((await gathered).body.result.digits).toBe("A*B*");

  const timeline = () => ask("ops", `console/calls/${uuid}`);
  await expect
    .poll(async () => eventsIn(await timeline()).map(({ name }) => name))
    .toEqual(expect.arrayContaining(["command.completed", "gather.ended"]));
  const { body } = await timeline();
  expect(JSON.stringify(body)).not.toMatch(/SECRET|\*|"digits?"/);
  expect(body.steps).toContainEqual(
    expect.objectContaining({ kind: "result", name: "gather", status: "valid" }),
  );
  const times = body.steps.map(({ time }) => time);
  expect(times).toEqual(times.toSorted());
});

test("the overview shows the newest hundred calls, and a search finds the rest", async () => {
  const { ask, answered, simulator } = await startScene();
  const { uuid } = await answered(NUMBERS.acme, "Early Bird");
  for (let count = 0; count < 110; count++) simulator.ringIn({ to: NUMBERS.acme });
  await expect.poll(async () => (await ask("acme", "console/overview")).body.liveCount).toBe(111);
  expect((await ask("acme", "console/overview")).body.live).toHaveLength(100);
  expect((await ask("acme", "console/overview?search=early")).body.live).toMatchObject([{ uuid }]);
  expect((await ask("zeta", "console/overview?search=early")).body.live).toEqual([]);
});

test("the phone is for operators, and names what is wrong with a request", async () => {
  const { ask } = await startScene();
  expect((await ask("acme", "console/phone", { to: NUMBERS.acme })).status).toBe(403);
  const { uuid } = (await ask("ops", "console/phone", { to: NUMBERS.acme })).body;
  expect((await ask("acme", `console/phone/${uuid}`)).status).toBe(403);
  for (const [path, body, cause] of [
    ["", { to: "" }, '"to"'],
    ["", { to: "1", callerName: "a\nb" }, '"callerName"'],
    ["", "{", "takes an object"],
    ["", { to: "1".repeat(5000) }, "at most 4096 bytes"],
    [`/${uuid}/keys`, { keys: "x" }, '"keys"'],
  ]) {
    const refusal = { status: 422, body: { detail: expect.stringContaining(cause) } };
    expect(await ask("ops", `console/phone${path}`, body)).toMatchObject(refusal);
  }
  expect((await ask("ops", `console/phone/${uuid}/hangup`, {})).body.state).toBe("ended");
  expect((await ask("ops", `console/phone/${uuid}/keys`, { keys: "1" })).status).toBe(404);
});

test("without a simulator there is no phone", async () => {
  const { ask } = await startScene({ phone: false });
  expect((await ask("ops", "console/overview")).body.viewer.phone).toBe(false);
  expect((await ask("ops", "console/phone", { to: "1" })).status).toBe(404);
});
