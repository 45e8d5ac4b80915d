import type { DeliveryOptions } from "../delivery-options.js";
import type { Capacity } from "./capacity.js";
import type { Leases } from "./leases.js";
import type { Recoveries } from "./recoveries.js";
import type { SenderRejectionCache } from "./sender-rejection-cache.js";
import type { Settlement } from "./settlement.js";

/** The parts of the scheduler that all destinations share. */
export interface DeliveryContext extends DeliveryOptions {
  readonly capacity: Capacity;
  readonly senderRejections: SenderRejectionCache;
  readonly leases: Leases;
  readonly recoveries: Recoveries;
  readonly settlement: Settlement;
  readonly stopping: AbortSignal;
}
