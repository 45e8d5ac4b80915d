// Decides what a server's reply is about: this recipient, this message, or the whole destination.
// That determines whether mail is bounced, deferred, or tried at another server.
import type { ReplyRule } from "../../config/reply-rules.js";
import type { SmtpReply } from "../../message/smtp-reply.js";
import type { StageReply } from "../../smtp/client/transaction.js";
import type { DestinationFailure, RecipientResult } from "./agent.js";
import { isAboutAccount, isAboutAuthor, isAboutMail, ownWords } from "./refusal-wording.js";
import { actionFor } from "./reply-rules.js";

const THROTTLING_STATUS = /^4\.7\.(?:28|[5-8]\d\d)$/; // Gmail; Microsoft
const THROTTLING_WORDS = [
  /\[TSS?\d+\]/, // Yahoo
  /throttl|rate.?limit|(?:sending|submission|unusual) rate|slow down/i,
  /too many (?:concurrent |simultaneous )?(?:smtp )?connections|too much mail/i,
  /(?:connections?|thread) limit exceeded/i,
];

export function isThrottling(reply: SmtpReply): boolean {
  const { code, status } = reply;
  if (code < 400 || code >= 500) return false;
  const text = ownWords(reply);
  // A 4.2.x status is about one mailbox, even if it mentions a rate. The exception is Google's
  // relay service, which uses it for the account's limit.
  if (status.startsWith("4.2.")) return /relay limit exceeded/i.test(text);
  return THROTTLING_STATUS.test(status) || THROTTLING_WORDS.some((words) => words.test(text));
}

/**
 * Whether RCPT failed only because the transaction has too many recipients. The code is 452, or 552
 * on older servers (RFC 5321 §4.5.3.1.10).
 */
export function isTooManyRecipients({ stage, reply: { code, status, text } }: StageReply): boolean {
  if (stage !== "rcpt" || (code !== 452 && code !== 552)) return false;
  return status.endsWith(".5.3") || /too many rec|too many rcpt|recipients? limit/i.test(text);
}

function failureIn(answer: StageReply, relay: boolean): DestinationFailure["kind"] | undefined {
  const { stage, reply, remote } = answer;
  // A connection lost at MAIL means that the server is down. If it is lost later, this one message
  // may be the cause.
  if (!remote) return stage === "mail" ? "down" : undefined;
  if (isThrottling(reply)) return "throttled";
  if (reply.code === 421) return "down";
  // 530 means that the server requires TLS or a login (RFC 3207 §4, RFC 4954 §6).
  if (reply.code === 530 && (relay || stage === "mail")) return "refuses-us";
  return relay && reply.code >= 500 && isAboutAccount(answer) ? "refuses-us" : undefined;
}

export function classifyReply(
  answer: StageReply,
  relay: boolean,
  rules: readonly ReplyRule[] = [],
): RecipientResult {
  const { stage, reply, remote } = answer;
  if (reply.code < 300) return { kind: "accepted", reply, remote };
  const deferred = { kind: "deferred", reply, remote } as const;
  if (isTooManyRecipients(answer)) return deferred;
  const refused = { kind: "refused", reply, remote, stage } as const;
  const action = remote ? actionFor(reply, rules) : undefined;
  if (action === "bounce") return refused;
  if (action === "defer") return deferred;
  if (!action && relay && remote && isAboutAuthor(reply)) {
    return { ...deferred, tryElsewhere: true };
  }
  const kind = action === "pause" ? "refuses-us" : failureIn(answer, relay);
  if (kind) {
    // When a receiver throttles us, its other MX hosts will too, so they are not tried.
    const tryElsewhere = relay || kind !== "throttled";
    const result = kind === "refuses-us" ? { ...deferred, stage } : deferred;
    return { ...result, failure: { kind, reply }, tryElsewhere };
  }
  if (reply.code >= 500) {
    const unclear = relay && remote && !isAboutMail(answer);
    return unclear ? { ...refused, unclear } : refused;
  }
  const serversFault = stage === "mail" || stage === "data" || (stage === "dot" && remote);
  return { ...deferred, tryElsewhere: serversFault };
}
