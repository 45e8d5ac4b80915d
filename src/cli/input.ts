import { open } from "node:fs/promises";
import { causeOf, Problem } from "../base/problem.js";
import { readTextFile } from "../config/text-file.js";

/** The bytes of a file, or of standard input where no file or `-` is named. */
export async function* readInput(file: string | undefined): AsyncGenerator<Buffer> {
  const piped = file === undefined || file === "-";
  if (piped && process.stdin.isTTY) throw new Problem("Name a file, or pipe one to this command.");
  try {
    yield* piped ? process.stdin : (await open(file)).createReadStream();
  } catch (error) {
    throw new Problem(`Cannot read ${piped ? "standard input" : file}: ${causeOf(error)}.`);
  }
}

/** Reads all of the input. Past `most` bytes, it stops and throws `tooLarge` as a Problem. */
export async function readWhole(
  chunks: AsyncIterable<Buffer>,
  most: number,
  tooLarge: string,
): Promise<Buffer> {
  const kept: Buffer[] = [];
  let size = 0;
  for await (const chunk of chunks) {
    size += chunk.length;
    if (size > most) throw new Problem(tooLarge);
    kept.push(chunk);
  }
  return Buffer.concat(kept);
}

/** Passes a message on, unless an editor has saved it in a form that mail never has. */
export async function* refusingMissaved(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let first = true;
  for await (const chunk of chunks) {
    if (first) checkStart(chunk);
    first = false;
    yield chunk;
  }
}

function checkStart(start: Buffer): void {
  // Windows PowerShell's `>` and Notepad's "Unicode" write UTF-16.
  if (/^(?:\xff\xfe|\xfe\xff|\0.\0|.\0.\0)/s.test(start.toString("latin1", 0, 4))) {
    throw new Problem("The message is saved as UTF-16, which mail never is. Save it as UTF-8.");
  }
  // A file with CR line ends is refused. Repair turns a bare CR in a field into a space, so the
  // whole message would become one field.
  if (/^[^\n]*\r\r[^\r\n]/.test(start.toString("latin1"))) {
    throw new Problem("The message's lines end in CR alone. Save it with CRLF or LF line ends.");
  }
}

export const PASSPHRASE_VARIABLE = "SEALPOST_PASSPHRASE";

/** Reads a key's passphrase from the first line of a file, or else from the environment. */
export function readPassphrase(file: string | undefined): string | undefined {
  if (file === undefined) return process.env[PASSPHRASE_VARIABLE] || undefined;
  try {
    return readTextFile(file).replace(/[\r\n].*/s, "");
  } catch (error) {
    throw new Problem(`Cannot read ${file}: ${causeOf(error)}.`);
  }
}
