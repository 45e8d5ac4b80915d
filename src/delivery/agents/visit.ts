// Handing a message to one server, in as many transactions as its recipients need.
import type { EnvelopeRecipient } from "../../message/envelope.js";
import { Connection } from "../../smtp/client/connection.js";
import { transact, type Verdict } from "../../smtp/client/transaction.js";
import type { OutgoingMessage } from "../../smtp/client/transaction.js";
import {
  isThrottling,
  isTooManyRecipients,
  readVerdict,
  type ClassifiedReply,
} from "./classify-reply.js";
import type { NextHop } from "./next-hop.js";
import type { Pool, Pooled } from "./pool.js";

/** A recipient on its way through an attempt. */
export interface Addressee {
  readonly recipient: EnvelopeRecipient;
  reading?: ClassifiedReply;
  /** The server that the reading came from. */
  peer?: string;
  dsnPassedOn?: boolean;
}

export interface Errand {
  readonly parcel: OutgoingMessage;
  readonly pool: Pool;
  readonly messagesPerConnection: number;
}

/** Leaves a reading from this hop on each addressee. */
export async function visit(hop: NextHop, everyone: Addressee[], errand: Errand): Promise<void> {
  const { parcel, pool } = errand;
  let waiting = everyone;
  let batchSize = hop.recipientsPerMessage;
  let fresh = false;
  while (waiting.length > 0) {
    const pooled: Pooled | ClassifiedReply =
      (fresh ? undefined : pool.take(hop.key)) ?? (await connect(hop, pool));
    if ("result" in pooled) return note(waiting, pooled, hop);

    const batch = waiting.slice(0, batchSize);
    const recipients = batch.map(({ recipient }) => recipient);
    const message = { ...parcel, envelope: { ...parcel.envelope, recipients } };
    const verdicts = await transact(pooled.connection, hop.readdress?.(message) ?? message);
    fresh = pooled.transactions++ > 0 && verdicts.some(isStale);
    const spent = fresh || verdicts.some(wantsLogin);
    pool.give(hop.key, pooled, spent ? 0 : errand.messagesPerConnection);
    if (fresh) continue;

    const { surplus, halt } = record(batch, verdicts, hop, pooled.connection);
    waiting = [...surplus, ...waiting.slice(batch.length)];
    if (halt) return note(waiting, halt, hop);
    if (surplus.length > 0) batchSize = batch.length - surplus.length;
  }
}

async function connect(hop: NextHop, pool: Pool): Promise<Pooled | ClassifiedReply> {
  await pool.vacated(hop.key);
  const opened = await hop.open();
  return opened instanceof Connection ? { connection: opened, transactions: 0 } : opened;
}

function wantsLogin({ reply }: Verdict): boolean {
  return reply.code === 530;
}

/** Whether a used connection was found closed, at its limit of messages, or logged out. */
function isStale(verdict: Verdict): boolean {
  const { stage, reply, remote } = verdict;
  if (stage !== "mail") return false;
  return !remote || wantsLogin(verdict) || (reply.code === 421 && !isThrottling(reply));
}

function note(addressees: readonly Addressee[], reading: ClassifiedReply, hop: NextHop): void {
  for (const addressee of addressees) Object.assign(addressee, { reading, peer: hop.name });
}

/** Gives those who need another transaction, and the reading that rules one out, if any does. */
function record(
  batch: readonly Addressee[],
  verdicts: readonly Verdict[],
  hop: NextHop,
  connection: Connection,
): { surplus: Addressee[]; halt?: ClassifiedReply } {
  const surplus: Addressee[] = [];
  let halt: ClassifiedReply | undefined;
  for (const [at, verdict] of verdicts.entries()) {
    const addressee = batch[at];
    if (!addressee) continue;
    const reading = readVerdict(verdict, hop.relay, hop.replyRules);
    addressee.reading = reading;
    addressee.peer = hop.name;
    addressee.dsnPassedOn = connection.extensions.has("DSN");
    if (isTooManyRecipients(verdict)) surplus.push(addressee);
    const general = reading.trouble !== undefined || verdict.stage !== "rcpt";
    if (general && reading.result.kind === "deferred") halt ??= reading;
  }
  // A server that takes nobody would be asked for ever.
  if (surplus.length === batch.length) halt ??= surplus[0]?.reading;
  return { surplus, halt };
}
