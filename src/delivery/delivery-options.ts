import type { Clock } from "../base/clock.js";
import type { Log } from "../base/log/log.js";
import type { BounceSettings } from "../config/bounces.js";
import type { Dsn } from "../message/dsn.js";
import type { ConvertedMessage } from "../smtp/client/transaction.js";
import type {
  Claim,
  MessageFacts,
  NewMessage,
  Outcome,
  QueuedRecipient,
} from "../store/queue/records.js";
import type { Batch, MailQueue, Store } from "../store/store.js";
import type { Transport } from "./transport.js";

export interface DeliverySettings {
  readonly hostname: string;
  readonly retry: readonly number[];
  readonly bounces: BounceSettings;
  /** A stream's priority. Higher numbers go first. */
  readonly priorityOf: (stream: string) => number;
}

/** The dependencies that the relay passes to delivery. */
export interface DeliveryOptions {
  readonly store: MailQueue & Pick<Store, "act" | "state">;
  readonly transport: Transport;
  readonly clock: Clock;
  readonly log: Log;
  readonly random?: () => number;
  /** Read at each use, so that a reload takes effect. */
  readonly settings: () => DeliverySettings;
  /**
   * Signs and routes a report like any other mail, but does not store it. Rejects if the report
   * cannot be signed.
   */
  readonly prepareReport: (report: Dsn) => Promise<readonly NewMessage[]>;
  /** Signs scheduled mail, and commits the signed copies in its place. Rejects if it cannot. */
  readonly signScheduled?: (claim: Claim) => Promise<void>;
  /** Converts foreign mail that was stored with its 8-bit text, for a hop that cannot take that. */
  readonly toSevenBit?: (claim: Claim) => Promise<ConvertedMessage | undefined>;
  /**
   * Called with each outcome once it is stored. `remote` is true if the next hop gave the reply.
   */
  readonly observe?: (
    message: MessageFacts,
    recipient: QueuedRecipient,
    outcome: Outcome,
    remote: boolean,
  ) => void;
  /** Finds the recipients that are now suppressed. Maps the position of each to the reason. */
  readonly suppressed?: (claim: Claim) => Promise<ReadonlyMap<number, string>>;
  /** Gives further writes, such as webhooks, to commit atomically with these outcomes. */
  readonly consequences?: (claim: Claim, outcomes: readonly Outcome[]) => Partial<Batch>;
}
