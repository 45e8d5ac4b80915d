import { writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { simpleParser } from "mailparser";
import forge from "node-forge";
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest";
import { guardSchema, streamGuardSchema } from "../../src/config/guard.js";
import { startGuard, type Guard } from "../../src/guard/guard.js";
import { gather } from "../../src/message/body.js";
import { serializeHeader } from "../../src/message/header.js";
import { DEFAULT_LIMITS as limits } from "../../src/message/limits.js";
import { screen } from "../../src/signing/screening.js";
import { normalise } from "../../src/signing/spool/normalise.js";
import { receiveHeader } from "../../src/signing/spool/receive-header.js";
import { Spools } from "../../src/signing/spool/spool.js";
import { CARDS_AND_SECRETS } from "../guard/engine.js";
import {
  attaching,
  CARD,
  encoded,
  HELLO,
  mail,
  MASKED,
  multipart,
  NOT_REWRITTEN,
  part,
  pdf,
  REWRITTEN,
  zip,
} from "../guard/hiding-places.js";
import { bytes, expectFitToTravel, inChunks } from "../support/repair.js";
import { scratchFolder } from "../support/scratch.js";

let guard: Guard;
beforeAll(async () => {
  guard = await startGuard(
    guardSchema.parse({ policy: CARDS_AND_SECRETS, maxSize: "2MiB", timeout: "10m" }),
  );
});
afterAll(() => guard.stop());

async function screened(message: string, override: object | string = {}, by = guard) {
  const options = {
    spools: new Spools(tmpdir()),
    hashes: [],
    eightBit: "convert",
    limits,
  } as const;
  const { header, rest } = await receiveHeader(inChunks(bytes(message)), limits);
  const before = await normalise(header, rest, options);
  onTestFinished(() => before.dispose());
  const result = await screen(
    by,
    before,
    { name: "news", guard: streamGuardSchema.parse(override) },
    options,
  );
  const { draft = before } = result ?? {};
  onTestFinished(() => draft.dispose());
  const text = Buffer.concat([
    serializeHeader(draft.header),
    await gather(draft.body.read()),
  ]).toString("latin1");
  return { ...result, text, untouched: draft === before };
}

async function guardWith(identifiers: object) {
  const policy = join(scratchFolder(), "policy.json");
  writeFileSync(policy, JSON.stringify({ identifiers }));
  const own = await startGuard(guardSchema.parse(policy));
  onTestFinished(() => own.stop());
  return own;
}

describe("redaction", () => {
  it.each(Object.entries(REWRITTEN))("replaces a card in %s", async (_, [message, seen]) => {
    const { text, ...verdict } = await screened(message);
    expect(verdict).toMatchObject({
      outcome: "redacted",
      findings: { "credit-card": 1 },
      unreadable: [],
    });
    expectFitToTravel(text);
    const read = await simpleParser(bytes(text), { skipHtmlToText: true });
    expect(
      [
        read.subject,
        read.text,
        read.html,
        ...read.attachments.map((file) => file.content.toString()),
      ].join("\n"),
    ).toContain(seen);
    expect((await screened(text)).outcome).toBe("clean");
  });

  it.each(Object.entries(NOT_REWRITTEN))("holds a card in %s, unchanged", async (_, message) => {
    expect(await screened(message)).toMatchObject({
      findings: { "credit-card": 1 },
      hold: "it contains credit-card in a part that cannot be rewritten",
      untouched: true,
    });
  });

  it("reads an S/MIME part that is signed and not encrypted", async () => {
    const signed = forge.pkcs7.createSignedData();
    signed.content = forge.util.createBuffer(encoded("text/plain", CARD));
    signed.sign();
    const message = mail(
      encoded(
        "application/pkcs7-mime; smime-type=signed-data",
        bytes(forge.asn1.toDer(signed.toAsn1()).getBytes()),
      ),
    );
    expect(await screened(message)).toMatchObject({
      outcome: "held",
      findings: { "credit-card": 1 },
    });
  });

  it("leaves identifiers in HTML, and the token of a sign-in link", async () => {
    const token = `${Buffer.from('{"alg":"HS256"}').toString("base64url")}.e30.c2ln`;
    const html = `<a data-order-id="4111111111111111" href="https://example.com/?t=${token}">`;
    expect((await screened(mail(part("text/html", html)))).outcome).toBe("clean");
    expect((await screened(mail(part("text/html", token)))).findings).toEqual({ jwt: 1 });
  });

  it("leaves a signed download link, and the id of a payment", async () => {
    const id = `AKIA${"A2".repeat(8)}`;
    const text = `https://example.com/a.pdf?X-Amz-Credential=${id}%2F1 for pi_${"a1".repeat(12)}`;
    expect((await screened(mail(part("text/plain", text)))).outcome).toBe("clean");
    expect((await screened(mail(part("text/plain", id)))).outcome).toBe("redacted");
  });

  it.each([
    ["Shift_JIS with no label", "text/csv", "\x8e\x81\x96\xbc\x81\x40\x8f\x5a\x8f\x8a"],
    ["Latin-1 that is labelled UTF-8", "text/csv; charset=utf-8", "caf\xe9"],
    ["ASCII that is labelled UTF-16", "text/csv; charset=utf-16", "name"],
  ])("changes only the value in %s", async (_, type, name) => {
    const { text } = await screened(attaching(encoded(type, bytes(`${name},${CARD}`))));
    const [file] = (await simpleParser(bytes(text))).attachments;
    expect(file!.content.toString("latin1")).toBe(`${name},${MASKED}`);
  });

  it("holds a part whose other bytes would be lost in rewriting", async () => {
    const message = attaching(encoded("text/csv; charset=utf-8", bytes(`\xc3\xa9\xff,${CARD}`)));
    expect(await screened(message)).toMatchObject({ outcome: "held", untouched: true });
  });

  it("keeps the bytes of every other part", async () => {
    const odd = part("text/plain;  charset=us-ascii", "=48ello=\r\n there", "Quoted-Printable");
    const message = mail(multipart("mixed", odd, part("text/plain", CARD), odd));
    expect((await screened(message)).text).toBe(message.replace(CARD, MASKED));
  });

  it("rewrites Outlook's copy of the Subject, and no address field", async () => {
    const message = mail(
      `Thread-Topic: ann@example.com\r\n${part("message/rfc822", mail(part("text/plain", "Ask ann@example.com")))}`,
    );
    const { text } = await screened(message, {}, await guardWith({ emailAddress: {} }));
    expect(text).toBe(
      message.replace(/(Topic:|Ask) ann@example.com/g, "$1 {{{REDACTED-email-address}}}"),
    );
  });

  it("keeps a replacement as text, whatever it holds and wherever it goes", async () => {
    const staticReplacement = '<b a="é">\r\nBcc: 秘';
    const own = await guardWith({
      creditCard: {
        creditCardFilterStrategies: {
          strategy: "STATIC_REPLACE",
          staticReplacement,
          condition: 'context == "news"',
        },
      },
    });
    const message = mail(
      multipart(
        "alternative",
        part("text/plain; charset=us-ascii", CARD),
        part("text/html", `<p title="${CARD}">${CARD}</p>`),
      ),
      CARD,
    );
    const { text } = await screened(message, {}, own);
    const read = await simpleParser(bytes(text));
    expect(read.subject).toBe('<b a="é"> Bcc: 秘');
    expect(read.text).toBe('<b a="é">\nBcc: 秘');
    expect(read.html).toMatch(
      /^<p title="&lt;b[^<>"]+">&lt;b a=&quot;&#\w+;&quot;&gt;[^<>"]+<\/p>$/,
    );
  });
});

