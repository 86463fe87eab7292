import { createRequire } from "node:module";
import { CommanderError, type Command as Program } from "commander";
import { catalogOf } from "../catalog/catalog.js";
import { GLOBAL_FLAGS, hyphenated } from "../catalog/spelling.js";
import { didYouMean } from "../suggest.js";
import { bareProgram, type Globals } from "./globals.js";
import { declareOtherCommands } from "./other-commands.js";
import { usageError } from "./output.js";
import { sendOnce } from "./send.js";
import { declareFields } from "./subcommand.js";

/** Carries out a command line. Rejects with its fault. */
export async function runProgram(args: readonly string[]): Promise<void> {
  const program = bareProgram();
  let invoked: Program | undefined;
  try {
    // The global options are read first, because a plugin named last may define the subcommand.
    const scan = bareProgram();
    const [first, second] = scan.parseOptions([...args]).operands;
    const globals = scan.opts<Globals>();
    if (globals.version) return printVersion();
    const name = first === "help" ? second : first;

    const plugins = globals.plugin && name !== "serve" ? await pluginCommands(globals.plugin) : [];
    program.commandsGroup("Commands on calls:");
    const types = [...catalogOf(plugins).values()];
    const named = types.find(({ definition }) => hyphenated(definition.name) === name);
    // Declaring takes time, so only the named subcommand gets its fields, and only help the others.
    const alone = named !== undefined && !args.includes("--help") && !args.includes("-h");
    for (const type of alone ? [named] : types) {
      const subcommand = program
        .command(hyphenated(type.definition.name))
        .description(type.definition.summary);
      if (type === named) declareFields(subcommand, type, (command) => sendOnce(command, globals));
    }
    if (!alone) declareOtherCommands(program.commandsGroup("Other commands:"), globals);
    program.helpCommand("help [command]", "Show a command's fields and an example.");

    invoked = program.commands.find((subcommand) => subcommand.name() === name);
    if (name !== undefined && name !== "help" && invoked === undefined)
      throw unknownSubcommand(name, program);
    await program.parseAsync(args, { from: "user" });
  } catch (error) {
    if (!(error instanceof CommanderError)) throw error;
    if (error.exitCode !== 0) throw usageError(explain(error, invoked));
  }
}

function printVersion(): void {
  const { version }: { version: string } = createRequire(import.meta.url)("callwire/package.json");
  process.stdout.write(`${version}\n`);
}

async function pluginCommands(specifiers: string[]): Promise<Parameters<typeof catalogOf>[0]> {
  const { loadPlugins } = await import("../catalog/plugins.js");
  return (await loadPlugins(specifiers, process.cwd())).commands;
}

function unknownSubcommand(name: string, program: Program): Error {
  const known = program.commands.map((subcommand) => subcommand.name());
  // A word that does not look like a name is not echoed: it may be a misplaced password or token.
  const problem = /^[A-Za-z][\w-]{0,23}$/.test(name)
    ? `There is no command "${name}".`
    : "Start with a command.";
  return usageError(problem + (didYouMean(name, known) || " Run callwire --help for the list."));
}

/** Rewords an error of the `commander` package as the CLI's own. */
function explain({ code, message }: CommanderError, invoked: Program | undefined): string {
  const seeHelp = ` Run callwire ${invoked ? `${invoked.name()} ` : ""}--help.`;
  if (code === "commander.help") return "Give a command.";
  if (code !== "commander.unknownOption") {
    return (
      message.replace(/^error: (.)(.*?)\.?$/s, (_, head, rest) => `${head.toUpperCase()}${rest}.`) +
      seeHelp
    );
  }
  // Only the flag's name is echoed, because what follows it may be a token.
  const flag = /'(--[\w-]*|-.)/su.exec(message)?.[1] ?? "";
  const known = [...(invoked?.options.map((option) => option.name()) ?? []), ...GLOBAL_FLAGS].map(
    (name) => `--${name}`,
  );
  const hint = flag.startsWith("--") ? didYouMean(flag, known) : "";
  const advice = hint || ` Put -- before a value that starts with a dash.${seeHelp}`;
  return `There is no option ${flag}.${advice}`;
}
