// The envelope sender of mail from a domain that has a return path: `b-QUEUEID-TAG@bounces.DOMAIN`.
// Each recipient's copy has its own queue id, so the address that a bounce comes back to says whom it
// is about. feedback/ makes and checks the tag. All of it is in lower case, as some servers make it so.

export interface ReturnToken {
  readonly queueId: string;
  readonly tag: string;
}

export function formatReturnPath({ queueId, tag }: ReturnToken, host: string): string {
  return `b-${queueId.toLowerCase()}-${tag}@${host}`;
}

/** The domain is ignored, because some servers replace a name that is a CNAME with its target. */
export function parseReturnPath(address: string): ReturnToken | undefined {
  const [, queueId, tag] = /^b-([\da-z]{18})-([\da-f]{20})@/i.exec(address) ?? [];
  return queueId && tag ? { queueId: queueId.toUpperCase(), tag: tag.toLowerCase() } : undefined;
}

/**
 * Where our own reports on a message go. A return path replaces only a sender that was the From
 * address, so that is the sender that the client gave.
 */
export function submittedSender(message: { id: string; sender: string; from: string }): string {
  return parseReturnPath(message.sender)?.queueId === message.id ? message.from : message.sender;
}
