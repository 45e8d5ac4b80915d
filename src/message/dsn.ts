import type { Envelope } from "./envelope.js";

/**
 * A delivery status notification (RFC 3464) that the relay has written, and not yet signed. An
 * alert takes the same form, and so the same path.
 */
export interface Dsn {
  /** The queue id of the message that it reports on. Empty if there is none. */
  readonly reportOn: string;
  /** Set for an alert. The stream is stored, so each attempt finds the alerts' route by it. */
  readonly stream?: string;
  readonly envelope: Envelope;
  readonly content: Buffer;
}
