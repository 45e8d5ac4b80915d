import { z } from "zod";
import { fromResendEvents, RESEND_EVENTS } from "./resend-events.js";
import { choice, label, list, path, secret, section, table } from "./values.js";

export const WEBHOOK_EVENTS = [
  "delivered",
  "deferred",
  "bounced",
  "complained",
  "unsubscribed",
  "suppressed",
] as const;

/** Events of stored domains. An endpoint gets only those that it lists. */
export const DOMAIN_EVENTS = [
  "domain.created",
  "domain.verified",
  "domain.failing",
  "domain.recovered",
  "domain.lost",
  "domain.rotating",
  "domain.rotated",
  "domain.deleted",
] as const;

export type DomainEvent = (typeof DOMAIN_EVENTS)[number];

/** Only the operator's endpoints may list these. */
export const ALERT_EVENTS = ["alert.raised", "alert.cleared"] as const;

/** What a tenant's endpoint may list. */
export const TENANT_EVENTS = [
  ...WEBHOOK_EVENTS,
  "accepted",
  "tenant.suspended",
  "tenant.resumed",
  ...DOMAIN_EVENTS,
] as const;

export type WebhookEvent = (typeof WEBHOOK_EVENTS)[number];

export const WEBHOOK_FORMATS = ["sealpost", "resend"] as const;

export type WebhookFormat = (typeof WEBHOOK_FORMATS)[number];

/** A URL may hold a password or a token, so no error shows it. */
const url = secret.transform((value, context) => {
  const parsed = URL.canParse(value) ? new URL(value) : undefined;
  if (parsed?.protocol === "https:" || parsed?.protocol === "http:") return parsed.href;
  context.addIssue("must be a URL that starts with https:// or http://");
  return z.NEVER;
});

/** Standard Webhooks: 24 to 64 random bytes in base64, usually after `whsec_`. */
const signingKey = secret.transform((value, context) => {
  const [, encoded = ""] = /^(?:whsec_)?([A-Za-z\d+/]+={0,2})$/.exec(value.trim()) ?? [];
  const key = Buffer.from(encoded, "base64");
  if (key.length >= 24 && key.length <= 64) return key;
  context.addIssue(
    'must be 24 to 64 random bytes in base64. Make one with: echo "whsec_$(openssl rand -base64 32)"',
  );
  return z.NEVER;
});

const OUR_EVENTS: readonly string[] = [...TENANT_EVENTS, ...ALERT_EVENTS];
const RESEND_EMAIL_EVENTS = RESEND_EVENTS.filter((name) => name.startsWith("email."));

/** `events` is written in the names of the endpoint's format, and is read into ours. */
const endpointSchema = section({
  url,
  secret: list(signingKey).refine((keys) => keys.length > 0, "must hold at least one secret"),
  format: choice(...WEBHOOK_FORMATS).optional(),
  events: list(choice(...new Set([...OUR_EVENTS, ...RESEND_EVENTS]))).optional(),
  streams: list(label).optional(),
  ca: path.optional(),
}).transform((endpoint, context) => {
  const isResend = endpoint.format === "resend";
  const names: readonly string[] = isResend ? RESEND_EVENTS : OUR_EVENTS;
  const listed: readonly string[] =
    endpoint.events ?? (isResend ? RESEND_EMAIL_EVENTS : WEBHOOK_EVENTS);
  for (const name of listed.filter((one) => !names.includes(one))) {
    const message = isResend
      ? `has ${name}, but with format: resend the choices are ${names.join(", ")}`
      : `has ${name}, which needs format: resend`;
    context.addIssue({ code: "custom", path: ["events"], message });
  }
  return { ...endpoint, events: isResend ? fromResendEvents(listed) : listed };
});

export type WebhookEndpoint = z.output<typeof endpointSchema> & {
  readonly name: string;
  /** Which IP addresses a tenant's endpoint may have. The operator's may have any. */
  readonly mayReach?: (address: string) => boolean;
};

export const webhooksSchema = table(label, endpointSchema)
  .transform((all): WebhookEndpoint[] => [...all].map(([name, one]) => ({ ...one, name })))
  .prefault({});
