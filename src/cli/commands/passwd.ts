import { randomBytes } from "node:crypto";
import { createInterface } from "node:readline";
import { Writable } from "node:stream";
import type { Command } from "commander";
import { Problem } from "../../base/problem.js";
import { decodeText } from "../../config/text-file.js";
import { hashPassword } from "../../directory/passwords.js";
import { readInput } from "../input.js";
import { printJson } from "../json.js";
import { note, print } from "../output.js";

/** In bytes. A password must fit in an SMTP AUTH command. */
const LONGEST_PASSWORD = 1024;

const HELP = `
It asks for the password twice, without showing it, or else reads it from standard input.

Examples:
  sealpost passwd
  sealpost passwd --generate
  sealpost passwd < password.txt

Put the hash in the settings, then run \`sealpost reload\`:
  access:
    users:
      billing: { password: HASH, domains: [example.com] }`;

export function define(command: Command): void {
  command
    .description("Hash a password for access.users.")
    .option("--generate", "make up a strong password, and show it once")
    .option("--json", "print { hash }, with the password too where it was generated")
    .addHelpText("after", HELP)
    .action(async ({ generate, json }: { generate?: boolean; json?: boolean }) => {
      const generated = generate ? randomBytes(18).toString("base64url") : undefined;
      const password = generated ?? (await (process.stdin.isTTY ? ask() : readPiped()));
      const hash = await hashPassword(checked(password));
      if (json) return printJson({ hash, password: generated });
      if (generated) note(`The password, which is stored nowhere: ${generated}`);
      print(hash);
    });
}

function checked(password: string): string {
  if (password === "") throw new Problem("The password is empty. Give one, or use --generate.");
  if (/[\0\r\n]/.test(password) || Buffer.byteLength(password) > LONGEST_PASSWORD) {
    throw new Problem(`A password is one line of at most ${LONGEST_PASSWORD} bytes.`);
  }
  return password;
}

async function readPiped(): Promise<string> {
  let bytes = Buffer.alloc(0);
  for await (const chunk of readInput(undefined)) {
    bytes = Buffer.concat([bytes, chunk]);
    // The input is already too long for a password in any encoding, so stop reading.
    if (bytes.length > 4 * LONGEST_PASSWORD) break;
  }
  return decodeText(bytes).replace(/[\r\n]+$/, "");
}

async function ask(): Promise<string> {
  // readline turns off the terminal's echo and echoes to this stream, which discards the password.
  const output = new Writable({ write: (_chunk, _encoding, done) => done() });
  const terminal = createInterface({
    input: process.stdin,
    output,
    terminal: true,
    historySize: 0,
  });
  const lines = terminal[Symbol.asyncIterator]();
  const answer = async (prompt: string): Promise<string> => {
    process.stderr.write(prompt);
    const line = await lines.next();
    note();
    if (line.done) throw new Problem("No password was given.");
    return line.value;
  };
  try {
    const password = checked(await answer("Password: "));
    if (password !== (await answer("Again: "))) throw new Problem("The two differ. Try again.");
    return password;
  } finally {
    terminal.close();
  }
}
