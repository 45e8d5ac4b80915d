// Real mail clients, and a replay of an Exchange send connector, against the whole relay.
import nodemailer from "nodemailer";
import { describe, expect, it, onTestFinished } from "vitest";
import { hashPassword } from "../../src/directory/passwords.js";
import { certificateAuthority } from "../support/certificates.js";
import { run } from "../support/command.js";
import { missingPostfix, startPostfix } from "../support/postfix.js";
import { missingProgram } from "../support/presence.js";
import { letter, relayHome, relayIn, submit } from "../support/relay.js";
import { scriptedServer } from "../support/scripted-server.js";
import { bdat, btoa64, dial, greet } from "../support/smtp-dialogue.js";
import { dkimpy, missingDkimpy, PYTHON } from "../support/verifiers.js";

const authority = certificateAuthority();
const certificate = authority.issue(["relay.example.com", "127.0.0.1"]);
const users = { app: { password: await hashPassword("open sesame"), domains: ["example.com"] } };
const DOTS = ".\r\n..\r\n.last\r\n";
const noDkimpy = missingDkimpy();

/** A relay with a STARTTLS listener and an implicit one, which trusts these networks. */
async function start(networks: string[] = []) {
  const upstream = await scriptedServer();
  const home = relayHome(upstream.port);
  const { cert, key, ca } = certificate.save(home.folder);
  home.configure({
    listen: ["127.0.0.1:0", { address: "127.0.0.1:0", tls: "implicit" }],
    tls: { cert, key },
    access: { networks, users },
  });
  const { relay } = await relayIn(home);
  const [starttls, implicit] = relay.addresses;

  /** What the next hop got, once dkimpy (where it is present) has passed each message. */
  async function arrivals(count: number) {
    await expect.poll(() => upstream.messages.length).toBe(count);
    const all = upstream.messages.map(({ bytes }) => bytes);
    if (!noDkimpy) expect(await dkimpy(all, home.dns)).toEqual(all.map(() => [true]));
    return upstream.messages.map((message) => ({ ...message, text: message.bytes.toString() }));
  }
  return { starttls, implicit, ca, arrivals };
}

describe("a message arrives signed", () => {
  it("from nodemailer, pooled, by STARTTLS and by implicit TLS", async () => {
    const { starttls, implicit, arrivals } = await start();
    const common = { auth: { user: "app", pass: "open sesame" }, tls: { ca: authority.cert } };
    for (const options of [
      { ...starttls, requireTLS: true },
      { ...implicit, secure: true },
    ]) {
      const transport = nodemailer.createTransport({ ...common, ...options, pool: true });
      const mail = { from: "ann@example.com", to: "bob@example.net", text: DOTS };
      await transport.sendMail(mail);
      await expect(transport.sendMail({ ...mail, from: "ann@example.org" })).rejects.toThrow("550");
      transport.close();
    }
    for (const { text } of await arrivals(2)) expect(text).toContain(`\r\n\r\n${DOTS}`);
  });

  it.skipIf(missingProgram("swaks"))("from swaks, pipelined", async () => {
    const { starttls, arrivals } = await start(["127.0.0.1"]);
    const options = "--from ann@example.com --to bob@example.net --ehlo swaks.test --pipeline";
    const { status } = await run("swaks", [
      "-s",
      `127.0.0.1:${starttls.port}`,
      ...options.split(" "),
    ]);
    expect(status).toBe(0);
    expect((await arrivals(1))[0].text).toContain("Received: from swaks.test ([127.0.0.1])");
  });

  it.skipIf(noDkimpy)("from Python's smtplib, with 8-bit text", async () => {
    const { starttls, ca, arrivals } = await start();
    const script = `
import smtplib, ssl, sys
from email.message import EmailMessage
message = EmailMessage()
message["From"], message["To"], message["Subject"] = "ann@example.com", "bob@example.net", "Hi"
message.set_content("Gr\\u00fc\\u00dfe\\n.\\n")
with smtplib.SMTP("127.0.0.1", int(sys.argv[1]), "python.test") as smtp:
    smtp.starttls(context=ssl.create_default_context(cafile=sys.argv[2]))
    smtp.login("app", "open sesame")
    smtp.send_message(message)`;
    const result = await run(PYTHON, ["-c", script, `${starttls.port}`, ca]);
    expect(result).toMatchObject({ status: 0, stderr: "" });
    expect((await arrivals(1))[0].text).toContain("with ESMTPSA");
  });

  it.skipIf(missingPostfix())("from Postfix, as its relayhost", async () => {
    const { starttls, arrivals } = await start(["127.0.0.1"]);
    const mainCf = ["smtp_tls_security_level = encrypt"];
    const postfix = await startPostfix({ relayTo: starttls.port, mainCf });
    onTestFinished(postfix.stop);
    expect(await submit(postfix.port, letter() + DOTS)).toMatch(/^250 /);
    const [{ text }] = await arrivals(1);
    expect(text).toContain("(Sealpost) with ESMTPS ");
    expect(text.endsWith(DOTS)).toBe(true);
  });
});

