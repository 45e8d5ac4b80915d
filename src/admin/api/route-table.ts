import type { Operations, RelayParts } from "../operations.js";
import { alertRoutes } from "./alert-routes.js";
import { domainRoutes } from "./domain-routes.js";
import { filterRoute } from "./filter-route.js";
import { keyRoutes } from "./key-routes.js";
import { openRoutes } from "./open-routes.js";
import { withOpenApi } from "./openapi.js";
import { queueRoutes } from "./queue-routes.js";
import { relayRoutes } from "./relay-routes.js";
import type { Route } from "./route.js";
import { sendingRoutes } from "./sending-routes.js";
import { submitRoute, type SubmitParts } from "./submit-route.js";
import { suppressionRoutes } from "./suppression-routes.js";

export function routeTable(
  parts: RelayParts & SubmitParts,
  operations: Operations,
  optional: readonly Route[] = [],
): Route[] {
  return withOpenApi([
    ...openRoutes(parts, operations),
    submitRoute(parts),
    ...sendingRoutes(parts),
    ...queueRoutes(operations),
    ...domainRoutes(operations),
    ...keyRoutes(operations),
    ...suppressionRoutes(operations.suppressions),
    ...relayRoutes(operations),
    ...alertRoutes(operations),
    filterRoute(parts.snapshot),
    ...optional,
  ]);
}
