// One visit to the mailbox that reports are sent to. A message is marked as read only after it is
// stored, so a crash between the two reads it again, and the store drops the repeat.
import type { ImapSettings } from "../../config/imap.js";
import { formatEndpoint } from "../../config/values.js";
import { ImapFailure } from "../../imap/failure.js";
import { openImap, type ImapOptions } from "../../imap/open.js";
import type { ImapSession } from "../../imap/session.js";
import { memoryBody } from "../../message/body.js";
import { Refusal } from "../../message/smtp-reply.js";
import type { SharedState } from "../../store/state/records.js";
import { LARGEST_FETCH, type OtherReports } from "./other-reports.js";
import { REPORT_BYTES } from "./parse.js";

interface MailboxParts extends ImapOptions {
  readonly state: SharedState;
  /** Resolves once the report is stored. */
  readonly ingest: (report: Buffer) => Promise<unknown>;
  readonly others?: (() => OtherReports | undefined) | undefined;
}

/** If more messages than this cannot be read, the connection is assumed to have failed. */
const MOST_FAILURES = 20;

/**
 * Collects unread messages, and also any that arrived since the last visit. Otherwise a person who
 * opened a complaint first would hide it from us.
 */
export async function collectReports(settings: ImapSettings, parts: MailboxParts): Promise<void> {
  const { state } = parts;
  const session = await openImap(settings, parts);
  try {
    const { uidValidity, uidNext } = await session.openFolder(settings.folder);
    const key = `feedback-imap:${settings.login.user}@${formatEndpoint(settings)}/${settings.folder}`;
    const last = (await state.get(key))?.value;
    const [validity, next] = last?.split(" ") ?? [];
    const grown = validity === uidValidity && Number(next) < uidNext;
    const arrived = grown ? await session.search({ uid: `${next}:${uidNext - 1}` }) : [];
    const unread = await session.search({ seen: false, deleted: false });
    await takeAll(session, new Set([...arrived, ...unread]), parts);
    const reached = `${uidValidity} ${uidNext}`;
    if (reached !== last && !parts.signal?.aborted) await state.put(key, reached);
  } finally {
    await session.close();
  }
}

/** Ingests each message. One that the server cannot return does not hold up the rest. */
async function takeAll(
  session: ImapSession,
  uids: Iterable<number>,
  { ingest, signal, others: othersNow }: MailboxParts,
): Promise<void> {
  const others = othersNow?.();
  const failures: ImapFailure[] = [];
  for (const uid of uids) {
    if (signal?.aborted || failures.length === MOST_FAILURES) break;
    try {
      const fetched = await session.fetch(uid, others ? LARGEST_FETCH : REPORT_BYTES);
      if (!fetched) continue;
      const result = await others?.take(memoryBody(fetched.bytes));
      if (result !== "taken") await ingest(fetched.bytes.subarray(0, REPORT_BYTES));
      await session.flag(uid, "\\Seen");
    } catch (error) {
      // The message stays unread, so the next visit offers it again.
      if (error instanceof Refusal) continue;
      if (!(error instanceof ImapFailure)) throw error;
      failures.push(error);
    }
  }
  if (failures[0]) throw failures[0];
}
