import type { z } from "zod";
import { refuseEmptyLists, rights } from "./access.js";
import { tlsSchema } from "./listen.js";
import { oidcSchema } from "./oidc.js";
import { choice, endpoint, label, secret, section, shorthand, table } from "./values.js";

/** The name by which a stream's `match.listener` refers to the HTTP API. */
export const API_LISTENER = "api";

const SHORTEST_TOKEN = 20;

/** A token must be usable in an HTTP header without escaping. No error shows its value. */
const tokenValue = secret
  .transform((value) => value.trim())
  .refine(
    (value) => value.length >= SHORTEST_TOKEN && /^[!-~]{1,1024}$/.test(value),
    `must be at least ${SHORTEST_TOKEN} ASCII characters with no space. \`openssl rand -hex 24\` makes one`,
  );

const token = section({
  token: tokenValue,
  role: choice("admin", "viewer", "submit"),
  ...rights,
}).superRefine((entry, context) => {
  refuseEmptyLists(entry, context);
  for (const right of ["domains", "senders", "recipientsPerHour"] as const) {
    if (entry.role === "submit" || entry[right] === undefined) continue;
    const message = `is for role: submit. ${entry.role === "admin" ? "An admin" : "A viewer"} token sends no mail, and sees every domain`;
    context.addIssue({ code: "custom", path: [right], message });
  }
});

const tokens = table(label, token).superRefine((entries, context) => {
  const owners = new Map<string, string>();
  for (const [name, { token: value }] of entries) {
    const owner = owners.get(value);
    const message = `is the same as that of ${owner}. Each needs one of its own`;
    if (owner !== undefined) context.addIssue({ code: "custom", path: [name, "token"], message });
    owners.set(value, name);
  }
});

const tls = tlsSchema
  .refine(({ clientCa }) => clientCa === undefined, {
    path: ["clientCa"],
    error: "is for the SMTP listeners. API clients use a token instead",
  })
  .optional();

export const adminSchema = shorthand(
  "address",
  section({
    address: endpoint,
    tls,
    /** A second listener, which serves only the API, and only to tenants. */
    api: shorthand("address", section({ address: endpoint, tls })).optional(),
    tokens: tokens.prefault({}),
    oidc: oidcSchema.optional(),
  }),
);

export type AdminSettings = z.output<typeof adminSchema>;

/** The names of the submitting tokens, which a stream's `match.user` can refer to. */
export function submittingTokens(admin: AdminSettings | undefined): string[] {
  return [...(admin?.tokens ?? [])].flatMap(([name, { role }]) => (role === "submit" ? name : []));
}
