#!/usr/bin/env node
// The `sealpost-sendmail` command, for callers that can name a program but give it no first word.
// Like Sendmail, it lists the queue if it is run through a link named mailq.
import { basename } from "node:path";
import { sendmail } from "./commands/sendmail.js";

const IMPLIED = new Map([
  ["mailq", ["-bp"]],
  ["newaliases", ["-bi"]],
]);

// A reader such as `head` may close the pipe early, which is not an error.
process.stdout.on("error", (error: NodeJS.ErrnoException) => {
  if (error.code !== "EPIPE") throw error;
});

const [, program = "", ...args] = process.argv;
process.exitCode = await sendmail([...(IMPLIED.get(basename(program)) ?? []), ...args]);
