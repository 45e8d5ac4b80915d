// Looks for probes in an IMAP mailbox. It lists new messages by UID and reads their headers, since
// a server's own search may lag behind delivery, and may match only whole words.
import { printable } from "../../base/log/printable.js";
import type { ImapSettings } from "../../config/imap.js";
import { openImap, type ImapOptions } from "../../imap/open.js";
import type { ImapSession } from "../../imap/session.js";
import { headerOf } from "../mailbox/examine.js";
import { LARGEST_MESSAGE } from "../mailbox/server.js";
import type { Inbox, IsWanted, FoundProbe } from "./inbox.js";

interface Watched {
  readonly folder: string;
  readonly junk: boolean;
  uidValidity: string;
  /** The lowest UID that has not been looked at. */
  next: number;
}

/** How much of each message is fetched first: enough for any header, and for most whole probes. */
const FIRST_BYTES = 128 * 1024;

export async function imapInbox(
  settings: ImapSettings,
  options: ImapOptions,
  wanted: IsWanted,
): Promise<Inbox> {
  let session: ImapSession | undefined = await openImap(settings, options);
  const close = async (): Promise<void> => {
    await session?.close();
    session = undefined;
  };
  const folders = await watch(session, settings.folder).catch(async (error: unknown) => {
    await close();
    throw error;
  });
  const names = folders.map(({ folder }) => folder).join(" or ");
  return {
    name: printable(`${names} of ${settings.login.user}`),
    async *search() {
      try {
        session ??= await openImap(settings, options);
        for (const folder of folders) yield* newIn(session, folder, wanted);
      } catch (error) {
        await close();
        throw error;
      }
    },
    close,
  };
}

async function watch(session: ImapSession, main: string): Promise<Watched[]> {
  const junk = await session.junkFolders();
  const watched = [];
  for (const folder of new Set([main, ...junk])) {
    const { uidValidity, uidNext } = await session.openFolder(folder);
    watched.push({ folder, junk: junk.includes(folder), uidValidity, next: uidNext || 1 });
  }
  return watched;
}

async function* newIn(
  session: ImapSession,
  watched: Watched,
  wanted: IsWanted,
): AsyncGenerator<FoundProbe> {
  const { folder, junk } = watched;
  const { uidValidity, uidNext } = await session.openFolder(folder);
  if (uidValidity !== watched.uidValidity) Object.assign(watched, { uidValidity, next: 1 });
  if (uidNext <= watched.next) return;
  for (const uid of await session.search({ uid: `${watched.next}:*` })) {
    // RFC 9051 §6.4.9: a range that ends in `*` always includes the last message, however old.
    if (uid < watched.next) continue;
    const start = await session.fetch(uid, FIRST_BYTES);
    if (start && wanted(headerOf(start.bytes))) {
      const whole = start.truncated ? await session.fetch(uid, LARGEST_MESSAGE) : start;
      if (whole) yield { ...whole, place: folder, junk, remove: () => session.remove(uid) };
    }
    watched.next = uid + 1;
  }
}
