import { readFile } from "node:fs/promises";
import { connect } from "node:net";
import { json } from "node:stream/consumers";
import { MINUTE, SECOND } from "../base/clock.js";
import { causeOf, errorCode, Problem } from "../base/problem.js";
import type { ControlAddress, ControlAnswer, ControlCommand } from "./address-file.js";

const PATIENCE: Readonly<Record<ControlCommand, number>> = {
  status: 10 * SECOND,
  reload: MINUTE,
  stop: 5 * MINUTE,
};

/** Sends a command to the relay that wrote the file. Resolves to undefined if none is running. */
export async function askRelay(
  file: string,
  command: ControlCommand,
): Promise<ControlAnswer | undefined> {
  const address = await readAddress(file);
  if (!address) return undefined;
  const socket = connect({ host: "127.0.0.1", port: address.port });
  let silent = false;
  socket.setTimeout(PATIENCE[command], () => {
    silent = true;
    socket.destroy();
  });
  socket.end(`${address.token} ${command}`);
  try {
    return (await json(socket)) as ControlAnswer;
  } catch {
    // A killed relay leaves its file, and the port may since have gone to another program.
    return silent ? { ok: false, text: "The relay does not answer." } : undefined;
  }
}

async function readAddress(file: string): Promise<ControlAddress | undefined> {
  try {
    return JSON.parse(await readFile(file, "utf8")) as ControlAddress;
  } catch (error) {
    if (errorCode(error) === "ENOENT" || error instanceof SyntaxError) return undefined;
    throw new Problem(`Cannot read ${file}: ${causeOf(error)}. Run this as the relay's user.`);
  }
}
