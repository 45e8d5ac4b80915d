// What the alerts are given by the relay, and the shape of a check.
import type { RaisedConditions } from "../../base/alerting.js";
import type { Clock } from "../../base/clock.js";
import type { Log } from "../../base/log/log.js";
import type { DestinationStatus } from "../../delivery/scheduler/ready-queue.js";
import type { Snapshot } from "../../directory/directory.js";
import type { Dmarc } from "../../dmarc/dmarc.js";
import type { KeyWatch } from "../../keys/key-watch.js";
import type { Dsn } from "../../message/dsn.js";
import type { DmarcStore } from "../../store/dmarc/records.js";
import type { Batch, Store } from "../../store/store.js";
import type { RecordWatch } from "../watch/record-watch.js";
import type { OpenAlert, Sighting } from "./register.js";

export interface Reports {
  readonly dmarc: Pick<Dmarc, "domains" | "sources" | "status">;
  readonly store: Pick<DmarcStore, "days" | "domains" | "evidence">;
}

export interface AlertContext {
  readonly snapshot: () => Snapshot;
  readonly store: Pick<Store, "state" | "commit" | "depth" | "scheduledQueues">;
  /** What other parts have raised through `Alerting`. */
  readonly raised: RaisedConditions;
  readonly keyWatch: Pick<KeyWatch, "latest">;
  readonly recordWatch: Pick<RecordWatch, "latest">;
  readonly destinations: () => readonly DestinationStatus[];
  /** Asks DNS whether bounces can reach our own domains. */
  readonly bouncePaths: () => Promise<{ faults: readonly string[]; isUnsure: boolean }>;
  /** Undefined while the settings have no `dmarc`. */
  readonly reports: () => Promise<Reports | undefined>;
  /** Signs the relay's own mail, and queues it unless the `once` key has been used. */
  readonly send: (mail: Dsn, once: Batch["once"]) => Promise<boolean>;
  readonly clock: Clock;
  readonly log: Log;
}

export interface Check {
  /** For a look that asks DNS or reads much: how long its result stands. */
  readonly every?: number;
  look(open: readonly OpenAlert[]): Sighting | Promise<Sighting>;
}
