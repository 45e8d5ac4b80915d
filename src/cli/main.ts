#!/usr/bin/env node
// The `sealpost` command. This folder parses arguments, calls the other folders and prints what
// they return; the rules of mail live elsewhere.
//
// command-table.ts lists the commands. Each names a file in commands/ that exports `define`, and
// only the file of the command being run is loaded. options/ has shared flags, setup/ has the parts
// of `init`, and text/ formats reports.
//
// Results go to standard output, and everything else to standard error. The exit status is 0 for
// success, 1 for a negative result (`negativeResult`), and 2 for wrong use or wrong settings. To
// exit with 2, throw a `Problem`: its message is printed without a stack trace.
import { Command, CommanderError } from "commander";
import { Problem } from "../base/problem.js";
import { COMMANDS } from "./command-table.js";
import { version } from "./version.js";

const WRONG_USE = 2;

async function run(args: readonly string[]): Promise<void> {
  // sendmail has its own syntax and exit statuses. Its -V, for one, does not ask for the version.
  if (args[0] === "sendmail") {
    process.exitCode = await (await import("./commands/sendmail.js")).sendmail(args.slice(1));
    return;
  }
  const program = new Command("sealpost")
    .description("A DKIM-signing SMTP relay and outbound mail agent.")
    .version(version())
    .showHelpAfterError("Add --help to see the options.")
    .exitOverride();

  // Only the command that is asked for is loaded, so `--help` and `sign` start quickly.
  const asked = args[0] === "help" ? args[1] : args[0];
  for (const { name, group, summary, load } of COMMANDS) {
    const command = program.command(name).summary(summary).helpGroup(group);
    if (name === asked) (await load()).define(command);
  }
  if (["queue", "suppress", "tenant", "domain", "dmarc"].includes(asked ?? "")) {
    program.hook("postAction", async (_, ran) => (await import("./audit.js")).auditCommand(ran));
  }
  await program.parseAsync(args, { from: "user" });
}

// A reader such as `head` may close the pipe early, which is not an error.
process.stdout.on("error", (error: NodeJS.ErrnoException) => {
  if (error.code !== "EPIPE") throw error;
});

try {
  await run(process.argv.slice(2));
} catch (error) {
  if (error instanceof CommanderError) {
    process.exitCode = error.exitCode === 0 ? 0 : WRONG_USE;
  } else if (error instanceof Problem) {
    process.stderr.write(`sealpost: ${error.message}\n`);
    process.exitCode = WRONG_USE;
  } else {
    throw error;
  }
}
