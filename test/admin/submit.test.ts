import { once } from "node:events";
import { connect } from "node:net";
import { join } from "node:path";
import { simpleParser } from "mailparser";
import { describe, expect, it } from "vitest";
import { adminOn, adminSettings, NOTE, TOKENS } from "../support/admin.js";
import { fakeClock } from "../support/fake-clock.js";
import { letter, relayHome } from "../support/relay.js";
import { convertedTwice } from "../support/repair.js";
import { scriptedServer } from "../support/scripted-server.js";
import { dkimpy, missingDkimpy } from "../support/verifiers.js";

async function start(settings: object = {}, options = {}) {
  const hop = await scriptedServer();
  const api = await adminOn(relayHome(hop.port, settings), options);
  const delivered: any = async (...args: Parameters<typeof api.post>) => {
    const before = hop.messages.length;
    const { status, body } = await api.post(...args);
    expect({ status, error: body.error }).toEqual({ status: 202, error: undefined });
    await expect.poll(() => hop.messages.length).toBe(before + 1);
    return { ...hop.messages[before], text: hop.messages[before].bytes.toString(), receipt: body };
  };
  const stored = async () =>
    (await api.ask("GET /api/trace?q=ann@example.com")).body.messages.length;
  return { ...api, hop, delivered, stored };
}

async function* inPieces(text: string, size: number) {
  for (let at = 0; at < text.length; at += size) yield Buffer.from(text.slice(at, at + size));
}

const PDF = Buffer.from(Array.from({ length: 3000 }, (_, index) => index % 256));

const RICH = {
  from: { name: 'Änn "A." Lee, Billing', address: "ann@example.com" },
  to: ["bob@example.net", '"Doe, Jane" <jane@example.net>, bob@EXAMPLE.net'],
  cc: { name: null, address: "cy@example.net" },
  bcc: "Hidden <audit@example.org>",
  replyTo: "help@example.com",
  subject: "Grüße",
  text: `Line one\n.\n${"long ".repeat(400)}\n`,
  html: '<p>Hello <img src="cid:logo"></p>',
  inReplyTo: null,
  headers: {
    "X-Campaign": ["a", "b"],
    "List-Unsubscribe": `<https://example.com/${"u".repeat(90)}>`,
  },
  attachments: [
    { filename: "räkning.pdf", content: PDF.toString("base64"), encoding: "base64" },
    { filename: "logo.png", content: "AAAA", encoding: "base64", cid: "logo" },
    { filename: "list.csv", content: "a,b\nå,ö\n" },
  ],
};

