// Decides whose data a request is about. To a tenant, another tenant looks just as one that does
// not exist.
import { noTenant } from "../../directory/tenants/tenant-problem.js";
import { tenantOf, type Call } from "./route.js";
import { text } from "./shared-schemas.js";

export const NO_TENANT = { 404: "There is no such tenant, or it is not the caller's" };

export const tenantField = text.min(1).optional().describe("A tenant's token implies its own");

/** The caller's own tenant, or else the one that an admin names. */
export function tenantFor(call: Call, named: string | undefined): string | undefined {
  const own = tenantOf(call);
  if (own !== undefined && named !== undefined && named !== own) throw noTenant(named);
  return own ?? named;
}

/** Confines a filter to the caller's tenant. */
export function scoped<Filter extends { tenant?: string }>(call: Call, filter: Filter): Filter {
  return { ...filter, tenant: tenantFor(call, filter.tenant) };
}

export function tenantInPath(call: Call): string {
  return tenantFor(call, call.path["name"]) ?? "";
}
