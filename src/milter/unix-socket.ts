// A Unix socket's permissions are all that decides who can have mail signed through it.
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { chmodSync, lstatSync, unlinkSync } from "node:fs";
import { connect, type Server } from "node:net";
import { dirname } from "node:path";
import { errorCode } from "../base/problem.js";
import type { MilterSettings } from "../config/milter.js";

/** Node silently cuts a longer path short. This is the limit on macOS, and Linux allows 107. */
const LONGEST_PATH = 103;

export async function listenOnPath(
  listener: Server,
  path: string,
  { socketMode, socketGroup }: Pick<MilterSettings, "socketMode" | "socketGroup">,
): Promise<void> {
  if (Buffer.byteLength(path) > LONGEST_PATH) {
    throw new Error(`a socket's path may have at most ${LONGEST_PATH} bytes`);
  }
  if (!lstatSync(dirname(path), { throwIfNoEntry: false })) {
    throw new Error(`the folder ${dirname(path)} does not exist`);
  }
  await removeStale(path);
  await once(listener.listen({ path, backlog: 1024 }), "listening");
  if (socketGroup !== undefined) changeGroup(path, socketGroup);
  chmodSync(path, socketMode);
}

/** Removes the socket of a process that was killed. Anything else at the path is left alone. */
async function removeStale(path: string): Promise<void> {
  const found = lstatSync(path, { throwIfNoEntry: false });
  if (!found) return;
  if (!found.isSocket()) throw new Error("a file that is not a socket has that name");
  const probe = connect(path);
  try {
    await once(probe, "connect");
  } catch (error) {
    if (errorCode(error) === "ECONNREFUSED") return unlinkSync(path);
    throw error;
  } finally {
    probe.destroy();
  }
  throw new Error("another program is listening there");
}

/** Node cannot look up a group by its name, and `chgrp` can, in whatever directory it is kept. */
function changeGroup(path: string, group: string): void {
  try {
    execFileSync("chgrp", [group, path], { stdio: "ignore" });
  } catch (cause) {
    throw new Error(
      `the socket cannot be given to the group ${group} (milter.socketGroup). The group must exist, and Sealpost's user must be in it`,
      { cause },
    );
  }
}
