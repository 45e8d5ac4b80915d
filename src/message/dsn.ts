import type { Envelope } from "./envelope.js";

/** A delivery status notification (RFC 3464) that the relay has written, and not yet signed. */
export interface Dsn {
  /** The queue id of the message that it reports on. */
  readonly reportOn: string;
  readonly envelope: Envelope;
  readonly content: Buffer;
}
