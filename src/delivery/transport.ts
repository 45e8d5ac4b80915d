// The seam between deciding when mail goes (the scheduler) and getting it there.
import type { RecipientRoute, Routable } from "../message/routing.js";
import type { DeliveryAgent } from "./agents/agent.js";
import type { Destination } from "./routing/destination.js";

/** How hard one destination may be driven. */
export interface Shaping {
  readonly connections: number;
  readonly messagesPerConnection: number;
  /** Absent where there is no limit. */
  readonly messagesPerMinute?: number;
}

export interface Transport {
  /** Where a recipient's mail goes under the present settings. */
  place(mail: Routable): RecipientRoute;
  /** Undefined where the present settings have no such destination. */
  shaping(destination: Destination): Shaping | undefined;
  /** The agent for a destination. The caller limits how many deliveries run at once. */
  agentFor(destination: Destination): DeliveryAgent;
  /** Closes idle connections and cuts the others, whose attempts end as deferred. */
  close(): Promise<void>;
}
