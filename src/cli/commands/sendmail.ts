// `sealpost sendmail`. Its parts are in cli/sendmail/, and the relay's side is submission/pickup/.
import type { Command } from "commander";
import { causeOf } from "../../base/problem.js";
import { OverLimit } from "../../message/limits.js";
import { parseArguments, type SendmailArguments } from "../sendmail/arguments.js";
import { readMessage } from "../sendmail/read-message.js";
import { EX, SendmailFailure } from "../sendmail/sysexits.js";
import { dropFolder, writeDrop } from "../sendmail/write-drop.js";

const HELP = `Usage: sealpost sendmail [options] [--] [recipients...] < message

Send mail as cron, PHP, mailx and git do. The message is stored in the drop folder,
and the relay takes it from there, so this works while the relay is down.
The folder is $SEALPOST_DROP, or else /var/spool/sealpost.

Options:
  -t              also send to the addresses in To, Cc and Bcc
  -i, -oi         do not end the message at a line that holds only a dot
  -f, -r ADDRESS  the envelope sender, which gets bounces (default: your login name)
  -F NAME         the sender's full name, used if the message has no From
  -N WHEN         when to report: never, or any of success,failure,delay
  -R full|hdrs    whether a bounce returns the whole message, or only its header
  -V ID           an id of your own, which reports will quote
  -bs             speak SMTP on standard input and output
  -bp             list waiting mail; needs the right to read the relay's settings
  -C FILE         the settings file, for -bp

Exit status: 0 stored, 64 wrong use, 65 bad message, 75 try again later,
77 not permitted, 78 not set up.

Example:
  printf 'Subject: Hello\\n\\nHello, Bob.\\n' | sealpost sendmail bob@example.net
`;

/** Runs the command, and resolves to its exit status. */
export async function sendmail(args: readonly string[]): Promise<number> {
  try {
    await run(parseArguments(args));
    return EX.OK;
  } catch (error) {
    process.stderr.write(`sealpost sendmail: ${causeOf(error)}\n`);
    if (error instanceof SendmailFailure) return error.status;
    return error instanceof OverLimit ? EX.DATAERR : EX.SOFTWARE;
  }
}

async function run(args: SendmailArguments): Promise<void> {
  const write = (text: string): void => void process.stdout.write(text);
  if (args.mode === "help") return write(HELP);
  // Package scripts run `newaliases`. There is no alias database to rebuild.
  if (args.mode === "aliases") return;
  if (args.mode === "list") {
    return (await import("../sendmail/list-queue.js")).listQueue(args.config);
  }
  try {
    if (args.mode === "smtp") {
      const { speakSmtp } = await import("../sendmail/smtp-mode.js");
      await speakSmtp(process.stdin, write, (...mail) => writeDrop(dropFolder(), ...mail));
    } else {
      const { envelope, content } = await readMessage(process.stdin, args);
      await writeDrop(dropFolder(), envelope, content);
    }
  } finally {
    // A caller may keep the pipe open after QUIT or a final dot, and wait for us to exit.
    process.stdin.destroy();
  }
}

/** Only `sealpost help sendmail` comes this way. main.ts passes the arguments straight to `sendmail`. */
export function define(command: Command): void {
  command
    .argument("[recipients...]")
    .allowUnknownOption()
    .configureHelp({ formatHelp: () => HELP });
}
