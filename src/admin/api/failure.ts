// Turns each way that a request can fail into an HTTP status and a JSON body.
import { z } from "zod";
import { SECOND } from "../../base/clock.js";
import { Problem } from "../../base/problem.js";
import { TenantProblem } from "../../directory/tenants/tenant-problem.js";
import { Refusal, type SmtpReply } from "../../message/smtp-reply.js";
import { json } from "./json-response.js";
import { named } from "./named-schemas.js";

export const replySchema = named(
  "SmtpReply",
  z.object({
    code: z.int(),
    status: z.string().describe("The enhanced status code, such as 5.7.1"),
    text: z.string(),
  }),
);

export const failureSchema = named(
  "Failure",
  z.object({
    error: z.string().describe("What is wrong, for people"),
    reason: z.string().describe("A fixed word, for programs"),
    reply: replySchema.optional().describe("For refused mail: what SMTP would have answered"),
  }),
);

interface Extras {
  readonly headers?: Readonly<Record<string, string>>;
  readonly reply?: SmtpReply;
}

export class Failure extends Error {
  override name = "Failure";
  readonly status: number;
  readonly reason: string;
  readonly #extras: Extras;

  constructor(status: number, reason: string, message: string, extras: Extras = {}) {
    super(message);
    this.status = status;
    this.reason = reason;
    this.#extras = extras;
  }

  response(): Response {
    const { headers, reply } = this.#extras;
    return json({ error: this.message, reason: this.reason, reply }, this.status, headers);
  }
}

export function retryAfter(wait: number): Extras {
  return { headers: { "Retry-After": String(Math.ceil(wait / SECOND)) } };
}

/** HTTP statuses by reason for refusal. Any other is 503 if temporary, and 422 if permanent. */
const STATUSES: Readonly<Record<string, number>> = {
  "client-left": 400,
  "from-domain": 403,
  sender: 403,
  "unknown-domain": 403,
  size: 413,
  // An SMTP client would send to the remaining recipients in another transaction. An HTTP client
  // would only repeat the same request, so the status is a permanent one.
  recipients: 422,
  "recipient-rate": 429,
};

/** The response for an error. Undefined for an internal error, whose cause goes only to the log. */
export function failureFor(error: unknown): Failure | undefined {
  if (error instanceof Failure) return error;
  if (error instanceof TenantProblem) {
    return new Failure(error.reason === "conflict" ? 409 : 404, error.reason, error.message);
  }
  if (error instanceof Problem) return new Failure(400, "bad-request", error.message);
  if (!(error instanceof Refusal)) return undefined;
  const { reason, reply } = error;
  const status = STATUSES[reason] ?? (reply.code < 500 ? 503 : 422);
  const again = status === 429 || status === 503 ? retryAfter(60 * SECOND) : {};
  return new Failure(status, reason, reply.text, { ...again, reply });
}