it("gives one body hash by DATA, and by BDAT in chunks of any size", async () => {
  const { starttls, arrivals } = await start(["127.0.0.1"]);
  const message = Buffer.from(`${letter()}${DOTS}bare\nends\r${"a line\r\n".repeat(100)}`);
  const client = await greet(starttls);
  await client.submit(message);
  const sizes = [1, 2, 7, 500, message.length];
  for (const size of sizes) {
    await client.envelope();
    const chunks = [];
    for (let at = 0; at < message.length; at += size) {
      chunks.push(bdat(message.subarray(at, at + size), at + size >= message.length));
    }
    client.send(Buffer.concat(chunks));
    expect(new Set(await client.codes(chunks.length))).toEqual(new Set([250]));
  }
  const hashes = (await arrivals(1 + sizes.length)).map(
    ({ text }) => /\bbh=([^;]+)/.exec(text)![1],
  );
  expect(new Set(hashes).size).toBe(1);
});

// The commands are those of RFC 3207, RFC 3030 and Microsoft's [MS-XLOGIN], as a send connector
// with BasicAuthRequireTLS is documented to use them. This is no capture of a real server.
it("serves an Exchange send connector: LOGIN after TLS, BDAT, TNEF and a null sender", async () => {
  const { starttls, arrivals } = await start();
  const tnef = Buffer.from("789f3e220100010690080004000000000001000100", "hex").toString("base64");
  const head = "From: Ann <ann@example.com>\r\nTo: <bob@example.net>\r\nMIME-Version: 1.0\r\n";
  const body = `Content-Transfer-Encoding: base64\r\n\r\n${tnef}\r\n`;
  const rich = `${head}X-MS-TNEF-Correlator:\r\nContent-Type: application/ms-tnef;\r\n\tname="winmail.dat"\r\n${body}`;
  const away = `${head}Subject: Automatic reply: Hi\r\nX-Auto-Response-Suppress: All\r\n\r\nAway.\nBack soon.`;

  const exchange = await dial(starttls);
  expect(await exchange.reply()).toMatch(/^220 relay\.example\.com /);
  expect(await exchange.say("EHLO EX01.corp.example.com")).not.toContain("AUTH");
  const offer = await exchange.startTls({ ca: authority.cert, servername: "relay.example.com" });
  expect(offer).toMatch(/CHUNKING[^]*AUTH.* LOGIN/);
  expect(await exchange.say("AUTH LOGIN")).toBe("334 VXNlcm5hbWU6");
  expect(await exchange.say(btoa64("app"))).toBe("334 UGFzc3dvcmQ6");
  expect(await exchange.say(btoa64("open sesame"))).toMatch(/^235 /);

  exchange.send(`MAIL FROM:<ann@example.com> SIZE=${rich.length + 900} AUTH=<> RET=HDRS\r\n`);
  exchange.send("RCPT TO:<bob@example.net> NOTIFY=FAILURE,DELAY ORCPT=rfc822;Bob@example.net\r\n");
  expect(await exchange.codes(2)).toEqual([250, 250]);
  exchange.send(bdat(rich, true));
  expect(await exchange.reply()).toMatch(/^250 2\.0\.0 Queued as /);

  exchange.send("RSET\r\nMAIL FROM:<> SIZE=0\r\nRCPT TO:<bob@example.net> NOTIFY=NEVER\r\n");
  exchange.send(Buffer.concat([bdat(away.slice(0, 50)), bdat(away.slice(50), true)]));
  expect(await exchange.codes(5)).toEqual([250, 250, 250, 250, 250]);
  expect(await exchange.say("QUIT")).toMatch(/^221 /);

  const [reply, message] = (await arrivals(2)).toSorted(
    (a, b) => a.sender.length - b.sender.length,
  );
  expect(message.text).toContain(`\r\n\r\n${tnef}\r\n`);
  expect(reply).toMatchObject({
    sender: "",
    text: expect.stringMatching(/Away\.\r\nBack soon\.\r\n$/),
  });
});

it("lets nothing in an EHLO name add a header field", async () => {
  const { starttls, arrivals } = await start(["127.0.0.1"]);
  const names = ["a\rX-Added:yes", "a\u2028X-Added:yes", "a);X-Added:yes(", '"X-Added:yes"'];
  const client = await greet(starttls);
  for (const name of names) {
    await client.say(`EHLO ${name}`);
    await client.submit(letter());
  }
  for (const { text } of await arrivals(names.length)) expect(text).not.toMatch(/x-added/i);
});
