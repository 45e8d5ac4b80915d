// Keys, their records, and signatures: `sealpost dns` and `sealpost verify`, with the same JSON.
import { z } from "zod";
import { DNS_STATES, RECORD_STATES } from "../domains.js";
import type { Operations } from "../operations.js";
import { Failure } from "./failure.js";
import { named } from "./named-schemas.js";
import { adminRoute, type Route } from "./route.js";
import { signatureSchema, text, time } from "./shared-schemas.js";

const record = named(
  "DnsRecord",
  z.object({ name: text, type: z.enum(["TXT", "CNAME"]), value: text, zone: text.optional() }),
);

export const findingsSchema = z.array(
  named(
    "DnsFinding",
    z.object({
      level: z.enum(["fault", "warning", "note"]),
      code: text,
      message: text,
      suggestion: record.optional(),
    }),
  ),
);

const key = z.object({
  selector: text,
  signs: z.boolean().describe("False while it waits for its record, or is retiring"),
  algorithm: text,
  bits: z.int().optional(),
  createdAt: time.optional().describe("When its file was written"),
  record,
  aliases: z.array(record).describe("With delegate: the CNAMEs that the domain publishes"),
  dns: z
    .object({ state: z.enum(DNS_STATES), checkedAt: time.optional(), findings: findingsSchema })
    .describe("The result of the relay's last DNS check"),
});

const recordStatus = named(
  "RecordStatus",
  z
    .object({
      state: z.enum(RECORD_STATES),
      name: text.optional(),
      record: text.optional(),
      checkedAt: time.optional(),
      findings: findingsSchema,
    })
    .describe("The result of the relay's last check of an SPF or DMARC record"),
);

export const domainSchema = named(
  "Domain",
  z.object({
    domain: text,
    state: z.enum(["signing", "pending", "broken"]),
    keys: z.array(key),
    unusable: z.array(z.object({ selector: text, cause: text })),
    spf: recordStatus,
    dmarc: recordStatus,
  }),
);

const keyStatus = z.object({
  domain: text,
  selector: text,
  line: text.describe("The selector that the settings name"),
  state: z.enum(["generated", "published", "active", "retiring", "revoked"]),
  at: time.optional().describe("When it entered that state"),
  nextAt: time.optional(),
  next: text.describe("What happens next, or what the operator must do"),
  needsOperator: z.boolean(),
  records: z.array(record).describe("What the operator must publish"),
});
const rotation = named("Rotation", z.object({ keys: z.array(keyStatus) }));

const keyCheck = z.object({
  selector: text,
  state: text.optional().describe("Where it stands in rotation"),
  name: text,
  published: z.boolean(),
  servers: z.array(text).describe("The authoritative servers that hold the right record"),
  alias: text.optional(),
  zone: text.optional(),
  negativeTtl: z.number().optional(),
  findings: findingsSchema,
});

const dnsReport = named(
  "DnsReport",
  z.object({
    domain: text,
    ok: z.boolean().describe("No finding is a fault"),
    keys: z.array(keyCheck),
    otherSelectors: z.array(z.object({ selector: text, name: text, findings: findingsSchema })),
    spf: z.object({
      record: text.optional(),
      lookups: z.int(),
      includes: z.array(text).optional(),
      allows: z.enum(["nothing", "private", "public"]).optional(),
      findings: findingsSchema,
    }),
    dmarc: z.object({
      name: text,
      record: text.optional(),
      policy: text.optional(),
      effectivePolicy: text.optional(),
      findings: findingsSchema,
    }),
  }),
);

const breakage = z.object({
  cause: text.nullable(),
  header: text.optional(),
  explanation: text.optional(),
  diff: z.array(text).optional(),
  remedy: text.optional(),
  proved: z.boolean().optional(),
  relaxedSurvives: z.boolean().nullable().optional(),
});

const verdict = breakage.extend({
  result: z.enum(["pass", "fail", "permerror", "temperror"]),
  domain: text,
  selector: text,
  code: text,
  reason: text,
  algorithm: text.optional(),
  canonicalization: text.optional(),
  headers: z.array(text).optional(),
  keyBits: z.int().optional(),
  warnings: z.array(text),
  further: z.array(breakage).optional(),
});

const verification = named(
  "Verification",
  z.object({ signatures: z.array(verdict), removedSignatures: z.array(signatureSchema) }),
);

const LARGEST_TO_VERIFY = 64 * 1024 * 1024;

export function keyRoutes(operations: Operations): Route[] {
  return [
    adminRoute("checkDns", "GET", "/api/domains/{domain}/dns", {
      summary: "Ask DNS now about a domain's keys, SPF and DMARC",
      gives: dnsReport,
      fails: { 404: "The relay has no key for that domain" },
      async handle({ path: { domain: name = "" } }) {
        const report = await operations.checkDns(name);
        if (report) return report;
        throw new Failure(404, "not-found", `${name} has no key here. /api/domains lists them.`);
      },
    }),
    adminRoute("getRotation", "GET", "/api/rotation", {
      summary: "Where each key stands in rotation, and what happens next",
      gives: rotation,
      handle: () => ({ keys: operations.rotation() }),
    }),
    adminRoute("verify", "POST", "/api/verify", {
      summary: "Verify a message's signatures, and say why any broke",
      takes: { "message/rfc822": null },
      gives: verification,
      fails: { 413: "The message is over 64 MiB" },
      handle: async ({ body }) =>
        operations.verify(await body.gather(body.chunks(LARGEST_TO_VERIFY))),
    }),
  ];
}
