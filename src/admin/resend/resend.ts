// Resend's API, under /resend, so that an application moves here by setting RESEND_BASE_URL.
//
// Each route translates a request, calls the operation that /api calls, and translates the answer.
// Nothing is stored for this API alone. Whatever Resend has and we lack is refused with an error
// that says so, because an option that was silently ignored would mislead its caller.
import type { Route } from "../api/route.js";
import type { SubmitParts } from "../api/submit-route.js";
import type { Operations } from "../operations.js";
import type { TenantServices } from "../tenant-services.js";
import { resendAccountRoutes } from "./account.js";
import { resendDomainRoutes } from "./domains.js";
import { resendEmailRoutes } from "./emails.js";

export function resendRoutes(
  parts: SubmitParts & { readonly tenants?: TenantServices },
  operations: Operations,
): Route[] {
  return [
    ...resendEmailRoutes(parts),
    ...resendDomainRoutes(operations),
    ...resendAccountRoutes(parts.tenants),
  ];
}