describe("the other actions", () => {
  const message = mail(HELLO, `Card ${CARD}`);

  it("report changes nothing, and gives a Subject that is safe to list", async () => {
    expect(await screened(message, "report")).toMatchObject({
      outcome: "reported",
      untouched: true,
      hold: undefined,
      subject: "Card [credit-card]",
    });
  });

  it("hold changes nothing, and says why", async () => {
    expect(await screened(message, "hold")).toMatchObject({
      outcome: "held",
      untouched: true,
      hold: "it contains credit-card",
    });
  });

  it("reject names the type and not the value", async () => {
    await expect(screened(message, "reject")).rejects.toThrow(
      /^550 5.7.1 The content policy refuses this message: it contains credit-card$/,
    );
    expect((await screened(mail(HELLO), "reject")).outcome).toBe("clean");
  });

  it("off looks at nothing", async () => {
    expect(await screened(message, "off")).toEqual({ text: message, untouched: true });
  });
});

describe("what cannot be read", () => {
  const locked = Buffer.from(zip({ "a.txt": "a" }));
  locked[locked.indexOf("PK\x01\x02") + 8] = 1;
  const password = `/ID[<00><00>]/Encrypt<</Filter/Standard/V 1/R 2/P -4/O<${"11".repeat(32)}>/U<${"22".repeat(32)}>>>`;
  const nested = Array.from({ length: 6 }).reduce<Uint8Array>(
    (inner) => zip({ inner }),
    zip({ a: "a" }),
  );

  it.each([
    ["encrypted", "PGP/MIME", multipart("encrypted", HELLO, HELLO)],
    [
      "encrypted",
      "S/MIME",
      encoded("application/pkcs7-mime", Buffer.from("300f06092a864886f70d010703a0023000", "hex")),
    ],
    ["encrypted", "a zip with a password", encoded("application/zip", locked)],
    ["encrypted", "a PDF with a password", pdf("", password)],
    ["tnef", "winmail.dat", encoded("application/ms-tnef", "x")],
    ["partial", "message/partial", part("message/partial; id=a; number=1", "x")],
    [
      "format",
      "an old Word file",
      encoded("application/msword", Buffer.from("d0cf11e0a1b11ae10000", "hex")),
    ],
    ["damaged", "half a PDF", encoded("application/pdf", "%PDF-1.4\n1 0 obj")],
    ["size", "a large part", encoded("text/plain", "a".repeat(2 ** 21 + 1))],
    [
      "expansion",
      "a zip that expands too far",
      encoded("application/zip", zip({ a: new Uint8Array(2 ** 23 + 1) })),
    ],
    ["expansion", "a PDF that expands too far", pdf(" ".repeat(2 ** 23 + 1))],
    ["expansion", "zips inside zips", encoded("application/zip", nested)],
  ])("is counted as %s, and the rest is still read: %s", async (reason, _, entity) => {
    const message = mail(multipart("mixed", entity, part("text/plain", CARD)));
    expect(await screened(message)).toMatchObject({ outcome: "redacted", unreadable: [reason] });
  });

  it("is held or refused on request", async () => {
    const message = attaching(encoded("application/ms-tnef", "x"));
    expect((await screened(message, { unreadable: "hold" })).hold).toBe(
      "part of it cannot be read (tnef)",
    );
    await expect(screened(message, { unreadable: "reject" })).rejects.toThrow(
      /^550 5.7.1 .*\(tnef\)$/,
    );
  });
});
