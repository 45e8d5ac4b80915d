import { z } from "zod";
import { parseAddresses, type Mailbox } from "../message/address.js";
import { canonicalDomain } from "../message/domain.js";
import { signingOverrides } from "./domains.js";
import { forwardingSchema } from "./forwarding.js";
import { streamGuardSchema } from "./guard.js";
import { network } from "./network.js";
import {
  duration,
  flag,
  integer,
  label,
  list,
  mailAddress,
  scalar,
  section,
  table,
  text,
} from "./values.js";

/** A pattern for mail addresses. A part that is absent matches anything. */
export interface AddressPattern {
  /** The local part, in lower case. A `*` in it stands for any text. */
  readonly local?: string;
  readonly domain?: string;
  readonly subdomains?: boolean;
}

function parseAddressPattern(value: string): AddressPattern | undefined {
  const [, local, written = ""] = /^(?:(\S*)@)?([^@]+)$/.exec(value.toLowerCase()) ?? [];
  const domain = canonicalDomain(written);
  if (local === undefined) return domain === undefined ? undefined : { domain, subdomains: true };
  if (domain === undefined && written !== "*") return undefined;
  return { local: local === "*" || local === "" ? undefined : local, domain };
}

export const addressPattern = scalar(
  "an address, *@domain, news-*@domain, name@*, or a domain with its subdomains",
  parseAddressPattern,
);

const fieldName = scalar("the name of a header field, such as X-Stream", (value) =>
  /^[!-9;-~]+$/.test(value) ? value.toLowerCase() : undefined,
);

/** `{ X-Stream: news }`, `"X-Stream: news"`, or `List-Id` alone for any value. */
const headerConditions = z.preprocess(
  (given: string | Readonly<Record<string, string | readonly string[]>>) => {
    if (typeof given !== "string") return given;
    const [name = "", value = "*"] = given.split(/:(.*)/);
    return { [name]: value };
  },
  table(fieldName, list(text.transform((value) => value.trim().toLowerCase()))),
);

const mailbox = scalar(
  "one address, such as Scanner <scanner@example.com>",
  (value): Mailbox | undefined => {
    const [first, ...others] = parseAddresses(value);
    return others.length === 0 && mailAddress.safeParse(first?.address).success ? first : undefined;
  },
);

/** One address for all recipients, or a map from patterns to addresses. */
const recipientRewrites = z.preprocess(
  (given: string | Readonly<Record<string, string>>) =>
    typeof given === "string" ? { "*": given } : given,
  table(text, mailAddress).transform((rules, context) =>
    [...rules].map(([written, address]) => {
      // Here a word with no @ is a local part, as in an aliases file.
      const pattern = parseAddressPattern(written.includes("@") ? written : `${written}@*`);
      if (pattern) return { pattern, address };
      context.addIssue({
        code: "custom",
        path: [written],
        message: "must be a name, an address, *@domain or *",
      });
      return z.NEVER;
    }),
  ),
);

/** An envelope sender to match: an address pattern, or `<>` for the null sender. */
const senderPattern = scalar("an address, *@domain, name@*, a domain, or <> for bounces", (value) =>
  value === "<>" ? ("<>" as const) : parseAddressPattern(value),
);

/**
 * Gmail's Feedback-ID: up to three names of the sender's choice, then one for the sender itself.
 */
const feedbackId = scalar(
  "up to four names joined by colons, the last of 5 to 15 characters, such as news:examplecom",
  (value) => (/^(?:[\w.-]{1,64}:){0,3}[\w.-]{5,15}$/.test(value) ? value : undefined),
);

const streamFields = section({
  match: section({
    from: list(addressPattern).optional(),
    sender: list(senderPattern).optional(),
    user: list(text).optional(),
    network: list(network).optional(),
    listener: list(text).optional(),
    header: headerConditions.optional(),
  }).prefault({}),
  ...signingOverrides,
  rewrite: section({
    from: mailbox.optional(),
    sender: mailAddress.optional(),
    recipients: recipientRewrites.optional(),
  }).optional(),
  forwarding: forwardingSchema.optional(),
  guard: streamGuardSchema.optional(),
  priority: integer(-100, 100).prefault(0),
  lifetime: duration.optional(),
  suppress: flag.optional(),
  unsubscribe: flag.prefault(false),
  feedbackId: feedbackId.optional(),
  cfblAddress: mailAddress
    .refine((address) => /^[!-~]+$/.test(address), "must be in ASCII")
    .optional(),
});

const streamSchema = streamFields.transform(({ suppress, ...stream }, context) => {
  if (stream.unsubscribe && suppress === false) {
    const message =
      "cannot be false beside unsubscribe: people who unsubscribe would keep getting mail";
    context.addIssue({ code: "custom", path: ["suppress"], message });
  }
  return { ...stream, suppress: suppress ?? stream.unsubscribe };
});

export type Stream = z.output<typeof streamSchema> & { readonly name: string };

/** The streams keep the order in which they were written, and are tried in that order. */
export const streamsSchema = table(label, streamSchema)
  .transform((streams): Stream[] => [...streams].map(([name, stream]) => ({ ...stream, name })))
  .prefault({});
