// Matches a report to mail that we sent. Anyone can write a report, so there are two levels of
// proof. A token was seen by one recipient only, so it identifies that recipient. A Message-ID was
// seen by every recipient and by anyone they replied to, so it identifies only the message.
import { parseAddresses } from "../../message/address.js";
import { domainOf } from "../../message/domain.js";
import { decodeWords } from "../../message/encoded-words.js";
import { fieldValue, headerValue, type HeaderField } from "../../message/header.js";
import { TOKEN_FIELD, TOKEN_FIELDS } from "../../signing/personalisation.js";
import type { TracedMessage } from "../../store/queue/queue-admin.js";
import type { StoreViews } from "../store-views.js";
import { tokensOf, type Addressee } from "../tokens.js";
import type { Report } from "./parse.js";

export type Tie =
  | ({ readonly by: "token" | "return-path" } & Addressee)
  | ({ readonly by: "history"; readonly address?: string } & Omit<Addressee, "address">)
  | { readonly by: "none"; readonly why: string };

/** How far back among one address's messages we look for the one that is reported. */
const RECENT = 20;

/** Where a mailbox's server records the address that a message came to. */
const DELIVERED_TO = ["delivered-to", "x-original-to", "envelope-to", "to"];

/** `sentTo` has the recipients of the report's own envelope, if it came by SMTP. */
export async function tieReport(
  report: Report,
  store: StoreViews,
  sentTo: readonly string[] = [],
): Promise<Tie> {
  const { original } = report;
  const tokens = await tokensOf(store.state);
  const written = DELIVERED_TO.flatMap(
    (name) => parseAddresses(headerValue(report.header, name) ?? "")[0]?.address ?? [],
  );
  const queueId = [...sentTo, ...written].map((it) => tokens.readReturnPath(it)).find(Boolean);
  const copy = queueId === undefined ? undefined : await addresseeOf(queueId, store);
  if (copy) return { by: "return-path", ...copy };

  // Mail that passed through several Sealpost relays has a token from each, and we can read only
  // ours.
  for (const field of original.filter(({ name }) => TOKEN_FIELDS.includes(name))) {
    const to = tokens.read("report", tokenIn(field));
    if (to) return { by: "token", ...to };
  }

  const messageId = headerValue(original, "message-id");
  const found = messageId ? await inHistory(messageId, report.recipients[0], store) : undefined;
  const at = original.findIndex(({ name }) => name === TOKEN_FIELD);
  // We write our token straight under our Received field. One lower down is an earlier relay's.
  const above = original[at - 1];
  const isEarlierRelays = found && above && !fieldValue(above).includes(found.queueId);
  if (at >= 0 && !isEarlierRelays) {
    return { by: "none", why: "its token was changed, or is not ours" };
  }
  if (!found && queueId) {
    return { by: "none", why: `it is about ${queueId}, which has left history` };
  }
  if (!messageId) return { by: "none", why: "it returns no token and no Message-ID" };
  return found ?? { by: "none", why: "it has no token, and its Message-ID is not in history" };
}

/**
 * Reads the token in a field. A later server may have folded it anywhere, or turned it into encoded
 * words.
 */
export function tokenIn(field: HeaderField): string {
  return decodeWords(fieldValue(field)).replace(/\s/g, "");
}

/** A copy that has a return path has one recipient. */
async function addresseeOf(queueId: string, store: StoreViews): Promise<Addressee | undefined> {
  const copy = (await store.trace(queueId, { limit: 1 })).messages.find(({ id }) => id === queueId);
  const address = copy?.recipients[0]?.address;
  return copy && address
    ? { queueId, stream: copy.stream, tenant: copy.tenant, address }
    : undefined;
}

async function inHistory(
  messageId: string,
  named: string | undefined,
  store: StoreViews,
): Promise<Extract<Tie, { by: "history" }> | undefined> {
  const find = async (query: string, limit: number): Promise<TracedMessage[]> =>
    (await store.trace(query, { limit })).messages.filter((it) => it.messageId === messageId);
  const copies = await find(messageId, 2);
  const [first] = copies;
  if (!first) return undefined;

  const candidates = named && copies.length > 1 ? await find(named, RECENT) : copies;
  const all = candidates.flatMap(({ id, stream, recipients }) =>
    recipients.map(({ address }) => ({ queueId: id, stream, address })),
  );
  const sole = copies.length === 1 && all.length === 1 ? all[0] : undefined;
  const to = all.find(({ address }) => named && isSameAddress(address, named)) ?? sole;
  return { by: "history", ...(to ?? { queueId: first.id, stream: first.stream }) };
}

export function isSameAddress(one: string, other: string): boolean {
  const local = (address: string): string =>
    address.slice(0, address.lastIndexOf("@")).toLowerCase();
  return local(one) === local(other) && domainOf(one) === domainOf(other);
}
