// The drop folder is how `sealpost sendmail` hands mail to the relay, as Postfix's maildrop is. This
// file has what the two agree on. A drop file is one line of JSON, the envelope, and then the message.
//
// No program runs with raised rights, so the folder's mode, 3733, does all the protecting:
//
// - Anyone may make a file, but only the relay, which owns the folder, may list them.
// - The sticky bit stops users from removing or renaming each other's files.
// - The setgid bit gives each file the relay's group, through which only the relay can read it.
import type { Envelope } from "../../message/envelope.js";

export const DROP_FOLDER_MODE = 0o3733;
export const SETGID = 0o2000;
export const STICKY = 0o1000;

/** A file is written as ID.tmp, and renamed to ID.mail when whole. A refused one becomes ID.refused. */
export type DropState = "tmp" | "mail" | "refused";

/** The most bytes in the envelope's line. */
export const LONGEST_ENVELOPE = 1024 * 1024;

export interface DropEnvelope extends Omit<Envelope, "sender"> {
  /** Absent if the caller named none. The relay then uses the name of the file's owner. */
  readonly sender?: string;
}

/**
 * The first line of a drop file. It repeats the file's name and owner, so that a file of someone
 * else's is not taken for their mail if it is moved or linked into the folder.
 */
export interface DropRecord extends DropEnvelope {
  readonly version: 1;
  readonly id: string;
  readonly uid: number;
}

/** An id is the time, so that ids sort by age, and then 128 random bits that nobody can guess. */
export function dropId(now: number, random: Buffer): string {
  return `${now.toString(16).padStart(12, "0")}-${random.toString("hex")}`;
}

export function parseDropName(name: string): { id: string; state: DropState } | undefined {
  const [, id, state] = /^([\da-f]{12}-[\da-f]{32})\.(tmp|mail|refused)$/.exec(name) ?? [];
  return id === undefined ? undefined : { id, state: state as DropState };
}
