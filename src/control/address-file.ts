// The address file tells a command which loopback port its relay listens on, and the token to send.
// Only the user that the relay runs as can read it.
import { createHash } from "node:crypto";
import { realpathSync } from "node:fs";
import { hostname } from "node:os";
import { join } from "node:path";

export interface ControlAddress {
  readonly port: number;
  readonly token: string;
}

export type ControlCommand = "status" | "reload" | "stop";

export interface ControlAnswer {
  readonly ok: boolean;
  readonly text: string;
}

/**
 * Relays may share a data folder, so the file's name depends on the machine and the settings file.
 */
export function addressFile(dataFolder: string, settingsFile: string): string {
  const identity = `${hostname()}\0${realpathSync(settingsFile)}`;
  const digest = createHash("sha256").update(identity).digest("hex").slice(0, 12);
  return join(dataFolder, `control-${digest}.json`);
}
