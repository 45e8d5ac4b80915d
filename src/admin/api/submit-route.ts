// Submission by HTTP. The message takes the same path as mail from SMTP, and the token's rights are
// checked as an SMTP user's would be.
import { z } from "zod";
import type { Clock } from "../../base/clock.js";
import { causeOf } from "../../base/problem.js";
import { API_LISTENER } from "../../config/admin.js";
import { OverLimit } from "../../message/limits.js";
import { formatReply, Refusal } from "../../message/smtp-reply.js";
import type { GuardedSnapshot } from "../../signing/guarded-snapshot.js";
import type { Submitter } from "../../signing/submitter.js";
import type { NewMessage } from "../../store/queue/records.js";
import type { Store } from "../../store/store.js";
import { refusalFor } from "../../submission/refusals.js";
import type { SubmissionService } from "../../submission/submission.js";
import { refusedMailOf } from "../../submission/submission.js";
import { checkQuery } from "./check-input.js";
import { compose, compositionSchema, sentComposition } from "./compose.js";
import { readRawSubmission, type HttpSubmission } from "./envelope.js";
import { Failure } from "./failure.js";
import { idempotencyOf } from "./idempotency.js";
import { json } from "./json-response.js";
import { named } from "./named-schemas.js";
import { parseJson } from "./request-body.js";
import type { Call, Route } from "./route.js";
import { readSendAt, sendAtSchema } from "./send-at.js";
import { signatureSchema, time } from "./shared-schemas.js";

export interface SubmitParts {
  readonly snapshot: () => GuardedSnapshot;
  readonly submissions: SubmissionService;
  readonly store: Pick<Store, "state" | "access" | "act">;
  readonly clock: Clock;
}

const RAW = "message/rfc822";
const JSON_TYPE = "application/json";

const envelopeQuery = z.strictObject({
  to: z
    .array(z.string())
    .optional()
    .describe("For raw MIME: once for each recipient. By default, all in To, Cc and Bcc"),
  envelopeSender: z.string().optional().describe("For raw MIME: by default, the From address"),
  sendAt: sendAtSchema.optional(),
});

export const receiptSchema = named(
  "Receipt",
  z.object({
    queueId: z.string(),
    messageId: z.string(),
    signatures: z
      .array(signatureSchema)
      .describe("Empty where it leaves unsigned, or is scheduled"),
    sendAt: time.optional().describe("Present if it is scheduled"),
    recipients: z.array(
      z.object({
        address: z.string(),
        state: z.enum(["queued", "held", "suppressed"]),
        queueId: z.string().describe("Differs from the first if this recipient has its own copy"),
      }),
    ),
  }),
);

export type Receipt = z.output<typeof receiptSchema>;

/** What the routes that submit mail have in common. */
export const SUBMIT_TERMS = {
  access: "submit",
  headers: { "Idempotency-Key": "For a day, the same request again gets the first answer" },
  status: 202,
  fails: {
    403: "The token has the other role, or may not use that From domain or envelope sender",
    413: "The message is over limits.messageSize",
    422: "The message is refused for good, or its Idempotency-Key was used for another",
    429: "Over the token's recipients an hour, or too many wrong tokens",
    503: "It cannot be signed or stored just now. Try again later",
  },
} as const;

export function submitRoute(parts: SubmitParts): Route {
  return {
    id: "submit",
    method: "POST",
    path: "/api/messages",
    summary: "Sign a message and queue it. 202 means that it is stored",
    ...SUBMIT_TERMS,
    query: envelopeQuery,
    takes: { [JSON_TYPE]: compositionSchema, [RAW]: null },
    gives: receiptSchema,
    fails: { ...SUBMIT_TERMS.fails, 415: "The body is neither JSON nor message/rfc822" },
    handle: (call) =>
      submit(call, parts).catch(async (error: unknown) => {
        const overSize = error instanceof Refusal && error.reason === "size";
        if (!overSize) await call.body.discard(parts.snapshot().settings.limits.messageSize);
        throw error;
      }),
  };
}

