// The folder that a mailbox saves to, and that `check` reads from: a file for each message.
import { randomBytes } from "node:crypto";
import { constants } from "node:fs";
import { access, mkdir, readdir, rename, rm, stat, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { causeOf, Problem } from "../../base/problem.js";
import type { Delivered } from "./server.js";

/** The names that we give to files, which sort by age. No other file is ever read or removed. */
const OUR_NAME = /^\d{8}T\d{9}Z-[0-9a-f]{8}\.eml$/;

const CAPACITY = { files: 1000, bytes: 256 * 2 ** 20 };

/** The names of the saved messages, oldest first. */
export async function savedNames(folder: string): Promise<string[]> {
  return (await readdir(folder)).filter((name) => OUR_NAME.test(name)).toSorted();
}

/** Returns a function that saves a message and gives its path. When full, it deletes the oldest. */
export async function saverFor(
  folder: string,
  room = CAPACITY,
): Promise<(delivered: Delivered) => Promise<string>> {
  const sizes = await sizesOfSaved(folder);
  let bytes = [...sizes.values()].reduce((sum, size) => sum + size, 0);
  return async ({ report, message }) => {
    const time = new Date(report.receivedAt).toISOString().replace(/[-:.]/g, "");
    const file = join(folder, `${time}-${randomBytes(4).toString("hex")}.eml`);
    try {
      // Write and then rename, so that a reader never sees half a message.
      await writeFile(`${file}.part`, message, { mode: 0o640 });
      await rename(`${file}.part`, file);
    } finally {
      await rm(`${file}.part`, { force: true });
    }
    sizes.set(file, message.length);
    bytes += message.length;
    for (const [old, size] of sizes) {
      if (old === file || (sizes.size <= room.files && bytes <= room.bytes)) break;
      sizes.delete(old);
      bytes -= size;
      await rm(old, { force: true });
    }
    return file;
  };
}

async function sizesOfSaved(folder: string): Promise<Map<string, number>> {
  try {
    await mkdir(folder, { recursive: true, mode: 0o750 });
    await access(folder, constants.W_OK);
    const files = (await savedNames(folder)).map((name) => join(folder, name));
    return new Map(
      await Promise.all(files.map(async (file) => [file, (await stat(file)).size] as const)),
    );
  } catch (error) {
    throw new Problem(`Cannot save mail in ${folder}: ${causeOf(error)}. Name another folder.`);
  }
}
