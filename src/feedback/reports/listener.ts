// The SMTP dialogue of the feedback listener. It is open to the world, and can never relay or sign
// because it is given no way to: all that it can do with a message is hand it to `ingest`.
// Bounces to SRS addresses never reach these handlers: srs-returns.ts takes them first.
import { HOUR, MINUTE } from "../../base/clock.js";
import type { Log } from "../../base/log/log.js";
import { causeOf } from "../../base/problem.js";
import type { Limits } from "../../config/limits.js";
import { gather, memoryBody } from "../../message/body.js";
import { canonicalDomain } from "../../message/domain.js";
import { formatReply, Refusal } from "../../message/smtp-reply.js";
import type { SpooledBody, SpoolMaker } from "../../signing/spool/spool.js";
import type { ServerLimits, SmtpHandlers } from "../../smtp/server/contract.js";
import type { SharedState } from "../../store/state/records.js";
import type { OtherReports } from "./other-reports.js";
import { REPORT_BYTES } from "./parse.js";

interface ListenerParts {
  /** The addresses that take reports, in lower case. */
  readonly recipients: () => readonly string[];
  /** Resolves once the report is stored. An `admitted` one has passed another rate limit. */
  readonly ingest: (
    report: Buffer,
    client: string,
    admitted: boolean,
    sentTo: readonly string[],
  ) => Promise<unknown>;
  /** Whether an address is a return path that we made. */
  readonly isReturnPath?: (address: string) => Promise<boolean>;
  readonly others?: (() => OtherReports | undefined) | undefined;
  readonly spools: SpoolMaker;
  readonly log: Log;
}

/** Each connection may hold REPORT_BYTES in memory. */
const MOST_CONNECTIONS = 50;
const MOST_FROM_ONE_ADDRESS = 10;

/** A report may return the whole of the largest message that we send, with its own parts too. */
export function reportLimits(limits: Limits): ServerLimits {
  return {
    ...limits,
    messageSize: limits.messageSize + REPORT_BYTES,
    connections: Math.min(limits.connections, MOST_CONNECTIONS),
    connectionsPerAddress: Math.min(limits.connectionsPerAddress, MOST_FROM_ONE_ADDRESS),
    // This listener has few connections and is open to strangers, so idle ones are closed sooner.
    idleTimeout: Math.min(limits.idleTimeout, MINUTE),
    dataTimeout: Math.min(limits.dataTimeout, 10 * MINUTE),
  };
}

const UNPROVEN_AN_HOUR = 500;

/**
 * Limits the rate of reports without a valid token, so that strangers cannot fill the queue's disk.
 */
export async function admitUnproven(state: SharedState): Promise<void> {
  if (await state.spend("unproven-reports", 1, UNPROVEN_AN_HOUR, HOUR)) return;
  const text = "Too many reports that match no mail of ours. Try again later";
  throw new Refusal("report-rate", 451, "4.7.1", text);
}

export function reportHandlers(parts: ListenerParts): SmtpHandlers {
  const { recipients, ingest, log } = parts;
  return {
    async recipient(client, { address }) {
      if (isListed(address, recipients()) || (await parts.isReturnPath?.(address))) return;
      const text = "This server takes feedback reports, and only at its own addresses";
      const refusal = new Refusal("feedback-recipient", 550, "5.7.1", text);
      const fields = { client: client.address, to: address, reply: formatReply(refusal.reply) };
      log.debug(fields, "report refused");
      throw refusal;
    },
    async message({ address, helo = "" }, { sender, recipients: to }, content) {
      const sentTo = to.map((recipient) => recipient.address);
      const client = { address, helo, sender };
      const others = parts.others?.();
      // A DMARC report is needed whole, and may be large, so it waits on the disk.
      const message = others
        ? await spooled(content, parts.spools)
        : { ...memoryBody(await firstBytes(content, REPORT_BYTES)), dispose() {} };
      try {
        const result = await others?.take(message, client);
        if (result === "taken") return "Report stored";
        await ingest(
          await gather(message.read(0, REPORT_BYTES)),
          address,
          result === "shared",
          sentTo,
        );
        return "Report stored";
      } catch (error) {
        if (error instanceof Refusal) {
          log.warn({ client: client.address, reply: formatReply(error.reply) }, "report refused");
          throw error;
        }
        log.error({ client: client.address, cause: causeOf(error) }, "cannot store a report");
        throw new Refusal(
          "storage",
          451,
          "4.3.0",
          "The report could not be stored. Try again later",
        );
      } finally {
        message.dispose();
      }
    },
  };
}

/** A list's own software may tag the envelope sender, as in `bounces+news-41@example.com`. */
function isListed(address: string, listed: readonly string[]): boolean {
  const at = address.lastIndexOf("@");
  const [local, domain] = [address.slice(0, at).toLowerCase(), address.slice(at + 1)];
  const spellings = [local, local.split("+", 1)[0]].map((it) => `${it}@${canonicalDomain(domain)}`);
  return at > 0 && spellings.some((spelling) => listed.includes(spelling));
}

async function spooled(content: AsyncIterable<Buffer>, spools: SpoolMaker): Promise<SpooledBody> {
  const spool = spools.create();
  try {
    for await (const chunk of content) await spool.write(chunk);
    return await spool.finish();
  } catch (error) {
    spool.dispose();
    throw error;
  }
}

/**
 * Keeps the first `most` bytes, but reads to the end, so that an interrupted transfer stores
 * nothing.
 */
async function firstBytes(content: AsyncIterable<Buffer>, most: number): Promise<Buffer> {
  const kept: Buffer[] = [];
  let size = 0;
  for await (const chunk of content) {
    if (size < most) kept.push(chunk);
    size += chunk.length;
  }
  return Buffer.concat(kept, Math.min(size, most));
}
