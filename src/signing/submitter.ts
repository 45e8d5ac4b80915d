import type { Rights } from "../directory/rights.js";
import type { Client } from "../message/received.js";

/** A client that has passed the access check, and the limits on what it may send. */
export interface Submitter extends Client, Rights {
  /** The name of the listener that it connected to, or that listener's address if it has none. */
  readonly listener: string;
}
