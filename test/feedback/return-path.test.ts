import { expect, it } from "vitest";
import { failureInProse } from "../../src/feedback/reports/prose.js";
import { adminOn, adminSettings, NOTE } from "../support/admin.js";
import { relayHome, submit } from "../support/relay.js";
import { scriptedServer } from "../support/scripted-server.js";
import { relayWithTenants, SECRET } from "../support/tenants.js";

const feedback = { listen: { address: "127.0.0.1:0" } };

const inProse = (text: string, from = "MAILER-DAEMON@mx.example.net") =>
  `From: ${from}\r\nSubject: failure notice\r\n\r\n${text.replaceAll("\n", "\r\n")}\r\n`;
const noSuchUser = (address: string) =>
  `I have given up on this message.\n\n<${address}>:\nRemote host said: 550 5.1.1 No such user`;

it("ties a bounce in prose to its tenant's recipient, by the address that it came to", async () => {
  const directory = { secret: SECRET, returnPath: "returns.example.com" };
  const { signUp, hop, dns, relay } = await relayWithTenants({ settings: { directory, feedback } });
  const [owner, other] = await Promise.all([signUp("owner"), signUp("other")]);
  await owner.send("early@example.net");
  await expect.poll(() => hop.messages[0]?.sender).toBe(`ann@${owner.domain}`);

  dns.set(`bounces.${owner.domain}`, { cname: directory.returnPath });
  dns.set(directory.returnPath, { txt: "v=spf1 -all" });
  await owner.ask(`POST /api/domains/${owner.domain}/verify`);
  const to = ["bob", "cy", "dee", "eve"].map((name) => `${name}@example.net`);
  await owner.send(to);
  await expect.poll(() => hop.messages).toHaveLength(5);
  const [bob, cy, dee, eve] = to.map(
    (it) => hop.messages.find((m) => m.recipients[0] === it).sender,
  );
  expect(bob).toMatch(/^b-\w{18}-\w{20}@bounces\.owner\.example\.org$/);

  const bounce = (address: string, message: string) =>
    submit(relay.feedbackAddresses.reports.port, message, { from: "", to: [address] });
  const forged = bob.slice(0, 21) + cy.slice(21);
  expect(await bounce(forged, inProse(noSuchUser(to[0])))).toMatch(/^550 /);
  for (const [address, message] of [
    [bob.toUpperCase(), inProse(noSuchUser(to[0]))],
    [bob, inProse(noSuchUser(to[0]))],
    [cy, inProse(noSuchUser("forwarded@example.org"))],
    [dee, inProse("Your message could not be delivered: no such user.")],
    [eve, inProse(noSuchUser(to[3]), to[3])],
  ]) {
    expect(await bounce(address, message)).toMatch(/^250 /);
  }
  const [{ recipients, events }] = (await owner.ask("GET /api/messages?limit=1")).body.messages;
  const heard = recipients.map(({ queueId }) =>
    events.filter((it) => it.queueId === queueId && it.kind !== "delivered").map((it) => it.kind),
  );
  expect(heard).toEqual([["bounced"], ["reported"], ["bounced"], ["reported"]]);
  const suppressed = async ({ ask }) =>
    (await ask("GET /api/suppressions")).text.match(/\w+(?=@example.net")/g);
  expect([await suppressed(owner), await suppressed(other)]).toEqual([["bob"], null]);
});

it("leaves a sender that the client chose, and sends our own bounce to the author", async () => {
  const hop = await scriptedServer({
    script: { RCPT: ({ address }) => (address.startsWith("gone") ? "550 5.1.1 Gone" : undefined) },
  });
  const domains = { "example.com": { returnPath: "bounces.example.com" } };
  const { post } = await adminOn(
    relayHome(hop.port, { admin: adminSettings(), domains, feedback }),
  );
  const sent = () => hop.messages.map(({ sender, recipients }) => `${sender} ${recipients[0]}`);
  await post({ ...NOTE, envelopeSender: "list@example.com" });
  await post({ ...NOTE, to: ["gone@example.net", "cy@example.net"] });
  await expect
    .poll(() => sent().sort())
    .toEqual([
      " ann@example.com",
      expect.stringMatching(/^b-.*@bounces\.example\.com cy@/),
      "list@example.com bob@example.net",
    ]);
});

it.for([
  ["Warning: your message to bob@example.net has not yet been delivered.\n  550 Later", undefined],
  ["Please confirm that you are a person.", undefined],
  ["Thank you.\n--- Below this line is a copy of the message.\n550 5.1.1 No such user", undefined],
  ["bob@example.net\n  host mx [192.0.2.1]: 552-5.2.2 The mailbox\n  552 5.2.2 is full", "5.2.2"],
  ["This is a permanent error.\n  bob@example.net\n    Unrouteable address", "5.0.0"],
])("reads %j as %s", ([text, status]) => {
  expect(failureInProse(text)?.status).toBe(status);
});
