import { reportFault, tolerateClosedPipes } from "./output.js";
import { runProgram } from "./program.js";

const args = process.argv.slice(2);
tolerateClosedPipes();
runProgram(args).catch((error: unknown) => {
  // Read from the words themselves, because the fault may be that they cannot be parsed.
  const json = args.find((word) => word === "--json" || word === "--") === "--json";
  process.exitCode = reportFault(error, json);
});
