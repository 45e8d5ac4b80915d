import { errorCode } from "../base/problem.js";
import { OverLimit } from "../message/limits.js";
import { Refusal } from "../message/smtp-reply.js";

export function noRoom(): Refusal {
  return new Refusal(
    "disk-space",
    452,
    "4.3.1",
    "The relay is short of disk space. Try again later",
  );
}

/**
 * Turns any error into an SMTP refusal. It is temporary unless the message itself is known to be at
 * fault, so that the client keeps the message and tries again.
 */
export function refusalFor(error: unknown): Refusal {
  if (error instanceof Refusal) return error;
  if (error instanceof OverLimit) {
    const structural = error.limit === "mimeDepth" || error.limit === "mimeParts";
    return structural
      ? new Refusal("mime", 550, "5.6.0", error.message)
      : new Refusal("size", 552, "5.3.4", error.message);
  }
  const full = ["ENOSPC", "EDQUOT", "SQLITE_FULL"].includes(errorCode(error) ?? "");
  const refusal = full
    ? noRoom()
    : new Refusal("storage", 451, "4.3.0", "The message could not be stored. Try again later");
  refusal.cause = error;
  return refusal;
}
