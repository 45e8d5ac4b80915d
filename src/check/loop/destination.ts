// Where `check` looks for its probes. This file has the two kinds that a test mailbox gives.
import { readFile, rm } from "node:fs/promises";
import { join } from "node:path";
import { causeOf, errorCode, Problem } from "../../base/problem.js";
import { formatEndpoint } from "../../config/values.js";
import type { Header } from "../../message/header.js";
import { headerOf } from "../mailbox/examine.js";
import { savedNames } from "../mailbox/saved.js";
import { startMailbox, type MailboxOptions } from "../mailbox/server.js";

export interface Landed {
  readonly bytes: Buffer;
  /** Such as `INBOX`. */
  readonly place: string;
  readonly junk: boolean;
  /** To be called before the search goes on. */
  remove(): Promise<void>;
}

/** Opened before any probe is sent, so that it looks only at mail that came later. */
export interface Destination {
  /** Where it looks, for a sentence. */
  readonly name: string;
  /** The probes that have arrived since the last search. One that throws may be tried again. */
  search(): AsyncIterable<Landed> | Iterable<Landed>;
  close(): Promise<void>;
}

export type IsWanted = (header: Header) => boolean;

/** The folder that a running `sealpost mailbox --save` writes to. */
export async function savedDestination(folder: string, wanted: IsWanted): Promise<Destination> {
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

/** A test mailbox that lasts as long as the check. */
export async function listeningDestination(
  options: Omit<MailboxOptions, "onMessage">,
  wanted: IsWanted,
): Promise<Destination> {
  const arrived: Buffer[] = [];
  const mailbox = await startMailbox({
    ...options,
    // Real mail may come to the same address. It is deferred, so that it is not lost.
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