describe("a message in JSON", () => {
  it("arrives as it was described, with Bcc in the envelope alone", async () => {
    const { delivered } = await start();
    const { bytes, text, sender, recipients, receipt } = await delivered(RICH);
    const mail: any = await simpleParser(bytes, { keepCidLinks: true });
    const file = (name: string) => mail.attachments.find((it: any) => it.filename === name);

    expect(sender).toBe("ann@example.com");
    expect(recipients.map((it: string) => it.toLowerCase())).toEqual([
      "bob@example.net",
      "jane@example.net",
      "cy@example.net",
      "audit@example.org",
    ]);
    expect(text).not.toMatch(/audit|Hidden|^bcc/im);
    expect(text).toMatch(/\(Sealpost\) with HTTP id /);
    expect(mail.from.value).toEqual([RICH.from]);
    expect(mail.to.value[1]).toEqual({ name: "Doe, Jane", address: "jane@example.net" });
    expect([mail.subject, mail.text, mail.html]).toEqual([RICH.subject, RICH.text, RICH.html]);
    expect(mail.headers.get("x-campaign")).toEqual(["a", "b"]);
    expect(text).toContain(`\nList-Unsubscribe: ${RICH.headers["List-Unsubscribe"]}\r\n`);
    expect(file("räkning.pdf").content).toEqual(PDF);
    expect(file("räkning.pdf").contentType).toBe("application/pdf");
    expect(file("list.csv").content.toString()).toBe("a,b\nå,ö\n");
    expect(file("logo.png").cid).toBe("logo");
    expect(receipt).toMatchObject({
      messageId: mail.messageId,
      signatures: [{ domain: "example.com", selector: "s1" }],
    });
  });

  it("never has a file or a URL read for it", async () => {
    const { post, home, url, stored } = await start();
    const path = join(home.folder, "keys/example.com/s1.pem");
    for (const member of [
      { attachments: [{ path }] },
      { attachments: [{ content: "", path }] },
      { attachments: [{ content: "", href: `${url}/healthz` }] },
      { attachments: [{ content: { path } }] },
      { attachments: [{ content: "", raw: { path } }] },
      { text: { path } },
      { html: { href: `${url}/healthz` } },
      { raw: { path } },
      { icalEvent: { path } },
      { alternatives: [{ path }] },
      { disableFileAccess: false },
    ]) {
      expect((await post({ ...NOTE, ...member })).status, JSON.stringify(member)).toBe(400);
    }
    expect(await stored()).toBe(0);
  });

  it("is refused, with the member at fault, where it would not arrive as meant", async () => {
    const { post, stored } = await start();
    const base64 = PDF.toString("base64");
    for (const [member, status, error] of [
      [{ from: undefined }, 400, "Missing required fields: from"],
      [{ from: "ann@example.com, eve@example.com" }, 400, "from must be one address"],
      [{ subjekt: "Hi" }, 400, 'The nearest is "subject"'],
      [{ subject: "Hi\r\nBcc: eve@example.org" }, 400, "subject must be one line"],
      [{ headers: { "X-A": "1\nFrom: x@example.org" } }, 400, "must be one line"],
      [{ headers: { "X A:": "1" } }, 400, "is not the name of a header field"],
      [{ headers: { FROM: "eve@example.org" } }, 400, "cannot be set in headers"],
      [{ headers: { bcc: "eve@example.org" } }, 400, "cannot be set in headers"],
      [{ headers: { "X-A": { prepared: true, value: "1" } } }, 400, "must be a string"],
      [{ to: [{ email: "bob@example.net" }] }, 400, "to[0].address is missing"],
      [{ to: 7 }, 400, "to must be an address"],
      [{ to: Array(100_001).fill("") }, 400, "more than 100000 values"],
      [{ to: [] }, 422, "no recipient"],
      [{ to: "Doe, Jane <jane@example.net>" }, 422, "to cannot be read"],
      [{ to: { address: "bob@example.net> NOTIFY=NEVER" } }, 422, "not of the form name@domain"],
      [{ to: { address: "" } }, 422, "not of the form name@domain"],
      [{ envelopeSender: "a@example.com>\r\nRSET" }, 422, "The address"],
      [{ attachments: [{ content: "no!!", encoding: "base64" }] }, 400, "is not base64"],
      [{ attachments: [{ content: base64 }] }, 400, "looks like base64"],
    ] as const) {
      const answer = await post({ ...NOTE, ...member });
      expect([answer.status, answer.body.error]).toEqual([status, expect.stringContaining(error)]);
    }
    expect(await stored()).toBe(0);
  });

  it("may have a byte-order mark, and must be UTF-8 and typed", async () => {
    const { ask } = await start();
    const send = (body: Buffer, type = "Application/JSON; charset=utf-8") =>
      ask("POST /api/messages", { token: TOKENS.billing, body, headers: { "Content-Type": type } });
    const text = JSON.stringify({ ...NOTE, subject: "Grüße" }, null, 2).replaceAll("\n", "\r\n");
    expect((await send(Buffer.from(`\ufeff${text}`))).status).toBe(202);
    expect((await send(Buffer.from(text, "latin1"))).body.error).toMatch(/not UTF-8/);
    expect((await send(Buffer.from("{"))).body.error).toMatch(/not JSON/);
    expect((await send(Buffer.from(text), "application/x-www-form-urlencoded")).status).toBe(415);
  });
});

