import { relative } from "node:path";
import { Dial, Hangup, Play, Record, RecordStop } from "../../commands/index.js";
import { RemoteCommander } from "../flow/commanders.js";
import { Command } from "../protocol/command.js";
import { nameOf } from "../protocol/define-command.js";

const TO = "+15550100";

/** Puts one call through the daemon at `url`, showing each step, and says what to try next. */
export async function runDemo(url: string, token: string, print: (line: string) => void): Promise<void> {
  const dial = new Dial({ to: TO, gateway: "carrier" });
  const { uuid } = dial;
  const steps = [
    dial,
    new Record({ uuid, output: "/recordings/demo.wav", channels: "stereo" }),
    new Play({ uuid, audio: "welcome.wav" }),
    new RecordStop({ uuid }),
    new Hangup({ uuid }),
  ];
  print("\nA sample call, through the daemon's WebSocket:");
  const commander = await RemoteCommander.connect(url, { token });
  try {
    for (const command of steps) {
      print(`\n  command  ${nameOf(command)} ${JSON.stringify(command)}`);
      print(
        `  wire     ${Command.render(command)
          .trimEnd()
          .replace(/\n(?=.)/g, "\n           ")}`,
      );
      print(`  result   ${JSON.stringify(await commander.send(command))}`);
    }
  } finally {
    await commander.close();
  }
  const callwire = invocation();
  print(`
The daemon is still running; Ctrl-C stops it. Try this in another terminal, in this folder:

  export CALLWIRE_DAEMON='${url}' CALLWIRE_TOKEN=${token}
  ${callwire} dial ${TO} --uuid my-call
  ${callwire} play my-call welcome.wav
  ${callwire} hangup my-call
  ${callwire} --help
`);
}

/** How to run this very program, which need not be on the PATH. */
function invocation(): string {
  const script = relative(process.cwd(), process.argv[1] ?? "");
  return `node ${/^[\w./-]+$/.test(script) ? script : `'${script.replaceAll("'", "'\\''")}'`}`;
}
