// Handing a message to one server, in as many transactions as its recipients need.
import type { EnvelopeRecipient } from "../../message/envelope.js";
import { Connection } from "../../smtp/client/connection.js";
import { transact, type OutgoingMessage, type Verdict } from "../../smtp/client/transaction.js";
import type { RecipientResult } from "./agent.js";
import { isThrottling, isTooManyRecipients, classifyReply } from "./classify-reply.js";
import type { NextHop } from "./next-hop.js";
import type { Pool, Pooled } from "./pool.js";

/** A recipient on its way through an attempt. */
export interface TrackedRecipient {
  readonly recipient: EnvelopeRecipient;
  result?: RecipientResult;
}

export interface SendContext {
  readonly message: OutgoingMessage;
  readonly pool: Pool;
  readonly messagesPerConnection: number;
}

/** Leaves a reading from this hop on each addressee. */
export async function sendToHop(
  hop: NextHop,
  tracked: TrackedRecipient[],
  sending: SendContext,
): Promise<void> {
  const { message, pool } = sending;
  let waiting = tracked;
  let batchSize = hop.recipientsPerMessage;
  let fresh = false;
  while (waiting.length > 0) {
    const pooled: Pooled | RecipientResult =
      (fresh ? undefined : pool.take(hop.key)) ?? (await connect(hop, pool));
    if ("kind" in pooled) return recordForAll(waiting, pooled, hop);

    const batch = waiting.slice(0, batchSize);
    const recipients = batch.map(({ recipient }) => recipient);
    const outgoing = { ...message, envelope: { ...message.envelope, recipients } };
    const answers = await transact(pooled.connection, hop.readdress?.(outgoing) ?? outgoing);
    fresh = pooled.transactions++ > 0 && answers.some(isStale);
    const spent = fresh || answers.some(wantsLogin);
    pool.give(hop.key, pooled, spent ? 0 : sending.messagesPerConnection);
    if (fresh) continue;

    const { surplus, halt } = record(batch, answers, hop, pooled.connection);
    waiting = [...surplus, ...waiting.slice(batch.length)];
    if (halt) return recordForAll(waiting, halt, hop);
    if (surplus.length > 0) batchSize = batch.length - surplus.length;
  }
}

async function connect(hop: NextHop, pool: Pool): Promise<Pooled | RecipientResult> {
  await pool.vacated(hop.key);
  const opened = await hop.open();
  return opened instanceof Connection ? { connection: opened, transactions: 0 } : opened;
}

function wantsLogin({ reply }: Verdict): boolean {
  return reply.code === 530;
}

/** Whether a used connection was found closed, at its limit of messages, or logged out. */
function isStale(answer: Verdict): boolean {
  const { stage, reply, remote } = answer;
  if (stage !== "mail") return false;
  return !remote || wantsLogin(answer) || (reply.code === 421 && !isThrottling(reply));
}

function recordForAll(
  tracked: readonly TrackedRecipient[],
  result: RecipientResult,
  hop: NextHop,
): void {
  for (const each of tracked) each.result = { ...result, peer: hop.name };
}

/** Gives those who need another transaction, and the reading that rules one out, if any does. */
function record(
  batch: readonly TrackedRecipient[],
  answers: readonly Verdict[],
  hop: NextHop,
  connection: Connection,
): { surplus: TrackedRecipient[]; halt?: RecipientResult } {
  const surplus: TrackedRecipient[] = [];
  let halt: RecipientResult | undefined;
  for (const [at, answer] of answers.entries()) {
    const each = batch[at];
    if (!each) continue;
    const result = classifyReply(answer, hop.relay, hop.replyRules);
    each.result = { peer: hop.name, dsnPassedOn: connection.extensions.has("DSN"), ...result };
    if (isTooManyRecipients(answer)) surplus.push(each);
    const general = result.failure !== undefined || answer.stage !== "rcpt";
    if (general && result.kind === "deferred") halt ??= result;
  }
  // A server that takes nobody would be asked for ever.
  if (surplus.length === batch.length) halt ??= surplus[0]?.result;
  return { surplus, halt };
}