describe("raw MIME", () => {
  it("goes to all in To, Cc and Bcc, and loses its Bcc, however it is cut", async () => {
    const { delivered } = await start();
    const more = "Cc: Team: cy@example.net;\r\nBcc: audit@example.org,\r\n two@example.org\r\n";
    const { recipients, sender, text } = await delivered(inPieces(letter(undefined, more), 7));
    expect(sender).toBe("ann@example.com");
    expect(recipients.join()).toBe(
      "bob@example.net,cy@example.net,audit@example.org,two@example.org",
    );
    expect(text).not.toContain("example.org");
    expect(text).toMatch(/\r\n\r\nHello, Bob\.\r\n$/);
  });

  it("takes its envelope from addresses that are encoded, or in nested brackets", async () => {
    const { delivered } = await start();
    const from = "=?utf-8?q?J=C3=B6rg_=3Cann=40example=2Ecom=3E?=";
    const { sender, recipients } = await delivered(letter(from, "Bcc: <Cy <cy@example.net>>\r\n"));
    expect([sender, recipients]).toEqual([
      "ann@example.com",
      ["bob@example.net", "cy@example.net"],
    ]);
  });

  it("is read through CR CR LF, and goes to each domain without its final dot", async () => {
    const { delivered } = await start();
    const message = letter("ann@example.com.", "Cc: bob@example.net., cy@example.net.\r\n");
    const { recipients, sender, text } = await delivered(inPieces(convertedTwice(message), 7));
    expect([sender, ...recipients].join()).toBe("ann@example.com,bob@example.net,cy@example.net");
    expect(text).toMatch(/\S\r\n\r\nHello, Bob\.\r\n$/);
  });

  it("goes to the query's recipients alone where it names any", async () => {
    const { delivered } = await start();
    const message = letter(undefined, "Bcc: audit@example.org\r\n");
    const got = await delivered(
      message,
      {},
      "?to=x@example.net&to=y%2Bz@example.net&envelopeSender=",
    );
    expect([got.sender, got.recipients]).toEqual(["", ["x@example.net", "y+z@example.net"]]);
    expect(got.text).not.toContain("audit");
  });

  it("is refused where its recipients would be a guess", async () => {
    const { post } = await start({ limits: { recipients: 2 } });
    for (const [message, error] of [
      [letter(undefined, "Cc: Doe, Jane <jane@example.net>\r\n"), "Cc cannot be read"],
      [letter(undefined, "Resent-To: cy@example.net\r\n"), "Resent-"],
      [letter(undefined, "Cc: a@example.net, b@example.net\r\n"), "limits.recipients"],
      ["From: ann@example.com\r\n\r\nHello", "no recipient"],
      [letter().replaceAll("\r\n", ""), "--data-binary"],
      ["", "no From"],
    ]) {
      const { status, body } = await post(message);
      expect([status, body.error]).toEqual([422, expect.stringContaining(error)]);
    }
  });

  it("is taken at the size limit and refused one byte past it, declared or not", async () => {
    const { post, metric, stored } = await start({ limits: { messageSize: "300000" } });
    const sized = (size: number) => letter().padEnd(size, `${"x".repeat(70)}\n`);
    expect((await post(inPieces(sized(300_000), 16_000))).status).toBe(202);
    for (const message of [sized(300_001), inPieces(sized(300_001), 16_000)]) {
      const { status, body } = await post(message);
      expect([status, body.reply.code, body.reply.status]).toEqual([413, 552, "5.3.4"]);
    }
    expect((await post({ ...NOTE, text: sized(300_001) })).status).toBe(413);
    expect(await metric('sealpost_refused_total{reason="size"}')).toBe(3);
    expect(await stored()).toBe(1);
  });

  it("is not stored where the client leaves before the end", async () => {
    const { relay, metric, stored } = await start();
    const socket = connect(relay.adminAddress!.port, "127.0.0.1");
    socket.write(
      `POST /api/messages HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer ${TOKENS.billing}\r\n` +
        "Content-Type: message/rfc822\r\nContent-Length: 5000\r\nExpect: 100-continue\r\n\r\n",
    );
    await once(socket, "data");
    socket.end(letter());
    await expect.poll(() => metric('sealpost_refused_total{reason="client-left"}')).toBe(1);
    expect(await stored()).toBe(0);
  });
});

it.skipIf(missingDkimpy())("signs both kinds so that dkimpy verifies them", async () => {
  const { delivered, home } = await start();
  const bareLf = `${letter().replaceAll("\r", "")}.\nGrüße`;
  const messages = [(await delivered(RICH)).bytes, (await delivered(bareLf)).bytes];
  expect(await dkimpy(messages, home.dns)).toEqual([[true], [true]]);
});

