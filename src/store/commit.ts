// Stores a group of batches. Why a 250 that follows this loses nothing:
//
// 1. A batch is inside one transaction, so a crash leaves all of it or none: a bounce and the
//    outcome that caused it, or every copy of a message.
// 2. Its promise resolves only after COMMIT returns, and COMMIT returns only after the log is on
//    the disk. SQLite has `synchronous=FULL` set at every open, and PostgreSQL has
//    `synchronous_commit` turned on in every transaction, whatever the defaults may be.
// 3. A large body's chunks were committed earlier, and the batch fails unless it finds the body
//    still staged. A crash between the two leaves chunks that nothing refers to, for the sweep.
// 4. Bytes are deleted only in the transaction that gives their last recipient a final state.
// 5. Where the answer to COMMIT is lost, the batch is rejected though it may be stored. The client
//    then sends again, which makes a duplicate and never a loss. A settlement that is repeated
//    finds its lease gone, and is dropped.
import type { Transaction } from "./engines/transaction.js";
import { commitKinds, KINDS } from "./kinds.js";
import { LEASE_TIME, type NewRecipient } from "./queue/records.js";
import { adoptBodies, type ChunkRow } from "./queue/sql/contents.js";
import { record } from "./queue/sql/events.js";
import { tagRows, type ContentRow, type MessageRow, type RecipientRow } from "./queue/sql/rows.js";
import { removeReplaced } from "./queue/sql/scheduled.js";
import { GroupSettlement } from "./queue/sql/settlement.js";
import { qualifiedStream } from "./queue/tenant-stream.js";
import { presentKeys, writeState } from "./state/sql.js";
import type { Batch } from "./store.js";

export interface PackedMessage {
  readonly row: MessageRow;
  readonly recipients: readonly NewRecipient[];
  /** Absent where every recipient is suppressed. */
  readonly content: ContentRow | undefined;
}

/** A batch as plain data, which can cross to another thread. */
export interface PackedBatch extends Omit<Batch, "messages"> {
  readonly messages: readonly PackedMessage[];
  /** Small bodies that several of the messages share. */
  readonly shared: readonly ChunkRow[];
  /** The ids of large bodies, whose chunks are stored already. */
  readonly staged: readonly string[];
}

function recipientRows({ row, recipients }: PackedMessage, now: number): RecipientRow[] {
  return recipients.map((recipient, position) => {
    const queued = recipient.state === "queued";
    const lease = (queued && recipient.leaseToken) || null;
    const scheduledAt = row.signing_terms === null ? null : row.send_at;
    const dueAt = lease
      ? now + LEASE_TIME
      : (scheduledAt ?? Math.min(now, recipient.dueSince ?? now));
    return {
      queue_id: row.id,
      position,
      address: recipient.address,
      notify: recipient.notify?.join(",") ?? null,
      orcpt: recipient.orcpt ?? null,
      destination: recipient.destination,
      stream: qualifiedStream(row),
      state: recipient.state,
      due_at: queued ? dueAt : null,
      lease,
      attempts: 0,
      warned: 0,
      reason: recipient.reason ?? "",
      changed_at: now,
    };
  });
}

type Writer = (tx: Transaction, batches: readonly PackedBatch[]) => Promise<void>;

const writeBodies: Writer = async (tx, batches) => {
  const shared = batches.flatMap((batch) => batch.shared);
  const bodies = shared.map((chunk) => ({ id: chunk.body_id, staged_at: null }));
  const staged = batches.flatMap((batch) => batch.staged);
  await tx.insert("bodies", bodies);
  await tx.insert("chunks", shared);
  await adoptBodies(tx, staged);
};

const writeMessages: Writer = async (tx, batches) => {
  const messages = batches.flatMap((batch) => batch.messages);
  const recipients = messages.flatMap((message) => recipientRows(message, tx.now));
  const rows = messages.map((message) => message.row);
  const contents = messages.flatMap((message) => message.content ?? []);
  await tx.insert("messages", rows);
  await tx.insert("contents", contents);
  await tx.insert("recipients", recipients);
  await tx.insert("tags", rows.flatMap(tagRows));
  const withheld = recipients
    .filter((row) => row.state !== "queued")
    .map(({ queue_id: queueId, position, state: kind, reason: detail }) => ({
      queueId,
      position,
      kind,
      detail,
    }));
  await record(tx, [...withheld, ...batches.flatMap((batch) => batch.events ?? [])]);
};

const writeOnce: Writer = async (tx, batches) => {
  for (const { once } of batches) {
    if (once) await writeState(tx, once.key, once.value, once.keepFor);
  }
};

const WRITERS: readonly Writer[] = [writeBodies, writeMessages, writeOnce, commitKinds];

async function presentReports(tx: Transaction, ids: string[]): Promise<Set<string>> {
  return ids.length > 0 ? (await KINDS.feedback.load()).reads.presentReports(tx, ids) : new Set();
}

/** Returns, for each batch, true if it was stored and false if it was dropped. */
export async function commitAll(
  tx: Transaction,
  batches: readonly PackedBatch[],
): Promise<boolean[]> {
  const keys = batches.flatMap(({ once }) => once?.key ?? []);
  const reportIds = batches.flatMap(({ report }) => report?.id ?? []);
  if (keys.length + reportIds.length > 0) await tx.lock([...keys, ...reportIds]);
  const taken = await presentKeys(tx, keys);
  const listed = await presentReports(tx, reportIds);
  const settlement = new GroupSettlement(tx);
  await settlement.read(batches.flatMap(({ settle }) => settle ?? []));

  const stored = batches.map(({ settle, replaces, once, report }) => {
    const repeats = (once && taken.has(once.key)) || (report && listed.has(report.id));
    if (repeats || (settle && !settlement.holds(settle))) {
      if (settle) settlement.keepDeliveries(settle);
      return false;
    }
    if (settle && !replaces) settlement.end(settle);
    if (once) taken.add(once.key);
    if (report) listed.add(report.id);
    return true;
  });

  await settlement.write();
  const kept = batches.filter((_, index) => stored[index]);
  await removeReplaced(
    tx,
    kept.flatMap(({ settle, replaces }) => (replaces && settle?.lease) || []),
  );
  for (const write of WRITERS) await write(tx, kept);
  return stored;
}
