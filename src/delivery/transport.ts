// The transport is the scheduler's view of routing. For the current settings, it says where each
// recipient's mail goes, how fast it may go, and which agent delivers it.
import type { RecipientRoute, Routable } from "../message/routing.js";
import type { DeliveryAgent, FailingUpstream } from "./agents/agent.js";
import type { Shaping } from "./presets.js";
import type { Destination } from "./routing/destination.js";

export interface Transport {
  /** Chooses a recipient's destination under the current settings. */
  place(mail: Routable): RecipientRoute;
  /** The limits for a destination, or undefined if the current settings no longer have it. */
  shaping(destination: Destination): Shaping | undefined;
  /** The agent for a destination. The caller limits how many deliveries run at once. */
  agentFor(destination: Destination): DeliveryAgent;
  /** The upstreams that failover is passing over. A reload forgets them. */
  failingUpstreams(): FailingUpstream[];
  /** Closes all connections. Attempts that are still running end as deferred. */
  close(): Promise<void>;
}
