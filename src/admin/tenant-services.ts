import type { TenantAdmin } from "../directory/tenants/tenant-admin.js";
import type { TenantEndpoints } from "../feedback/webhooks/tenant-endpoints.js";

/** What the admin listener is given once `directory` is set. */
export interface TenantServices {
  readonly admin: TenantAdmin;
  readonly endpoints: TenantEndpoints;
}
