import type { Alerting } from "../base/alerting.js";
import type { Clock } from "../base/clock.js";
import type { Log } from "../base/log/log.js";
import type { DomainOperations } from "../directory/domains/operations.js";
import type { Resolver } from "../dns/resolver.js";
import type { Ports } from "../net/ports.js";
import type { GuardedSnapshot } from "../signing/guarded-snapshot.js";
import type { Store } from "../store/store.js";
import type { Lifecycle } from "./lifecycle.js";
import type { Reloader } from "./reloader.js";

/** What every wiring file is given. */
export interface RelayContext {
  /** The settings, directory, keys and guard now in force. Ask again for each piece of work. */
  readonly snapshot: () => GuardedSnapshot;
  readonly store: Store;
  /** Absent unless `directory` is set. */
  readonly storedDomains?: DomainOperations;
  readonly resolver: Resolver;
  readonly ports: Ports;
  readonly clock: Clock;
  readonly log: Log;
  /** For a part that finds something which needs a person. Without `alerts`, nobody is told. */
  readonly alerts: Alerting;
  /** Add each part here once it has started, so that it will be stopped. */
  readonly lifecycle: Lifecycle;
  /** Add a step here for each part that must prepare for new settings. */
  readonly reloader: Reloader;
}
