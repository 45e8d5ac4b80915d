// The list of domains, and all that can be done with those in the store.
import { z } from "zod";
import { DomainProblem } from "../../directory/domains/context.js";
import type { Asker, DomainOperations } from "../../directory/domains/operations.js";
import { DNS_STATES } from "../domains.js";
import type { Operations } from "../operations.js";
import { checkQuery } from "./check-input.js";
import { Failure } from "./failure.js";
import { domainSchema, findingsSchema } from "./key-routes.js";
import { named } from "./named-schemas.js";
import { tenantOf, tenantRoute, type Call, type Route } from "./route.js";
import { next, paging, text, time } from "./shared-schemas.js";

const status = z.enum(["pending", "verified"]);

const stored = named(
  "StoredDomain",
  z.object({
    id: text,
    domain: text,
    tenant: text.optional(),
    status,
    createdAt: time,
    verifiedAt: time.optional(),
    flaggedAt: time.optional().describe("Since when its record has been missing or wrong"),
    fault: text.optional().describe("Why its key cannot sign"),
    records: z.array(
      z.object({
        name: text,
        type: z.enum(["TXT", "CNAME"]),
        value: text,
        purpose: z.enum(["dkim", "return-path", "dmarc"]),
        required: z.boolean().describe("Whether verification needs it"),
        seen: z.boolean().describe("Whether the last check found it"),
      }),
    ),
    keys: z.array(z.object({ selector: text, state: text, at: time })),
    dns: z.object({
      state: z.enum(DNS_STATES),
      checkedAt: time.optional(),
      findings: findingsSchema,
    }),
  }),
);

const domains = named(
  "Domains",
  z.object({ domains: z.array(z.union([domainSchema, stored])), next }),
);
const deleted = named("DeletedDomain", z.object({ id: text, domain: text, deleted: z.boolean() }));

const tenant = text
  .regex(/^[\w.-]{1,64}$/, "must be a tenant's name")
  .optional()
  .describe("For an admin: the tenant whose domain is meant");
const whose = z.strictObject({ tenant });
const listQuery = whose.extend({
  status: status.optional(),
  flagged: z.enum(["true", "false"]).optional(),
  prefix: text.max(253).optional().describe("The start of a name"),
  ...paging,
});

const newDomain = named(
  "NewDomain",
  whose.extend({
    domain: text.max(1000),
    dkim: z.enum(["txt", "cname"]).optional().describe("By default cname, if the relay offers it"),
    returnPath: z.union([z.boolean(), text]).optional().describe("Its first label, or false"),
  }),
);

const STATUSES: Readonly<Record<DomainProblem["reason"], number>> = {
  "bad-name": 400,
  "needs-admin": 403,
  "not-found": 404,
  exists: 409,
  "in-settings": 409,
  "not-verified": 409,
  "too-many": 409,
  busy: 429,
  "wrong-secret": 503,
};

const ABOUT_ONE = {
  query: whose,
  gives: stored,
  fails: {
    404: "The caller has no such domain, or directory is not set",
    409: "The domain is in the settings, or its state does not allow this",
  },
};

/** A tenant that names another tenant is told what it would be told of one that does not exist. */
export function askerOf(call: Call, wanted?: string): Asker {
  const own = tenantOf(call);
  if (own === undefined) return { tenant: wanted, isAdmin: true };
  if (wanted === undefined || wanted === own) return { tenant: own, isAdmin: false };
  throw new Failure(404, "not-found", `There is no tenant ${wanted}.`);
}

/** Gives a function that runs work on the stored domains, and turns a refusal into a `Failure`. */
export function withStoredDomains(
  operations: Operations,
): <T>(work: (domains: DomainOperations) => Promise<T>) => Promise<T> {
  return async (work) => {
    if (!operations.storedDomains) {
      throw new Failure(
        404,
        "not-found",
        "This relay stores no domains. Set directory.secret, and restart it.",
      );
    }
    return work(operations.storedDomains).catch((error: unknown) => {
      if (!(error instanceof DomainProblem)) throw error;
      throw new Failure(STATUSES[error.reason], error.reason, error.message);
    });
  };
}

export function domainRoutes(operations: Operations): Route[] {
  const using = withStoredDomains(operations);
  const onOne = (action: "get" | "verify" | "rotate" | "delete") => (call: Call) => {
    const asker = askerOf(call, checkQuery(whose, call.query).tenant);
    return using((all) => all[action](call.path.domain ?? "", asker));
  };

  return [
    tenantRoute("listDomains", "GET", "/api/domains", {
      summary:
        "A page of stored domains. An admin who gives no parameter gets the domains in the settings",
      query: listQuery,
      gives: domains,
      fails: { 404: "There is no such tenant, or directory is not set" },
      async handle(call) {
        const { limit, after, flagged, ...query } = checkQuery(listQuery, call.query);
        const asker = askerOf(call, query.tenant);
        if (asker.isAdmin && call.query.size === 0) return { domains: operations.domains() };
        const filter = { ...query, tenant: asker.tenant, flagged: flagged && flagged === "true" };
        const page = await using((all) => all.list(filter, { limit, after }));
        return { domains: page.entries, next: page.next };
      },
    }),
    tenantRoute("addDomain", "POST", "/api/domains", {
      summary: "Add a domain to the store, make its key, and give the records to publish",
      takes: { "application/json": newDomain },
      gives: stored,
      status: 201,
      fails: {
        404: "There is no such tenant, or directory is not set",
        409: "The domain has been added already, or the tenant has too many",
      },
      async handle(call) {
        const wanted = await call.body.json(newDomain);
        return using((all) => all.create(wanted, askerOf(call, wanted.tenant)));
      },
    }),
    tenantRoute("getDomain", "GET", "/api/domains/{domain}", {
      ...ABOUT_ONE,
      summary: "A stored domain, with its records and what DNS last said of them",
      handle: onOne("get"),
    }),
    tenantRoute("verifyDomain", "POST", "/api/domains/{domain}/verify", {
      ...ABOUT_ONE,
      summary: "Ask DNS now. Once the status is verified, the domain's mail is signed",
      handle: onOne("verify"),
    }),
    tenantRoute("rotateDomain", "POST", "/api/domains/{domain}/rotate", {
      ...ABOUT_ONE,
      summary: "Make a new key, which signs once its record is published",
      handle: onOne("rotate"),
    }),
    tenantRoute("deleteDomain", "DELETE", "/api/domains/{domain}", {
      ...ABOUT_ONE,
      summary: "Delete a stored domain and its keys",
      gives: deleted,
      async handle(call) {
        const { id, domain } = await onOne("delete")(call);
        return { id, domain, deleted: true };
      },
    }),
  ];
}
