// How mail from other people's domains is passed on: under one fixed envelope sender, or with SRS.
import type { z } from "zod";
import type { Srs } from "../message/srs.js";
import { count, domainName, flag, integer, list, mailAddress, secret, section } from "./values.js";

const srsSchema = section({
  /** A list while the secret is being changed, with the new one first. */
  secret: list(secret).refine(
    (secrets) => secrets.length > 0 && !secrets.includes(""),
    "is empty. Make one with `openssl rand -base64 24`",
  ),
  domain: domainName.optional(),
  hashLength: integer(4, 20).default(4),
  returnsPerHour: count.default(600),
});

export interface SrsSettings extends Srs {
  readonly returnsPerHour: number;
}

export const forwardingSchema = section({
  domain: domainName,
  sender: mailAddress.optional(),
  srs: srsSchema.optional(),
  rewriteFrom: flag.prefault(false),
}).transform(({ srs: given, ...forwarding }, context) => {
  const { domain, sender, rewriteFrom } = forwarding;
  const complain = (message: string): void =>
    context.addIssue({ code: "custom", path: ["sender"], message });
  if (sender === undefined && !given) {
    complain("is missing. Name the address that gets the bounces, or set srs in its place");
  } else if (sender === undefined && rewriteFrom) {
    complain("is missing. rewriteFrom needs it, as the address to put in From");
  } else if (sender !== undefined && given && !rewriteFrom) {
    complain("has no use beside srs, which makes the envelope sender. Remove one of them");
  }
  const srs: SrsSettings | undefined = given && {
    domain: given.domain ?? domain,
    secrets: given.secret,
    hashLength: given.hashLength,
    returnsPerHour: given.returnsPerHour,
  };
  return { ...forwarding, ...(srs && { srs }) };
});

export type ForwardingSettings = z.output<typeof forwardingSchema>;

interface Forwards {
  readonly forwarding?: ForwardingSettings | undefined;
}

/** Every `srs` section of the settings: the top level's, and then those of the streams. */
export function srsSchemes(
  settings: Forwards & { readonly streams: readonly Forwards[] },
): SrsSettings[] {
  return [settings, ...settings.streams].flatMap(({ forwarding }) => forwarding?.srs ?? []);
}

/** Warns if SRS is on and this relay has no listener for the bounces. Another relay may have one. */
export function srsWarnings(
  settings: Parameters<typeof srsSchemes>[0] & { readonly feedback: { readonly listen?: unknown } },
): string[] {
  const [srs] = srsSchemes(settings);
  if (!srs || settings.feedback.listen) return [];
  return [
    `Later bounces of forwarded mail go to SRS addresses at ${srs.domain}, and this relay cannot ` +
      "take them. Set feedback.listen, and point that domain's MX at it.",
  ];
}
