// Takes returns on the feedback listener: bounces of forwarded mail, which come to the SRS address
// that we gave it. This is the only mail from strangers that the relay passes on. So it must have
// the null sender and one recipient, whose address we made, and it goes only to the address inside.
import { HOUR, type Clock } from "../../base/clock.js";
import type { LogFields } from "../../base/log/log.js";
import type { SrsSettings } from "../../config/forwarding.js";
import { Refusal } from "../../message/smtp-reply.js";
import { SRS_DAYS, srsReverse, type Reversal } from "../../message/srs.js";
import type { Client, SmtpHandlers } from "../../smtp/server/contract.js";
import type { SharedState } from "../../store/state/records.js";

/** The way into the queue, which relay/ passes in. */
export interface ReturnQueue {
  /** Stores a return, unsigned, and resolves to its queue id. It rejects with a `Refusal`. */
  submit(client: Client, to: string, content: AsyncIterable<Buffer>): Promise<string>;
  noteRefusal(reason: string, fields: LogFields): void;
}

interface ReturnContext {
  readonly schemes: () => readonly SrsSettings[];
  readonly queue: ReturnQueue;
  readonly state: SharedState;
  readonly clock: Clock;
}

interface Transaction {
  readonly sender: string;
  hasRecipient?: boolean;
  /** The decoded address, if the message is a return. */
  returnTo?: string;
}

/** One original sender gets at most this share of `returnsPerHour`. */
const SHARE_FOR_ONE_ADDRESS = 0.1;

/** Handles mail for SRS addresses, and leaves all other mail to `reports`. */
export function withSrsReturns(reports: SmtpHandlers, context: ReturnContext): SmtpHandlers {
  const { schemes, queue, clock } = context;
  const transactions = new WeakMap<Client, Transaction>();
  return {
    ...reports,
    mail(client, sender, declaredSize) {
      transactions.set(client, { sender });
      return reports.mail?.(client, sender, declaredSize);
    },
    async recipient(client, recipient) {
      const transaction = transactions.get(client);
      if (!transaction) throw new Error("MAIL has not been accepted");
      const reversal = srsReverse(recipient.address, schemes(), clock.now());
      if (transaction.returnTo !== undefined || (reversal && transaction.hasRecipient)) {
        const text = "A bounce to an SRS address must be sent in a transaction of its own";
        throw new Refusal("recipients", 452, "4.5.3", text);
      }
      try {
        if (reversal) transaction.returnTo = await admit(client, transaction, reversal, context);
        else await reports.recipient?.(client, recipient);
      } catch (error) {
        if (reversal && error instanceof Refusal) {
          const fields = { client: client.address, to: recipient.address, reply: error.message };
          queue.noteRefusal(error.reason, fields);
        }
        throw error;
      }
      transaction.hasRecipient = true;
    },
    async message(client, envelope, content) {
      const to = transactions.get(client)?.returnTo;
      if (to === undefined) return reports.message(client, envelope, content);
      return `Queued as ${await queue.submit(client, to, content)}`;
    },
  };
}

/** Resolves to the address that the return is to go to, or rejects with a `Refusal`. */
async function admit(
  client: Client,
  { sender }: Transaction,
  reversal: Reversal,
  { schemes, state }: ReturnContext,
): Promise<string> {
  if (sender !== "") {
    const text = "This address takes only bounces, which have an empty envelope sender";
    throw new Refusal("srs", 550, "5.7.1", text);
  }
  const perHour = Math.max(...schemes().map((srs) => srs.returnsPerHour));
  const spend = async (key: string, limit: number): Promise<void> => {
    if (await state.spend(key, 1, limit, HOUR)) return;
    throw new Refusal("srs-rate", 451, "4.7.1", "Too many bounces. Try again later");
  };
  // A client is charged before it learns whether the hash was right, which slows guessing. The
  // other limits count only valid addresses, so that forgeries cannot use them up.
  await spend(`srs-client:${client.address}`, perHour);
  if (reversal.kind !== "valid") {
    const fault = reversal.kind === "stale" ? `is over ${SRS_DAYS} days old` : "was not made here";
    throw new Refusal("srs", 550, "5.1.1", `This SRS address ${fault}`);
  }
  const { address } = reversal;
  await spend(`srs-to:${address.toLowerCase()}`, Math.ceil(perHour * SHARE_FOR_ONE_ADDRESS));
  await spend("srs-returns", perHour);
  return address;
}