async function submit(call: Call, parts: SubmitParts): Promise<unknown> {
  const { submissions, snapshot, store } = parts;
  const { limits } = snapshot().settings;
  const { body } = call;
  const given = checkTerms(call);
  const submitter = submitterOf(call);
  const noting = refusalsNoted(submissions, submitter);

  const once = idempotencyOf(call, store.state, [body.mediaType, given]);
  const sent = await noting(() =>
    body.chunks(limits.messageSize, () => refusalFor(new OverLimit("messageSize", limits))),
  );
  const chunks = once?.watch(sent) ?? sent;
  const replay = async (): Promise<Response | undefined> => {
    const answer = await noting(() => once?.earlierAnswer(chunks));
    return answer ? json(answer, 202, { "Idempotent-Replayed": "true" }) : undefined;
  };
  // Look for an earlier response before applying any limit, so that a message which is already
  // stored is never reported as refused.
  const earlier = await replay();
  if (earlier) return earlier;

  await submissions.checkRoom(body.declaredSize, submitter);
  const submission = await noting(async (): Promise<HttpSubmission> => {
    if (body.mediaType === RAW) {
      const sendAt =
        given.sendAt === undefined ? undefined : readSendAt(given.sendAt, parts.clock.now());
      return { ...(await readRawSubmission(chunks, given, limits)), sendAt };
    }
    const composition = parseJson(sentComposition, await body.gather(chunks));
    return compose(composition, limits.recipients, parts.clock.now());
  });
  await submissions.admitRecipients(
    submitter,
    submission.envelope.recipients.length,
    refusedMailOf(submission.envelope),
  );
  const { messages } = await submissions.submit({
    ...submission,
    submitter,
    once: once && ((copies) => once.once(receiptFor(copies))),
  });
  if (messages.length > 0) return receiptFor(messages);
  // Nothing was stored, because a concurrent request with the same key was committed first.
  const twin = await replay();
  if (!twin) throw new Error("The Idempotency-Key was taken, and has since expired");
  return twin;
}

function checkTerms({ body, query }: Call): z.output<typeof envelopeQuery> {
  if (body.mediaType === RAW) return checkQuery(envelopeQuery, query);
  if (body.mediaType === JSON_TYPE) return checkQuery(z.strictObject({}), query);
  const text = `Set Content-Type to ${JSON_TYPE}, or to ${RAW} for raw MIME.`;
  throw new Failure(415, "media-type", text);
}

export function submitterOf({ holder, connection }: Call): Submitter {
  if (!holder) throw new Error("The route was reached without a token");
  return {
    address: connection.client,
    listener: API_LISTENER,
    protocol: connection.secure ? "HTTPS" : "HTTP",
    ...holder.rights,
  };
}

/** Logs and counts refusals that happen before `SubmissionService`, which records its own. */
export function refusalsNoted(
  submissions: SubmissionService,
  { address, user, tenant }: Submitter,
): <T>(step: () => T | Promise<T>) => Promise<T> {
  return async (step) => {
    try {
      return await step();
    } catch (thrown) {
      const error = thrown instanceof OverLimit ? refusalFor(thrown) : thrown;
      if (error instanceof Refusal) {
        const cause = error.cause === undefined ? undefined : causeOf(error.cause);
        const reply = formatReply(error.reply);
        submissions.noteRefusal(error.reason, { client: address, user, reply, cause }, { tenant });
      }
      throw error;
    }
  };
}

export function receiptFor(copies: readonly NewMessage[]): Receipt {
  const [first] = copies;
  return {
    queueId: first?.id ?? "",
    messageId: first?.messageId ?? "",
    signatures: [...(first?.signatures ?? [])],
    sendAt: first?.sendAt === undefined ? undefined : new Date(first.sendAt).toISOString(),
    recipients: copies.flatMap(({ id, recipients }) =>
      recipients.map(({ address, state }) => ({ address, state, queueId: id })),
    ),
  };
}
