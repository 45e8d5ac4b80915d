// Opens the files that the `dmarc` commands are given.
import { createReadStream } from "node:fs";
import { open } from "node:fs/promises";
import { causeOf, Problem } from "../base/problem.js";
import { isBare } from "../dmarc/reading/read.js";
import { MOST_UNPACKED } from "../dmarc/reading/report.js";
import { savedMessages } from "../feedback/reports/saved.js";
import { memoryBody, type Body } from "../message/body.js";
import { readInput, readWhole } from "./input.js";

async function* readRange(file: string, start: number, end: number): AsyncGenerator<Buffer> {
  if (start < end) yield* createReadStream(file, { start, end: end - 1 });
}

/** The size of a file that can be read more than once, which a pipe cannot. */
async function sizeOnDisk(file: string): Promise<number | undefined> {
  if (file === "-") return undefined;
  try {
    const handle = await open(file);
    const stats = await handle.stat().finally(() => handle.close());
    return stats.isFile() ? stats.size : undefined;
  } catch (error) {
    throw new Problem(`Cannot read ${file}: ${causeOf(error)}.`);
  }
}

/** A report or an archive, which is streamed from the disk, or else each message in the file. */
export async function reportInputs(file: string): Promise<Body[]> {
  const size = await sizeOnDisk(file);
  const tooLarge = `${file === "-" ? "The input" : file} is larger than 100 MB.`;
  const whole: Body =
    size === undefined
      ? memoryBody(await readWhole(readInput(file), MOST_UNPACKED, tooLarge))
      : { size, read: (start = 0, end = size) => readRange(file, start, Math.min(end, size)) };
  if (await isBare(whole)) return [whole];
  return (await savedMessages(file, whole.read())).map(memoryBody);
}
