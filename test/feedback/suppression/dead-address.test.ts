import { expect, test } from "vitest";
import { isDeadAddress } from "../../../src/feedback/suppression/dead-address.js";
import { parseReply } from "../../../src/smtp/client/parse-reply.js";

test.for([
  "550 5.1.1 The email account that you tried to reach does not exist. https://help.test/policy",
  "550 5.1.1 <spam-desk@example.net>: Recipient address rejected: User unknown in relay recipient table",
  "550 5.1.10 RESOLVER.ADR.RecipientNotFound; Recipient not found by SMTP address lookup",
  "550 5.4.1 Recipient address rejected: Access denied. AS(201806281)",
  "554 delivery error: dd This user doesn't have a yahoo.com account (x@yahoo.com) [0]",
  "552 1 Requested mail action aborted, mailbox not found",
  "550 No such user here",
  "553 5.3.0 <x@example.net>... User unknown",
  "556 5.1.10 The domain example.net takes no mail: it has a null MX",
])("says that the address does not exist: %s", (line) => {
  expect(isDeadAddress(parseReply(line))).toBe(true);
});

test.for([
  "552 5.2.2 Mailbox full",
  "550 5.1.1 Mailbox is over quota",
  "550 5.2.1 The email account that you tried to reach is disabled",
  "554 30 Sorry, your message cannot be delivered. This mailbox is disabled (554.30)",
  "550 Requested action not taken: mailbox unavailable",
  "550 5.7.1 Recipient address rejected: Access denied",
  "550 5.7.1 Unknown user, or you are listed as a source of spam",
  "550 5.1.1 Your IP is on our blocklist",
  "550 5.4.1 Relay Access Denied",
  "421 4.7.28 Unusual rate of mail",
  "450 4.1.1 User unknown",
  "451 4.4.7 Gave up after 5d. The last attempt ended: 550 5.1.1 User unknown",
  "553 5.6.7 The next hop takes no such address",
  "554 5.6.3 The next hop takes no 8-bit mail",
  "550 5.1.0 <ann@example.com>: Sender address rejected: User unknown in virtual mailbox table",
  "550 5.1.1 <ann@example.com>: Sender address rejected: User unknown",
  "501 5.1.7 Invalid address",
  "550 5.1.8 Access denied, bad outbound sender",
  "550 5.1.90 You have reached your daily limit",
  "554 5.2.0 STOREDRV.Submission.Exception:MapiExceptionNotFound; mailbox not found",
  "554 5.2.252 SendAsDenied; user not found",
  "535 5.7.8 Unknown user",
  "554 Message rejected: Email address is not verified",
])("says nothing against the address: %s", (line) => {
  expect(isDeadAddress(parseReply(line))).toBe(false);
});

test("a report with a vague status goes by the code in the reply that it quotes", () => {
  expect(isDeadAddress({ status: "5.0.0", text: "smtp; 550 5.1.1 Nein" })).toBe(true);
  expect(isDeadAddress({ status: "5.0.0", text: "smtp; 450 4.1.1 User unknown" })).toBe(false);
  expect(isDeadAddress({ status: "5.0.0", text: "smtp; 450 User unknown" })).toBe(false);
  expect(isDeadAddress({ status: "5.0.0", text: "host 10.5.1.1 said no" })).toBe(false);
});

const CISCO = "5.1.0 - Unknown address error";
const MICROSOFT = "550 5.1.351 Remote server returned unknown recipient or mailbox unavailable ->";

