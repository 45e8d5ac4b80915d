// The places where `check` looks for its probes. The two that use a test mailbox are here, and the
// IMAP one is in imap-inbox.ts.
import { readFile, rm } from "node:fs/promises";
import { join } from "node:path";
import { causeOf, errorCode, Problem } from "../../base/problem.js";
import { formatEndpoint } from "../../config/values.js";
import type { Header } from "../../message/header.js";
import { headerOf } from "../mailbox/examine.js";
import { savedNames } from "../mailbox/saved.js";
import { startMailbox, type MailboxOptions } from "../mailbox/server.js";

export interface FoundProbe {
  readonly bytes: Buffer;
  /** Where it was found, such as `INBOX`. */
  readonly place: string;
  readonly junk: boolean;
  /** Deletes the probe. Call it before taking the next result of the search. */
  remove(): Promise<void>;
}

/**
 * A place to look. It is opened before any probe is sent, and ignores mail that is already there.
 */
export interface Inbox {
  /** A description of the place, for use in messages. */
  readonly name: string;
  /**
   * Yields the probes that have arrived since the last search. After an error, it may be retried.
   */
  search(): AsyncIterable<FoundProbe> | Iterable<FoundProbe>;
  close(): Promise<void>;
}

export type IsWanted = (header: Header) => boolean;

/** Looks in the folder that a running `sealpost mailbox --save` writes to. */
export async function folderInbox(folder: string, wanted: IsWanted): Promise<Inbox> {
  const before = await savedNames(folder).catch((error: unknown) => {
    const advice = "Name the folder that `sealpost mailbox --save` writes to.";
    throw new Problem(`Cannot read ${folder}: ${causeOf(error)}. ${advice}`);
  });
  const seen = new Set(before);
  return {
    name: folder,
    async *search() {
      for (const name of await savedNames(folder)) {
        if (seen.has(name)) continue;
        const file = join(folder, name);
        const bytes = await readFile(file).catch((error: unknown) => {
          if (errorCode(error) !== "ENOENT") throw error;
        });
        seen.add(name);
        if (!bytes || !wanted(headerOf(bytes))) continue;
        yield { bytes, place: folder, junk: false, remove: () => rm(file, { force: true }) };
      }
    },
    async close() {},
  };
}

const MOST_UNREAD = 20;

/** Runs a test mailbox for the length of the check, and looks there. */
export async function listeningInbox(
  options: Omit<MailboxOptions, "onMessage">,
  wanted: IsWanted,
): Promise<Inbox> {
  const arrived: Buffer[] = [];
  const mailbox = await startMailbox({
    ...options,
    // Real mail may arrive at this address too. Defer it, so that it is not lost.
    takes: (header) => arrived.length < MOST_UNREAD && wanted(header),
    onMessage: ({ message }) => void arrived.push(message),
  });
  const place = `the test mailbox on ${formatEndpoint(mailbox.address)}`;
  return {
    name: place,
    search: () =>
      arrived.splice(0).map((bytes) => ({ bytes, place, junk: false, async remove() {} })),
    close: () => mailbox.stop(),
  };
}
