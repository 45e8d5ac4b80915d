// Recognises what a 5xx reply is about from its codes and words. The lists need not be complete. If
// an upstream's refusal matches none, the scheduler decides by watching what happens to other mail
// (scheduler/unclear-refusals.ts).
import type { SmtpReply } from "../../message/smtp-reply.js";
import type { StageReply } from "../../smtp/client/transaction.js";

/**
 * A reply's text without the addresses that it quotes, so that quota@example.com is not read as
 * "quota".
 */
export function ownWords({ text }: SmtpReply): string {
  return text.replace(/\S+/g, (word) => (word.includes("@") ? "" : word));
}

const ACCOUNT_STATUS = [
  /^5\.2\.25[1-5]$/, // Microsoft 365: the sender is throttled for its errors
  /^5\.1\.90$|^5\.7\.23[23]$/, // Microsoft 365: a mailbox's or a tenant's daily limit
  /^5\.7\.(?:57|705|708|750)$/, // Microsoft 365: not logged in; the tenant is blocked
  /^5\.7\.(?:64|50[1-3])$/, // Microsoft 365: no connector matches us; the sender is banned
  /^5\.4\.5$/, // Google: the daily limit
];
const ACCOUNT_WORDS = [
  /STOREDRV\.Submission\.Exception:\w*Quota|bad outbound sender/i, // Microsoft 365
  /^Access denied: User|sending (?:is )?(?:paused|suspended)/i, // Amazon SES
  /invalid credentials for relay|mail sending denied/i, // Google
  /number of allowed outgoing messages/i, // Plesk
  /unusual sending activity/i, // Zoho
  /\b(?:sending|submission|relay|daily|hourly|monthly) (?:\w+ ){0,2}(?:quota|limit)/i,
  /authentication (?:is )?required/i,
];

/** Whether a relay's 5xx is about our account there, so that any message would have got it. */
export function isAboutAccount({ reply, stage }: StageReply): boolean {
  const { code, status } = reply;
  const text = ownWords(reply);
  if (code === 554 && status === "5.2.0") return true;
  if (ACCOUNT_STATUS.some((pattern) => pattern.test(status))) return true;
  // A size limit is about the message, and a 5.2.x quota at RCPT is about the recipient.
  if (SIZE_STATUS.test(status)) return false;
  if (stage === "rcpt" && status.startsWith("5.2.")) return false;
  if (stage === "mail" && /quota/i.test(text)) return true;
  return ACCOUNT_WORDS.some((words) => words.test(text));
}

/**
 * Whether the account may not use this From address. Microsoft 365 gives this the same codes as a
 * blocked account, although mail from other authors would be accepted.
 */
export function isAboutAuthor({ text }: SmtpReply): boolean {
  return text.includes("SendAsDenied");
}

// RFC 3463 §3.2 to §3.7, and RFC 7505 §4.1.
const SIZE_STATUS = /^5\.(?:3\.4|2\.3)$/;
const CONTENT_STATUS = /^5\.6\.\d+$/;
const ADDRESS_STATUS = /^5\.1\.(?:[1-46]|10)$/;
const MAILBOX_STATUS = /^5\.2\.[124]$/;

const SIZE_WORDS = /too (?:large|big)|\bsize (?:\w+ ){0,2}(?:exceed|limit)|exceeds .{0,30}\bsize/i;
const CONTENT_WORDS = [
  /\b(?:virus|malware|infected|attachment)/i,
  /message content|content (?:rejected|presents)|spam message rejected/i,
  /(?:duplicate|illegal|invalid|malformed|missing) (?:\S+ )?header|line too long|too many hops/i,
];
const RECIPIENT_WORDS = [
  /\b(?:no such|unknown|invalid|illegal|bad|unroute?able) (?:user|recipient|mailbox|address)/i,
  /\b(?:user|recipient|mailbox|address|domain) (?:is |was )?(?:unknown|not found)/i,
  /\b(?:does not|doesn't) exist|user not local|no mailbox/i,
  /\bmailbox (?:is )?(?:unavailable|full|disabled)/i,
];

/** Words that point at our side of the exchange, whichever code they come with. */
const OUR_SIDE =
  /\byour (?:account|domain|plan|server|ip)\b|password(?!.protected)|authori[sz]ation user/i;
const SENDER_WORDS = /\bsender\b|\bsending\b|mail from|\bfrom:? (?:address|domain)/i;

/** Whether a 5xx is clearly about this recipient or this message, so that other mail would go. */
export function isAboutMail({ reply, stage }: StageReply): boolean {
  const { code, status } = reply;
  const text = ownWords(reply);
  if (SIZE_STATUS.test(status) || SIZE_WORDS.test(text)) return true;
  // Servers reuse the codes and phrases below for a blocked account. Doubt only delays one bounce,
  // whereas a wrong yes bounces the whole queue.
  if (OUR_SIDE.test(text)) return false;
  if (CONTENT_STATUS.test(status)) return true;
  // RFC 5321 §4.2.2: 501 is a syntax error in the address that this command carried.
  if (code === 501 && (stage === "mail" || stage === "rcpt")) return true;
  // At MAIL the server has seen no recipient, so an "unknown user" there is our own account.
  if (stage === "mail") return false;
  if (stage === "dot" && CONTENT_WORDS.some((words) => words.test(text))) return true;
  // Postfix and Exim report a refused sender only at RCPT, so it is not about the recipient.
  if (SENDER_WORDS.test(text)) return false;
  if (ADDRESS_STATUS.test(status) || (stage === "rcpt" && MAILBOX_STATUS.test(status))) return true;
  // Yahoo says this as late as the final dot.
  if (/user doesn't have an? \S+ account/i.test(text)) return true;
  if (stage !== "rcpt") return false;
  // Microsoft 365 answers this for an address that its directory lacks.
  if (status === "5.4.1" && /recipient address rejected/i.test(text)) return true;
  return RECIPIENT_WORDS.some((words) => words.test(text));
}