test.for([
  [true, "5.0.0", `${CISCO} 550-'5.1.1 <bob@example.net>... Nein' (delivery attempts: 0)`],
  [true, "5.1.0", `${CISCO} 550-'No such user here' (delivery attempts: 0)`],
  [true, "5.0.0", `${CISCO} 550-"5.4.1 Recipient address rejected: Access denied"`],
  [true, "5.3.0", "5.3.0 - Other mail system problem 550-'5.1.1 Nein'"],
  [true, "5.1.351", `${MICROSOFT} 550 : User unknown`],
  [true, "5.0.350", "550 5.0.350 Remote server returned an error -> 550 No such user"],
  [true, "5.0.0", "host relay.example.net[192.0.2.1] said: 550 5.1.1 Nein"],
  [true, "5.0.0", "550-5.2.1 No such user. 550-5.2.1 Check the spelling. 550 5.2.1 Goodbye"],
  [false, "5.0.0", `${CISCO} 554-'5.4.14 Hop count exceeded' (delivery attempts: 0)`],
  [false, "5.1.0", `${CISCO} 550-'5.7.1 <bob@example.net>... Access denied'`],
  [false, "5.1.1", `${CISCO} 550-'Rejected'`],
  [false, "5.0.0", `${CISCO} 450-'User unknown'`],
  [false, "5.0.0", `${CISCO} 'timeout'`],
  [false, "5.0.0", CISCO],
  [false, "5.1.351", `${MICROSOFT} 550 Administrative refusal`],
  [false, "5.1.351", `${MICROSOFT} ${CISCO} 554-'5.4.14 Hop count exceeded'`],
  [false, "5.1.1", "550 5.1.1 Unknown user: the next server answered 554 5.4.6 Routing loop"],
  [false, "5.1.1", "550 5.7.1 Access denied"],
  [false, "5.1.1", "User unknown (554 Message refused)"],
  [true, "5.1.1", "Delivery failed (550 No such user)"],
  [false, "5.1.1", "Invalid recipient; remote host said: mail loop detected"],
  [false, "5.1.1", "550 5.1.1 Recipient unknown: 5.4.14 Hop count exceeded"],
  [false, "5.1.2", "5.1.2 - Bad destination host 'DNS Soft Error looking up example.net (MX)'"],
  [true, "5.1.2", "5.1.2 - Bad destination host 'DNS Hard Error looking up example.net: NXDomain'"],
  [false, "5.1.7", "550 5.1.7 Sender address rejected: host mx.test said: 550 5.1.1 User unknown"],
] as const)("the quoted reply decides: %s for %s %s", ([dead, status, text]) => {
  expect(isDeadAddress({ status, text })).toBe(dead);
});

test.for([
  [false, "553 5.1.3 https://www.spamhaus.org/query/ip/192.0.2.1"],
  [false, "553 5.1.3 <bob@example.net>... See http://lists.example/q"],
  [false, "550 5.1.1 http://www.barracudanetworks.com/reputation/?pr=1&ip=192.0.2.1"],
  [false, "550 5.1.1 www.sorbs.net/lookup.shtml"],
  [true, "501 5.1.3 Bad recipient address syntax"],
  [true, "553 5.1.3 The recipient address is not valid. https://help.test/5321"],
  [true, "550 5.1.1 User unknown https://spamfilter.test/help"],
] as const)(
  "a link to a block list says nothing against the address: %s for %s",
  ([dead, line]) => {
    expect(isDeadAddress(parseReply(line))).toBe(dead);
  },
);

test.for([
  [true, { address: "bob@Hotmail.com" }, ""],
  [true, { address: "bob@outlook.de" }, ""],
  [true, { address: "bob@live.co.uk" }, ""],
  [true, { peer: "eur.olc.protection.outlook.com" }, ""],
  [true, {}, " (S2017062302). [AM4PEPF00027A66.eurprd04.prod.outlook.com]"],
  [false, { address: "bob@example.net", peer: "mx.example.net" }, ""],
  [false, { address: "bob@live.example.net" }, ""],
  [false, { address: "bob@hotmail.com" }, ". Your IP is on our block list"],
] as const)(
  "only Outlook.com means no such address by 5.5.0: %s for %j %s",
  ([dead, from, more]) => {
    const reply = parseReply(`550 5.5.0 Requested action not taken: mailbox unavailable${more}`);
    expect(isDeadAddress({ ...reply, ...from })).toBe(dead);
  },
);
