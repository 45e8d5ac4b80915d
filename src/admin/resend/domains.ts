// Resend's domains are our stored domains.
import { z } from "zod";
import type { StoredDomain } from "../../directory/domains/describe.js";
import {
  REGION,
  resendDomain,
  resendRecords,
  type DomainFacts,
} from "../../feedback/webhooks/resend/domain.js";
import { withoutNulls } from "../api/compose.js";
import { askerOf, withStoredDomains } from "../api/domain-routes.js";
import { Failure } from "../api/failure.js";
import type { Call, Route } from "../api/route.js";
import { text } from "../api/shared-schemas.js";
import type { Operations } from "../operations.js";
import { lacking, resendFailure } from "./errors.js";
import { badCursor, listOf, listQuery, pageAskedFor } from "./lists.js";
import { iso, resendRoute } from "./route.js";

/** Resend lists every domain if no limit is given. `has_more` says if there are more than this. */
const MOST_LISTED = 1000;

const capability = z.enum(["enabled", "disabled"]).optional();
const options = z.strictObject({
  open_tracking: z.boolean().optional(),
  click_tracking: z.boolean().optional(),
  tracking_subdomain: text.optional(),
  tls: z.enum(["opportunistic", "enforced"]).optional(),
  capabilities: z.strictObject({ sending: capability, receiving: capability }).optional(),
});
const newDomain = z.preprocess(
  (given) => withoutNulls(given, 2),
  options.extend({
    name: text.max(1000),
    region: text.optional(),
    custom_return_path: text.optional(),
  }),
);
// Some of Resend's clients repeat the id in the body.
const change = z.preprocess(
  (given) => withoutNulls(given, 2),
  options.extend({ id: text.optional() }),
);

/** An option is accepted if it asks for what the relay does anyway. */
function refuseLacking(given: z.output<typeof options>): void {
  if (given.open_tracking || given.click_tracking || given.tracking_subdomain) {
    throw lacking("open or click tracking", "Leave the tracking options out.");
  }
  if (given.tls === "enforced") {
    throw lacking("TLS setting for each domain", "The relay's operator sets TLS for each route.");
  }
  if (given.capabilities?.receiving === "enabled") {
    throw lacking("inboxes", "Leave capabilities.receiving disabled.");
  }
  if (given.capabilities?.sending === "disabled") {
    throw lacking("way to disable a domain", "Delete the domain instead.");
  }
}

function factsOf(domain: StoredDomain): DomainFacts {
  const { status, createdAt, flaggedAt, fault } = domain;
  const isFailing = status === "verified" && (flaggedAt !== undefined || fault !== undefined);
  return { ...domain, createdAt: iso(createdAt), isFailing };
}

function whole(domain: StoredDomain): object {
  const facts = factsOf(domain);
  return { object: "domain", ...resendDomain(facts), records: resendRecords(facts) };
}

export function resendDomainRoutes(operations: Operations): Route[] {
  const using = withStoredDomains(operations);
  const onOne = (
    action: "get" | "verify" | "delete",
    call: Call,
    id = call.path["id"] ?? "",
  ): Promise<StoredDomain> => using((domains) => domains[action](id, askerOf(call)));

  async function list(call: Call): Promise<object> {
    const { limit = MOST_LISTED, after, before } = pageAskedFor(call);
    const id = after ?? before;
    const from =
      id === undefined
        ? undefined
        : await onOne("get", call, id).catch((error: unknown) => {
            throw error instanceof Failure && error.status === 404 ? badCursor() : error;
          });
    const page = { limit, after: from && `${from.domain}/${from.tenant ?? ""}` };
    const filter = { tenant: askerOf(call).tenant, backwards: before !== undefined };
    const { entries, next } = await using((domains) => domains.list(filter, page));
    const data = entries.map((domain) => resendDomain(factsOf(domain)));
    return listOf(filter.backwards ? data.reverse() : data, next !== undefined);
  }

  return [
    resendRoute("CreateDomain", "POST /domains", "tenant", {
      summary: "Add a stored domain",
      status: 201,
      async handle(call) {
        const given = await call.body.json(newDomain);
        refuseLacking(given);
        if ((given.region ?? REGION) !== REGION) {
          const why = "Sealpost has no regions: mail leaves from this relay. Leave region out.";
          throw resendFailure("invalid_region", why);
        }
        const wanted = { domain: given.name, returnPath: given.custom_return_path };
        return whole(await using((domains) => domains.create(wanted, askerOf(call))));
      },
    }),
    resendRoute("ListDomains", "GET /domains", "tenant", {
      summary: "List stored domains, by name",
      query: listQuery,
      handle: list,
    }),
    resendRoute("GetDomain", "GET /domains/{id}", "tenant", {
      summary: "A stored domain and its records",
      handle: async (call) => whole(await onOne("get", call)),
    }),
    resendRoute("UpdateDomain", "PATCH /domains/{id}", "tenant", {
      summary: "Accepts only the options that a domain has already",
      async handle(call) {
        const { id } = await onOne("get", call);
        refuseLacking(await call.body.json(change));
        return { object: "domain", id };
      },
    }),
    resendRoute("VerifyDomain", "POST /domains/{id}/verify", "tenant", {
      summary: "Ask DNS now. The domain's status is current once this has answered",
      async handle(call) {
        await call.body.json(z.strictObject({}));
        return { object: "domain", id: (await onOne("verify", call)).id };
      },
    }),
    resendRoute("DeleteDomain", "DELETE /domains/{id}", "tenant", {
      summary: "Delete a stored domain and its keys",
      async handle(call) {
        return { object: "domain", id: (await onOne("delete", call)).id, deleted: true };
      },
    }),
  ];
}
