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
import type { Batch, Store } from "../store/store.js";
import type { Transport } from "./transport.js";

export interface DeliverySettings {
  readonly hostname: string;
  readonly retry: readonly number[];
  readonly bounces: BounceSettings;
  /** Higher goes first. */
  readonly priorityOf: (stream: string) => number;
}

/** What the relay gives delivery to work with. */
export interface DeliveryOptions {
  readonly store: Store;
  readonly transport: Transport;
  readonly clock: Clock;
  readonly log: Log;
  readonly random?: () => number;
  /** Read at each use, so that a reload takes effect. */
  readonly settings: () => DeliverySettings;
  /** The one way in, up to the commit. It rejects where the report cannot be signed. */
  readonly prepareReport: (report: Dsn) => Promise<readonly NewMessage[]>;
  /** Converts foreign mail that was stored with its 8-bit text, for a hop that cannot take that. */
  readonly toSevenBit?: (claim: Claim) => Promise<ConvertedMessage | undefined>;
  /** Told of each attempt's outcome once it is stored. `remote`: the next hop gave the reply. */
  readonly observe?: (
    message: MessageFacts,
    recipient: QueuedRecipient,
    outcome: Outcome,
    remote: boolean,
  ) => void;
  /** Why each recipient that is now on the suppression list is there, by its position. */
  readonly suppressed?: (claim: Claim) => Promise<ReadonlyMap<number, string>>;
  /** What else is to be stored with these outcomes, or not at all. */
  readonly consequences?: (claim: Claim, outcomes: readonly Outcome[]) => Partial<Batch>;
}
