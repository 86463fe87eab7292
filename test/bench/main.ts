import { availableParallelism, cpus, release, totalmem, type } from "node:os";
import { parseArgs } from "node:util";
import { hasSipp } from "../support/sipp.js";
import { formatSeries, formatVerdict } from "./row.js";
import { answer } from "./rows/answer.js";
import { application } from "./rows/application.js";
import { audioDelay } from "./rows/audio-delay.js";
import { audioDrift } from "./rows/audio-drift.js";
import { audioLoad } from "./rows/audio-load.js";
import { callLog } from "./rows/call-log.js";
import { cli } from "./rows/cli.js";
import { cluster } from "./rows/cluster.js";
import { commands } from "./rows/commands.js";
import { enqueue } from "./rows/enqueue.js";
import { events } from "./rows/events.js";
import { fairness } from "./rows/fairness.js";
import { growth } from "./rows/growth.js";
import { idle } from "./rows/idle.js";
import { key } from "./rows/key.js";
import { load } from "./rows/load.js";
import { overload } from "./rows/overload.js";
import { scale } from "./rows/scale.js";
import { spread } from "./rows/spread.js";
import { websocket } from "./rows/websocket.js";
import { Stage } from "./stage.js";

const ROWS = [
  application,
  key,
  commands,
  events,
  websocket,
  cluster,
  spread,
  fairness,
  answer,
  load,
  scale,
  enqueue,
  growth,
  idle,
  cli,
  callLog,
  audioDelay,
  audioLoad,
  audioDrift,
  // It goes last, because it leaves the switch with a backlog.
  overload,
];

// tsx turns them on, and they slow whichever contender builds stack traces.
process.setSourceMapsEnabled(false);

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { rounds: { type: "string", default: "5" } },
});
const rounds = Number(values.rounds);
const names = ROWS.map(({ name }) => name);
const unknown = positionals.find((name) => !names.includes(name));
if (unknown !== undefined || !Number.isInteger(rounds) || rounds < 1) {
  console.error(
    unknown === undefined
      ? "--rounds must be a whole number from 1."
      : `There is no row "${unknown}".`,
  );
  console.error(`Usage: npm run bench -- [--rounds N] [${names.join(" | ")}]...`);
  process.exit(2);
}

const realSwitch = process.env.CALLWIRE_TEST_SWITCH || undefined;

async function onStage<T>(work: (stage: Stage) => Promise<T>, setUpMs = 0) {
  const stage = new Stage();
  let timer: NodeJS.Timeout;
  const stuck = new Promise<never>((_, reject) => {
    timer = setTimeout(
      () => reject(new Error("The row did not finish in time.")),
      90_000 + setUpMs + rounds * 10_000,
    );
  });
  try {
    return await Promise.race([work(await stage.open(realSwitch)), stuck]);
  } finally {
    clearTimeout(timer);
    await stage.clear();
  }
}

const described = realSwitch
  ? await onStage(
      async ({ control, url }) => `${(await control.ask("api version")).trim()} at ${url.host}`,
    )
  : "the simulator. The targets are for a real one: set CALLWIRE_TEST_SWITCH";
console.log(`Switch: ${described}`);
const memory = `${(totalmem() / 2 ** 30).toFixed(0)} GiB`;
console.log(
  `Machine: ${availableParallelism()} cores of ${cpus()[0]?.model}, ${memory}, ` +
    `${type()} ${release()}`,
);
console.log(
  `Node ${process.version}. Medians of ${rounds} rounds, with the lowest and the highest.`,
);

for (const row of ROWS.filter(
  ({ name }) => positionals.length === 0 || positionals.includes(name),
)) {
  console.log(`\n${row.name}: ${row.title}`);
  if (row.needsSipp && !(realSwitch && hasSipp)) {
    console.log("  Not run: it needs a real switch and sipp.");
    continue;
  }
  if (row.needsSwitch && !realSwitch) {
    console.log("  Not run: it needs a real switch.");
    continue;
  }
  const { series, verdicts } = await onStage((stage) => row.run(stage, rounds), row.setUpMs);
  console.log([...formatSeries(series), ...verdicts.map(formatVerdict)].join("\n"));
}
