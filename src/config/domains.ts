import { z } from "zod";
import { DAY } from "../base/clock.js";
import { parseCanonicalization } from "../dkim/canonicalization.js";
import { canonicalDomain, domainOf, isWithin } from "../message/domain.js";
import {
  choice,
  domainName,
  duration,
  flag,
  list,
  path,
  scalar,
  secret,
  section,
  selectorName,
  table,
} from "./values.js";

const canonicalization = scalar(
  "simple or relaxed, or one for the header and one for the body, such as relaxed/simple",
  parseCanonicalization,
);

const headerNames = list(
  scalar("one header's name, such as Subject; write several as [From, Subject]", (value) =>
    /^[!#-+\--9<-~]+$/.test(value) ? value.toLowerCase() : undefined,
  ),
);

const selectors = list(selectorName)
  .refine((names) => names.length > 0, "must name a selector, such as [s1]")
  .refine((names) => new Set(names).size === names.length, "must name each selector once");

/** The i= tag. Only a local part that needs no quoting in a DKIM tag list is accepted. */
const identity = scalar("an address or @ and a domain, such as @news.example.com", (value) => {
  const [, local, domain = ""] = /^([\w.+-]*)@(.+)$/.exec(value) ?? [];
  const canonical = canonicalDomain(domain);
  return canonical && `${local}@${canonical}`;
});

/** Tells a pasted key from a path. A key mistaken for a path would be shown in an error. */
const INLINE = /-----BEGIN|<RSAKeyValue|^\$\{\w+\}$|^(?:MI[GI]|MC4C)[\w+/\s]{40}|=\s*$/;

function expandKeySource(value: unknown): unknown {
  if (typeof value !== "string") return value;
  return INLINE.test(value) ? { inline: value } : { file: value.replace(/^file:\s*/, "") };
}

const keySourceFields = section({
  file: path.optional(),
  inline: secret.optional(),
  passphrase: secret.optional(),
}).refine(
  ({ file, inline }) => file === undefined || inline === undefined,
  "must have file or inline, not both",
);

/** Where a selector's key is. With neither file nor inline, it is at KEYS/DOMAIN/SELECTOR.pem. */
const keySource = z.preprocess(
  (value: z.input<typeof keySourceFields> | string) => expandKeySource(value),
  keySourceFields,
);

/** The signing settings that a stream may override. */
export const signingOverrides = {
  selectors: selectors.optional(),
  canonicalization: canonicalization.optional(),
  headers: headerNames.optional(),
  oversign: headerNames.optional(),
  expires: duration.optional(),
};

export type SigningOverrides = z.output<z.ZodObject<typeof signingOverrides>>;

export const DEFAULT_SELECTOR = "s1";

const domainSchema = section({
  ...signingOverrides,
  canonicalization: canonicalization.prefault("simple/simple"),
  keys: table(selectorName, keySource).prefault({}),
  /** The selectors of other services that sign as this domain. They are only checked in DNS. */
  otherSelectors: list(selectorName).optional(),
  subdomains: flag.default(true),
  identity: identity.optional(),
  hash: choice("sha256", "sha1").default("sha256"),
  allowWeak: flag.default(false),
  onSignError: choice("defer", "pass").default("defer"),
  pending: flag.default(false),
  rotate: duration.refine((span) => span >= DAY, "must be at least 1d, such as 180d").optional(),
  delegate: domainName.optional(),
  /** The domain of each recipient's own envelope sender. */
  returnPath: domainName.optional(),
})
  .refine(({ hash, allowWeak }) => hash !== "sha1" || allowWeak, {
    path: ["hash"],
    message: "is sha1, which receivers refuse (RFC 8301). Remove it, or set allowWeak: true",
  })
  .transform((domain) => {
    const implied = domain.keys.size > 0 ? [...domain.keys.keys()] : [DEFAULT_SELECTOR];
    // Rotation makes the first key only if the settings name none. If they name a key that is
    // missing, making a new one would hide the mistake.
    const makesFirstKey = domain.rotate !== undefined && !domain.selectors && !domain.keys.size;
    return { ...domain, selectors: domain.selectors ?? implied, makesFirstKey };
  });

export type DomainSettings = z.output<typeof domainSchema>;

export const domainsSchema = table(domainName, domainSchema).transform((domains, context) => {
  for (const [domain, { identity: given }] of domains) {
    // RFC 6376 §3.5: i= must be at or under the signing domain, or every signature is invalid.
    if (given === undefined || isWithin(domainOf(given) ?? "", domain)) continue;
    const message = `must be at ${domain} or one of its subdomains`;
    context.addIssue({ code: "custom", path: [domain, "identity"], message });
  }
  return domains;
});
