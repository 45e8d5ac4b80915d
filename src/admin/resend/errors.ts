// Resend's errors, `{ statusCode, name, message }`. Applications branch on `name`.
import { z } from "zod";
import { Failure } from "../api/failure.js";
import { json } from "../api/json-response.js";
import { named } from "../api/named-schemas.js";
import type { ForeignApi } from "../api/route.js";

const STATUSES = {
  invalid_idempotency_key: 400,
  missing_api_key: 401,
  restricted_api_key: 401,
  invalid_api_key: 403,
  not_found: 404,
  method_not_allowed: 405,
  invalid_idempotent_request: 409,
  invalid_access: 422,
  invalid_attachment: 422,
  invalid_parameter: 422,
  invalid_region: 422,
  missing_required_field: 422,
  validation_error: 422,
  daily_quota_exceeded: 429,
  rate_limit_exceeded: 429,
} as const;

type ErrorName = keyof typeof STATUSES;

/** A failure that only this API has, and that therefore bears Resend's name from the start. */
export function resendFailure(name: ErrorName, message: string): Failure {
  return new Failure(STATUSES[name], name, message);
}

/** Refuses a field that asks for something that Sealpost does not do. */
export function lacking(what: string, remedy: string): Failure {
  return resendFailure("invalid_parameter", `Sealpost has no ${what}. ${remedy}`);
}

const BY_REASON: Readonly<Record<string, ErrorName>> = {
  "no-token": "missing_api_key",
  "wrong-token": "invalid_api_key",
  role: "restricted_api_key",
  "not-found": "not_found",
  method: "method_not_allowed",
  "idempotency-key": "invalid_idempotent_request",
  "bad-request": "validation_error",
  "not-scheduled": "validation_error",
  "bad-name": "validation_error",
};

function nameOf({ status, reason, message }: Failure): ErrorName | undefined {
  if (reason in STATUSES) return reason as ErrorName;
  if (message.startsWith("Missing required fields")) return "missing_required_field";
  if (status !== 429) return BY_REASON[reason];
  return message.includes(" recipients a day ") ? "daily_quota_exceeded" : "rate_limit_exceeded";
}

function respond(failure: Failure): Response {
  const known = nameOf(failure);
  const statusCode = known ? STATUSES[known] : failure.status;
  const name = known ?? (statusCode >= 500 ? "application_error" : "validation_error");
  // Our own response has the headers that go with the failure, such as Retry-After.
  const { headers } = failure.response();
  return new Response(json({ statusCode, name, message: failure.message }).body, {
    status: statusCode,
    headers,
  });
}

const LISTS = "Keep the list in your application, and send to it with /emails/batch.";

/** What Resend has and Sealpost lacks, by the path that asks for it. */
const LACKING: readonly (readonly [RegExp, string])[] = [
  [/^\/(audiences|segments|contacts|contact-properties|topics)\b/, `keeps no contacts. ${LISTS}`],
  [/^\/(broadcasts|automations|events)\b/, `has no broadcasts or automations. ${LISTS}`],
  [/^\/templates\b/, "has no templates. Render the message, and send it as html or text."],
  [/^\/(inboxes|emails\/receiving)\b/, "sends mail, and has no inboxes."],
  [/^\/emails\/[^/]+\/(attachments|share)\b/, "keeps no content once a message has been sent."],
  [/^\/(emails\/metrics|usage)\b/, "gives its counts at /api/tenants/{name}/stats."],
  [/^\/logs\b/, "keeps no log of requests. /api/trace says what became of a message."],
  [/^\/suppressions\b/, "has its suppression list at /api/suppressions."],
  [/^\/webhooks\/[^/]+\/signing-secret\b/, "cannot change a webhook. Add another, and delete it."],
];

export function noSuchRoute(path: string): Failure {
  const [, why] = LACKING.find(([pattern]) => pattern.test(path.replace(/^\/resend/, ""))) ?? [];
  const served = "serves Resend's emails, domains, api-keys and webhooks, but not this route.";
  return resendFailure("not_found", `This is a Sealpost relay, which ${why ?? served}`);
}

export const RESEND: ForeignApi = {
  prefix: "/resend",
  failure: named(
    "ResendError",
    z.object({ statusCode: z.int(), name: z.string(), message: z.string() }),
  ),
  respond,
  noSuchRoute,
};
