// Picks out the settings that the transport and the scheduler each need.
import type { Settings } from "../config/schema.js";
import type { TransportSettings } from "../config/upstream.js";
import { parseQualifiedStream } from "../store/queue/tenant-stream.js";
import type { DeliverySettings } from "./delivery-options.js";

export function transportSettings(settings: Settings): TransportSettings {
  const { route: bounceRoute, from: bounceFrom } = settings.bounces;
  return { ...settings, bounceRoute, bounceFrom, alertRoute: settings.alerts?.route };
}

export function deliverySettings({
  hostname,
  queue,
  bounces,
  streams,
}: Settings): DeliverySettings {
  const priorityOf = (qualified: string): number => {
    const { stream } = parseQualifiedStream(qualified);
    return streams.find(({ name }) => name === stream)?.priority ?? 0;
  };
  return { hostname, retry: queue.retry, bounces, priorityOf };
}