describe("a submitting token", () => {
  it("may send only as its own domains, and hears why after a long upload", async () => {
    const { post, stored } = await start();
    const long = letter("eve@example.org").padEnd(3_000_000, "x\n");
    for (const message of [{ ...NOTE, from: "eve@example.org" }, long]) {
      expect(await post(message)).toMatchObject({
        status: 403,
        body: {
          reason: "from-domain",
          reply: { code: 550, status: "5.7.1", text: "User billing may not send as example.org" },
        },
      });
    }
    const second = await post(letter(undefined, "From: eve@example.org\r\n"));
    expect([second.status, second.body.reason]).toEqual([422, "two-from"]);
    expect(await stored()).toBe(0);
  });

  it("is a user to streams", async () => {
    const streams = { bills: { match: { user: "billing", listener: "api" } } };
    const { post, ask } = await start({ streams, admin: adminSettings() });
    const { body } = await ask(`GET /api/messages/${(await post(NOTE)).body.queueId}`);
    expect(body).toMatchObject({ stream: "bills", submitter: "billing at 127.0.0.1" });
  });

  it("is told to try again where its domain's key is broken", async () => {
    const domains = { "example.com": { selectors: ["gone"] }, "b.example": { selectors: ["s1"] } };
    const home = relayHome(9, { domains });
    home.addKey("b.example", "s1");
    const { status, headers, body, text } = await (await adminOn(home)).post(NOTE);
    expect([status, headers.get("retry-after"), body.reply.code]).toEqual([503, "60", 451]);
    expect(text).not.toContain(home.folder);
  });
});

describe("an Idempotency-Key", () => {
  const key = { "Idempotency-Key": "order-1" };

  it("makes one message of many requests at once", async () => {
    const { post, stored, metric } = await start();
    const answers = await Promise.all(Array.from({ length: 8 }, () => post(NOTE, key)));
    expect(new Set(answers.map(({ status, text }) => `${status} ${text}`)).size).toBe(1);
    expect(answers.filter(({ headers }) => headers.has("idempotent-replayed"))).toHaveLength(7);
    expect([await stored(), await metric("sealpost_accepted_total")]).toEqual([1, 1]);
  });

  it("is refused for another body or envelope, and is not used up by a refusal", async () => {
    const { post, stored } = await start();
    expect((await post(letter("eve@example.org"), key)).status).toBe(403);
    expect((await post(letter(), key)).status).toBe(202);
    for (const other of [post(`${letter()}x`, key), post(letter(), key, "?to=x@example.net")]) {
      expect(await other).toMatchObject({ status: 422, body: { reason: "idempotency-key" } });
    }
    expect((await post(letter(), { "Idempotency-Key": "" })).status).toBe(400);
    expect(await stored()).toBe(1);
  });

  it("gets its answer after a restart, and when the hour's recipients are spent", async () => {
    const first = await start({ admin: adminSettings({ recipientsPerHour: 1 }) });
    const { body } = await first.post(NOTE, key);
    await first.relay.stop();
    const { post } = await adminOn(first.home);
    expect(await post(NOTE)).toMatchObject({ status: 429, body: { reason: "recipient-rate" } });
    expect(await post(NOTE, { "Idempotency-Key": '"order-1"' })).toMatchObject({
      status: 202,
      body,
    });
  });

  it("belongs to one token, for a day", async () => {
    const clock = fakeClock();
    const other = "other-0123456789abcdefghij";
    const admin: any = adminSettings();
    admin.tokens.other = { token: other, role: "submit" };
    const { post, ask, hop } = await start({ admin }, { clock });
    const answers = [await post(NOTE, key)];
    answers.push(await ask("POST /api/messages", { token: other, json: NOTE, headers: key }));
    await expect.poll(() => hop.messages.length).toBe(2);
    await clock.advance(24 * 3_600_000 + 1);
    answers.push(await post(NOTE, key));
    expect(answers.map(({ status }) => status)).toEqual([202, 202, 202]);
    expect(new Set(answers.map(({ body }) => body.queueId)).size).toBe(3);
  });
});
