// Applies the operator's rules (`upstream.replies`) to a reply.
import { createContext, Script, type Context } from "node:vm";
import type { ReplyRule } from "../../config/reply-rules.js";
import { formatReply, type SmtpReply } from "../../message/smtp-reply.js";

/**
 * The time allowed for matching, in milliseconds. A careless pattern can backtrack for hours, which
 * would freeze the relay.
 */
const TIME_LIMIT = 250;

const CALL = new Script("task()");
let context: Context | undefined;

/** The action of the first rule that matches. If matching takes too long, the mail is deferred. */
export function actionFor(
  reply: SmtpReply,
  rules: readonly ReplyRule[],
): ReplyRule["action"] | undefined {
  if (rules.length === 0) return undefined;
  // We add a status such as 5.0.0 to a reply that has none, so a pattern may be written without it.
  const forms = [formatReply(reply), `${reply.code} ${reply.text}`];
  let found: ReplyRule | undefined;
  context ??= createContext();
  context["task"] = (): void => {
    found = rules.find(({ match }) => forms.some((form) => match.test(form)));
  };
  try {
    CALL.runInContext(context, { timeout: TIME_LIMIT });
    return found?.action;
  } catch {
    return "defer";
  }
}
