import { z } from "zod";
import { canonicalDomain } from "../message/domain.js";
import { network } from "./network.js";
import { addressPattern } from "./streams.js";
import { count, domainName, list, scalar, secret, section, shorthand, table } from "./values.js";

/** A password as `sealpost passwd` stores it: scrypt (RFC 7914) with r = 8 and p = 1. */
export interface PasswordHash {
  /** The base-2 logarithm of scrypt's N. */
  readonly cost: number;
  readonly salt: Buffer;
  readonly key: Buffer;
}

/** Writes a hash with no `$`, comma or colon, so it needs no quotes in YAML or a shell. */
export function formatPasswordHash({ cost, salt, key }: PasswordHash): string {
  return `scrypt.${cost}.${salt.toString("base64url")}.${key.toString("base64url")}`;
}

const passwordHash = secret.transform((value, context): PasswordHash => {
  const [, cost, salt, key] =
    /^scrypt\.(1[0-7])\.([\w-]{22})\.([\w-]{43})$/.exec(value.trim()) ?? [];
  if (salt === undefined || key === undefined) {
    // The error does not show the value, which may be the password itself.
    context.addIssue("is not a password hash. `sealpost passwd` makes one");
    return z.NEVER;
  }
  const decode = (part: string): Buffer => Buffer.from(part, "base64url");
  return { cost: Number(cost), salt: decode(salt), key: decode(key) };
});

/** One certificate by its SHA-256 fingerprint, or any that `tls.clientCa` issued for a name. */
export type CertificateMatch = { readonly fingerprint: string } | { readonly name: string };

const certificateMatch = scalar(
  "a host name, or the 64 hex digits of a SHA-256 fingerprint (a Windows thumbprint is SHA-1)",
  (value): CertificateMatch | undefined => {
    const digits = value.replace(/[: ]/g, "").toLowerCase();
    if (/^[0-9a-f]{32,}$/.test(digits)) {
      return digits.length === 64 ? { fingerprint: digits } : undefined;
    }
    const name = canonicalDomain(value);
    return name === undefined ? undefined : { name };
  },
);

/** The limits that a network, a user or an API token can be given. */
export const rights = {
  /** The From domains that it may use. If absent, it may use any. */
  domains: list(domainName).optional(),
  /** The envelope senders that it may use. If absent, it may use any. */
  senders: list(addressPattern).optional(),
  recipientsPerHour: count.optional(),
};

/** Refuses an empty list, so that commenting out its last entry does not lift the limit. */
export function refuseEmptyLists(
  entry: { readonly domains?: readonly unknown[]; readonly senders?: readonly unknown[] },
  context: z.RefinementCtx,
): void {
  for (const name of ["domains", "senders"] as const) {
    if (!(name in entry) || entry[name]?.length) continue;
    const item = name === "domains" ? "a domain" : "an address or a domain";
    const message = `is empty. Name ${item}, or leave it out to allow any`;
    context.addIssue({ code: "custom", path: [name], message });
  }
}

const userName = scalar("a user name with no spaces", (value) =>
  /^[^\s\p{C}]{1,255}$/u.test(value) ? value : undefined,
);

const user = section({
  password: passwordHash.optional(),
  certificate: list(certificateMatch).default([]),
  ...rights,
})
  .superRefine(refuseEmptyLists)
  .refine(
    ({ password, certificate }) => password !== undefined || certificate.length > 0,
    "needs a password, from `sealpost passwd`, or a certificate",
  );

const networkEntry = section({ network, ...rights }).superRefine(refuseEmptyLists);

export const accessSchema = section({
  networks: list(shorthand("network", networkEntry)).prefault(["127.0.0.0/8", "::1"]),
  users: table(userName, user).prefault({}),
}).prefault({});

export type AccessSettings = z.output<typeof accessSchema>;
