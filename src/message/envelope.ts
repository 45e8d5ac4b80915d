/** When the sender wants a DSN: the values of the NOTIFY parameter (RFC 3461 §4.1). */
export type Notify = "NEVER" | "SUCCESS" | "FAILURE" | "DELAY";

export interface EnvelopeRecipient {
  readonly address: string;
  /** Absent where the client gave no NOTIFY. */
  readonly notify?: readonly Notify[];
  /** The ORCPT parameter, as `type;address`, with xtext decoded. */
  readonly orcpt?: string;
  /** The addresses that were completed or rewritten to this one, so that `trace` can find them. */
  readonly submittedAs?: readonly string[];
}

export interface Envelope {
  /** Empty for the null sender. */
  readonly sender: string;
  readonly recipients: readonly EnvelopeRecipient[];
  readonly ret?: "FULL" | "HDRS";
  /** The ENVID parameter, with xtext decoded. */
  readonly envid?: string;
}

/** Gives a recipient a new address, and records the old one in `submittedAs`. */
export function readdress(recipient: EnvelopeRecipient, address: string): EnvelopeRecipient {
  if (address === recipient.address) return recipient;
  const submittedAs = [...(recipient.submittedAs ?? []), recipient.address];
  return { ...recipient, address, submittedAs };
}
