// The `directory` section, which turns on the domains, tenants and tokens that are kept in the store.
import type { z } from "zod";
import { DAY } from "../base/clock.js";
import { parseCanonicalization } from "../dkim/canonicalization.js";
import { tenantsSchema } from "./tenants.js";
import { domainName, duration, integer, list, scalar, secret, section } from "./values.js";

const SHORTEST_SECRET = 16;

const secrets = list(
  secret.refine(
    (value) => value.length >= SHORTEST_SECRET,
    `must have at least ${SHORTEST_SECRET} characters. \`openssl rand -base64 32\` makes one`,
  ),
).refine((given) => given.length > 0, "must hold a secret, such as ${SEALPOST_SECRET}");

export const directorySchema = section({
  /** The first secret encrypts. Each of them is tried for decrypting. */
  secret: secrets,
  /** A zone of the operator's. Customers then publish CNAMEs into it, and not the keys. */
  delegate: domainName.optional(),
  rotate: duration.refine((span) => span >= DAY, "must be at least 1d, such as 180d").optional(),
  /** The name, with its MX and SPF records, that each domain's return path is a CNAME to. */
  returnPath: domainName.optional(),
  canonicalization: scalar(
    "simple or relaxed, or one for the header and one for the body, such as relaxed/simple",
    parseCanonicalization,
  ).prefault("relaxed/relaxed"),
  tenants: tenantsSchema,
  domainsPerTenant: integer(1, 1_000_000).default(10_000),
  cachedKeys: integer(1, 1_000_000).default(5000),
});

export type DirectorySettings = z.output<typeof directorySchema>;
