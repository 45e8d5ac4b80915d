import type { AddressPattern } from "../config/streams.js";
import type { Client } from "../message/received.js";

/** A client that has passed the access check, and the limits on what it may send. */
export interface Submitter extends Client {
  /** The name of the listener that it connected to, or that listener's address if it has none. */
  readonly listener: string;
  readonly user?: string;
  /** The From domains that it may use, with their subdomains. Absent if it may use any. */
  readonly domains?: readonly string[];
  /** The envelope senders that it may use. Absent if it may use any. */
  readonly senders?: readonly AddressPattern[];
  /** How many recipients it may send to in an hour, and the account that they are counted under. */
  readonly allowance?: { readonly account: string; readonly recipientsPerHour: number };
}
