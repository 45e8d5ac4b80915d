// The fast path for new mail that can be sent at once. It is stored already leased, and is then
// sent from memory. That saves a write to claim it and a read to fetch it.
import type {
  Claim,
  NewMessage,
  NewRecipient,
  QueuedRecipient,
} from "../../store/queue/records.js";

/** A larger message skips the fast path, so that it is not held in memory while it waits. */
const LARGEST = 256 * 1024;

export interface FreshClaim extends Claim {
  readonly destination: string;
}

/**
 * Leases a new message's recipients at each destination for which `tokenFor` gives a token. Returns
 * the message to store, and the claims that are ours once it is stored.
 */
export function leaseAhead(
  message: NewMessage,
  tokenFor: (destination: string) => string | undefined,
): { readonly leased: NewMessage; readonly claims: readonly FreshClaim[] } {
  const { header, body } = message;
  if (!body.bytes || header.length + body.size > LARGEST) return { leased: message, claims: [] };
  const groups = new Map<string, { token: string | undefined; members: QueuedRecipient[] }>();
  const recipients = message.recipients.map((recipient, position): NewRecipient => {
    const { address, notify, orcpt, destination, state } = recipient;
    if (state !== "queued") return recipient;
    const group = groups.get(destination) ?? { token: tokenFor(destination), members: [] };
    groups.set(destination, group);
    group.members.push({ address, notify, orcpt, position, attempts: 0, warned: false });
    return { leaseToken: group.token, ...recipient };
  });
  const claims: FreshClaim[] = [];
  for (const [destination, { token, members }] of groups) {
    if (token === undefined) continue;
    const lease = { queueId: message.id, token };
    claims.push({ destination, lease, message, header, body, recipients: members });
  }
  return { leased: { ...message, recipients }, claims };
}
