import { expect, test } from "vitest";
import { classifyReply } from "../../../src/delivery/agents/classify-reply.js";
import { parseReply } from "../../../src/smtp/client/parse-reply.js";

function meaning(stage: any, line: string, relay: boolean) {
  const result = classifyReply({ stage, reply: parseReply(line)!, remote: true }, relay);
  return result.failure?.kind ?? result.kind;
}

test.each([
  ["dot", "554 5.2.2 mailbox full; STOREDRV.Submission.Exception:QuotaExceededException"],
  ["dot", "554 5.2.0 STOREDRV.Submission.Exception:OutboundSpamException"],
  ["dot", "550 5.2.253 Sender throttled due to continuous invalid license errors"],
  ["mail", "550 5.1.8 Access denied, bad outbound sender"],
  ["dot", "554 Access denied: User `x' is not authorized to perform `ses:SendRawEmail'"],
  ["dot", "554 Message rejected: Sending paused for this account."],
  ["mail", "552 5.7.0 Over quota"],
  ["mail", "550 5.7.1 Invalid credentials for relay [192.0.2.1]"],
  ["mail", "550 5.2.252 Sender throttled due to continuous send as denied errors"],
  ["rcpt", "550 5.7.1 Daily relay limit exceeded"],
  ["dot", "554 5.7.0 The limit on the number of allowed outgoing messages was exceeded"],
  ["dot", "550 5.4.6 Unusual sending activity detected"],
  ["rcpt", "550 5.7.64 TenantAttribution; Relay Access Denied"],
  ["dot", "550 5.7.501 Access denied, spam abuse detected"],
  ["dot", "550 5.7.502 Access denied, banned sender"],
  ["dot", "550 5.7.503 Access denied, banned sender"],
  ["mail", "550 5.7.0 Mail Sending denied"],
])("at %s, %s is about our account at a relay, and final from an MX", (stage, line) => {
  expect([meaning(stage, line, true), meaning(stage, line, false)]).toEqual([
    "refuses-us",
    "refused",
  ]);
});

test.each([
  "554 5.2.252 SendAsDenied; a@example.com not allowed to send as b@example.com",
  "554 5.2.0 STOREDRV.Submission.Exception:SendAsDeniedException.MapiExceptionSendAsDenied",
])("%s defers that message, and pauses no other", (line) => {
  expect(meaning("dot", line, true)).toBe("deferred");
});

test.each([
  ["mail", "553 5.7.1 <quota@example.com>: Sender address rejected", "refused"],
  ["rcpt", "450 4.7.1 <bob@throttle.example>: Greylisted", "deferred"],
  ["rcpt", "450 4.2.1 Peak SMTP relay limit exceeded for customer", "throttled"],
  ["rcpt", "552 5.2.2 The account that you tried to reach is over quota", "refused"],
  ["rcpt", "552 Quota exceeded", "refused"],
  ["dot", "552 5.3.4 Message exceeds the relay size limit", "refused"],
  ["mail", "550 5.1.8 Sender address rejected: Domain not found", "refused"],
  ["dot", "550 5.7.26 Unauthenticated mail is not accepted", "refused"],
  ["dot", "550 5.7.515 Access denied, sending domain does not meet the level", "refused"],
  ["rcpt", "450 4.2.1 This user is rate limited", "deferred"],
  ["rcpt", "450 4.7.1 Greylisted", "deferred"],
  ["mail", "432 4.3.2 Concurrent connections limit exceeded", "throttled"],
  ["mail", "421 4.4.2 Message submission rate for this client has exceeded the limit", "throttled"],
  ["mail", "421 4.7.0 [TS01] Deferred", "throttled"],
  ["rcpt", "451 4.7.500 Server busy", "throttled"],
  ["rcpt", "451 4.7.650 Try later", "throttled"],
])("at %s, %s is %s from either", (stage, line, kind) => {
  expect([meaning(stage, line, true), meaning(stage, line, false)]).toEqual([kind, kind]);
});

test.each([
  ["rcpt", "550 5.1.1 Recipient address rejected: User unknown", false],
  ["rcpt", "550 No such user here", false],
  ["rcpt", "550 Requested action not taken: mailbox unavailable", false],
  ["rcpt", "550 5.4.1 Recipient address rejected: Access denied", false],
  ["rcpt", "552 5.2.2 Over quota", false],
  ["mail", "552 Message size exceeds fixed maximum message size", false],
  ["dot", "554 5.7.1 Virus found: Eicar-Signature", false],
  ["dot", "550 5.6.0 Invalid message", false],
  ["mail", "550 5.1.1 User unknown", true],
  ["rcpt", "550 5.1.0 <ann@example.com>: Sender address rejected: User unknown", true],
  ["rcpt", "554 5.7.1 <virus@example.net>: Relay access denied", true],
  ["dot", "550 Kontingent aufgebraucht", true],
  ["dot", "554 5.7.1 Password-protected attachment", false],
  ["mail", "501 5.1.7 Bad sender address syntax", false],
  ["rcpt", "550 5.1.1 The email account that you tried to reach does not exist", false],
  ["mail", "501 Mail from address must be same as authorization user", true],
  ["mail", "501 5.7.1 Your account is suspended", true],
  ["dot", "554 5.6.0 Your account is blocked for outbound spam", true],
  ["rcpt", "550 5.1.1 Sender not allowed: account disabled", true],
  ["rcpt", "550 5.2.1 Sending mailbox is disabled", true],
  ["rcpt", "553 Sender domain not found", true],
  ["rcpt", "550 The from address does not exist", true],
  ["rcpt", "550 Invalid user or password", true],
])("a relay's refusal at %s, %s, is unclear: %s", (stage: any, line, unclear) => {
  const read = (relay) => classifyReply({ stage, reply: parseReply(line)!, remote: true }, relay);
  expect([read(true).unclear ?? false, read(false).unclear]).toEqual([unclear, undefined]);
});
