// Sends a message to one next hop, in as many SMTP transactions as its recipients need.
import type { EnvelopeRecipient } from "../../message/envelope.js";
import { Connection } from "../../smtp/client/connection.js";
import { transact, type OutgoingMessage, type StageReply } from "../../smtp/client/transaction.js";
import type { RecipientResult } from "./agent.js";
import { isThrottling, isTooManyRecipients, classifyReply } from "./classify-reply.js";
import type { NextHop } from "./next-hop.js";
import type { Pool, Pooled } from "./pool.js";

/** A recipient and its result so far. A later transaction or server may replace the result. */
export interface TrackedRecipient {
  readonly recipient: EnvelopeRecipient;
  result?: RecipientResult;
}

export interface SendContext {
  readonly message: OutgoingMessage;
  readonly pool: Pool;
  readonly messagesPerConnection: number;
}

/** Sets the `result` of each tracked recipient to what happened at this next hop. */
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
    const mustClose = fresh || answers.some(wantsLogin);
    pool.give(hop.key, pooled, mustClose ? 0 : sending.messagesPerConnection);
    if (fresh) continue;

    const { surplus, halt } = record(batch, answers, hop, pooled.connection);
    waiting = [...surplus, ...waiting.slice(batch.length)];
    if (halt) return recordForAll(waiting, halt, hop);
    if (surplus.length > 0) batchSize = batch.length - surplus.length;
  }
}

async function connect(hop: NextHop, pool: Pool): Promise<Pooled | RecipientResult> {
  await pool.whenClosed(hop.key);
  const opened = await hop.open();
  return opened instanceof Connection ? { connection: opened, transactions: 0 } : opened;
}

function wantsLogin({ reply }: StageReply): boolean {
  return reply.code === 530;
}

/** Whether a reused connection turned out to be closed, at its message limit, or logged out. */
function isStale(answer: StageReply): boolean {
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

/**
 * Records each recipient's result. `surplus` lists those that the server put off as too many, who
 * need another transaction. `halt` is a deferral that any further transaction would also get.
 */
function record(
  batch: readonly TrackedRecipient[],
  answers: readonly StageReply[],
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
  // Stop if the server called every recipient one too many, or we would ask it for ever.
  if (surplus.length === batch.length) halt ??= surplus[0]?.result;
  return { surplus, halt };
}
