// Resend's emails are our submissions. An email's id is the submission's queue id, as a UUID.
import { setImmediate } from "node:timers/promises";
import { z } from "zod";
import { queueIdOf, uuidOf } from "../../store/queue/queue-uuid.js";
import type { Composition } from "../api/compose.js";
import { Failure, failureFor } from "../api/failure.js";
import { readJson } from "../api/request-body.js";
import type { Call, Route } from "../api/route.js";
import { MOST_IN_BATCH, Sending } from "../api/sending.js";
import type { SubmitParts } from "../api/submit-route.js";
import { compositionOf, timeOf } from "./composition.js";
import { noSuchRoute, resendFailure } from "./errors.js";
import { badCursor, listOf, listQuery, pageAskedFor } from "./lists.js";
import { resendRoute } from "./route.js";
import { listedEmail, wholeEmail } from "./sent-email.js";

const IDEMPOTENCY = {
  "Idempotency-Key": "For a day, the same request again gets the first answer",
};

// Some of Resend's clients repeat the id in the body.
const newTime = z.strictObject({ scheduled_at: z.string(), id: z.string().optional() });

export function resendEmailRoutes(parts: SubmitParts): Route[] {
  const sending = new Sending(parts);
  return [...sendRoutes(sending, parts), ...sentRoutes(sending, parts)];
}

function sendRoutes(sending: Sending, { snapshot, clock }: SubmitParts): Route[] {
  /** A repeat is known by its bytes, since "in 2 hours" means another time whenever it is read. */
  async function read({ connection, body }: Call): Promise<{ request: Buffer; sent: unknown }> {
    const request = await body.gather(body.chunks(snapshot().settings.limits.messageSize));
    const key = connection.incoming.headersDistinct["idempotency-key"]?.join();
    if (key === undefined || /^[ -~]{1,256}$/.test(key)) {
      return { request, sent: readJson(request) };
    }
    const fault = "Idempotency-Key must be 1 to 256 ASCII characters, such as a UUID.";
    throw resendFailure("invalid_idempotency_key", fault);
  }

  async function sendBatch(call: Call): Promise<object> {
    const { request, sent } = await read(call);
    const partial = isPermissive(call);
    if (!Array.isArray(sent) || sent.length === 0 || sent.length > MOST_IN_BATCH) {
      throw resendFailure("validation_error", `Send a list of 1 to ${MOST_IN_BATCH} emails.`);
    }
    const errors: { index: number; message: string }[] = [];
    const readable = new Map<number, Composition>();
    for (const [index, email] of sent.entries()) {
      await setImmediate();
      try {
        readable.set(index, compositionOf(email, clock.now()));
      } catch (error) {
        const failure = failureFor(error);
        if (!failure) throw error;
        const { status, reason, message } = failure;
        if (!partial) throw new Failure(status, reason, `${message} (in emails[${index}])`);
        errors.push({ index, message });
      }
    }
    const { messages } =
      readable.size === 0
        ? { messages: [] }
        : await sending.batch(call, [...readable.values()], { partial, request });
    const data: { id: string }[] = [];
    for (const [at, index] of [...readable.keys()].entries()) {
      const result = messages[at];
      if (result && "queueId" in result) data.push({ id: uuidOf(result.queueId) });
      else if (result) errors.push({ index, message: result.error });
    }
    return partial ? { data, errors: errors.sort((a, b) => a.index - b.index) } : { data };
  }

  return [
    resendRoute("SendEmail", "POST /emails", "submit", {
      summary: "Sign an email and queue it, or schedule it. 200 means that it is stored",
      headers: IDEMPOTENCY,
      async handle(call) {
        const { request, sent } = await read(call);
        const { queueId } = await sending.send(call, compositionOf(sent, clock.now()), { request });
        return { id: uuidOf(queueId) };
      },
    }),
    resendRoute("SendBatch", "POST /emails/batch", "submit", {
      summary: `Queue up to ${MOST_IN_BATCH} emails together`,
      headers: { ...IDEMPOTENCY, "x-batch-validation": "strict, or permissive" },
      handle: sendBatch,
    }),
  ];
}

function isPermissive({ connection }: Call): boolean {
  const mode = connection.incoming.headers["x-batch-validation"] ?? "strict";
  if (mode === "strict" || mode === "permissive") return mode === "permissive";
  throw resendFailure("validation_error", "x-batch-validation must be strict or permissive.");
}

function sentRoutes(sending: Sending, { clock }: SubmitParts): Route[] {
  return [
    resendRoute("ListEmails", "GET /emails", "tenant", {
      summary: "List emails, the newest first",
      query: listQuery,
      async handle(call) {
        const { limit = 20, after, before } = pageAskedFor(call);
        const page = { limit, after: cursorOf(after), before: cursorOf(before) };
        const { messages, next } = await sending.list(call, page);
        return listOf(messages.map(listedEmail), next !== undefined);
      },
    }),
    resendRoute("GetEmail", "GET /emails/{id}", "tenant", {
      summary: "What became of an email. Its content is not kept",
      handle: async (call) => wholeEmail(await onEmail(call, (id) => sending.get(call, id))),
    }),
    resendRoute("UpdateEmail", "PATCH /emails/{id}", "any", {
      summary: "Give a scheduled email another time",
      async handle(call) {
        const sendAt = timeOf((await call.body.json(newTime)).scheduled_at, clock.now());
        const { id } = await onEmail(call, (one) => sending.reschedule(call, one, sendAt));
        return { object: "email", id: uuidOf(id) };
      },
    }),
    resendRoute("CancelEmail", "POST /emails/{id}/cancel", "any", {
      summary: "Cancel a scheduled email",
      async handle(call) {
        const { id } = await onEmail(call, (one) => sending.cancel(call, one));
        return { object: "email", id: uuidOf(id) };
      },
    }),
  ];
}

function cursorOf(uuid: string | undefined): string | undefined {
  if (uuid === undefined) return undefined;
  const queueId = queueIdOf(uuid);
  if (queueId === undefined) throw badCursor();
  return queueId;
}

/** Runs work on the email in the path. A failure names it by the id that the caller knows. */
async function onEmail<T>({ path }: Call, work: (queueId: string) => Promise<T>): Promise<T> {
  const { id = "" } = path;
  // These are routes of Resend's, which have the form of an email's path.
  if (id === "receiving" || id === "metrics") throw noSuchRoute(`/emails/${id}`);
  const queueId = queueIdOf(id);
  if (queueId === undefined) throw resendFailure("not_found", "There is no email with that id.");
  return work(queueId).catch((error: unknown) => {
    if (!(error instanceof Failure)) throw error;
    throw new Failure(error.status, error.reason, error.message.replace(queueId, id));
  });
}
