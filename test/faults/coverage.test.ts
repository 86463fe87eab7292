import { expect, test } from "vitest";
import * as commands from "../../commands/index.js";
import { Chance } from "./chance.js";
import { Ledger } from "./ledger.js";
import { Deck, movesFor } from "./moves.js";

const around = {
  uuid: "a",
  room: "room",
  queue: "queue",
  application: "127.0.0.1:1",
  other: () => "b",
};

test("the fault run sends every command, with every one of its fields", () => {
  const [chance, ledger, deck] = [new Chance(1), new Ledger(), new Deck()];
  const sent = new Set<string>();
  for (let call = 0; call < 1500; call++) {
    const { any } = movesFor(around, chance, ledger, deck);
    for (const { command, given = [] } of [any(), any()])
      for (const field of given) sent.add(`${command.constructor.definition.name}.${field}`);
  }
  const wanted = Object.values(commands).flatMap(({ definition: { name, schema } }) =>
    Object.keys(schema.shape).map((field) => `${name}.${field}`),
  );
  expect(wanted.filter((field) => !sent.has(field))).toEqual([]);
});
