// Messages with one card number each, in every place where mail can hide it.
import { deflateSync } from "node:zlib";
import { strToU8, zipSync } from "fflate";
import iconv from "iconv-lite";

export const CARD = "4111 1111 1111 1111";
export const MASKED = "4111 11** **** 1111";
const BARE = CARD.replaceAll(" ", "");

const base64 = (content: string | Uint8Array) =>
  Buffer.from(content)
    .toString("base64")
    .replace(/.{76}(?=.)/g, "$&\r\n");

export const part = (type: string, content: string, encoding = "7bit") =>
  `Content-Type: ${type}\r\nContent-Transfer-Encoding: ${encoding}\r\n\r\n${content}`;
export const encoded = (type: string, content: string | Uint8Array) =>
  part(type, base64(content), "base64");
export const multipart = (subtype: string, ...parts: string[]) =>
  `Content-Type: multipart/${subtype}; boundary="${subtype}"\r\n\r\n${parts.map((one) => `--${subtype}\r\n${one}\r\n`).join("")}--${subtype}--`;
export const mail = (entity: string, subject = "Hello") =>
  `From: ann@example.com\r\nTo: bob@example.net\r\nSubject: ${subject}\r\nMIME-Version: 1.0\r\n${entity}\r\n`;
export const HELLO = part("text/plain", "Hello.");
export const attaching = (entity: string) => mail(multipart("mixed", HELLO, entity));

export const zip = (files: Record<string, string | Uint8Array>) =>
  zipSync(
    Object.fromEntries(
      Object.entries(files).map(([name, data]) => [
        name,
        typeof data === "string" ? strToU8(data) : data,
      ]),
    ),
  );
const office = (name: string, xml: string) =>
  encoded("application/octet-stream", zip({ "[Content_Types].xml": "<Types/>", [name]: xml }));

/** `extra` adds to the catalogue and the page, and adds objects from number 6 on. */
export function pdf(
  drawing: string,
  trailer = "",
  extra: { catalog?: string; page?: string; objects?: string[] } = {},
) {
  const stream = deflateSync(drawing).toString("latin1");
  const objects = [
    `<</Type/Catalog/Pages 2 0 R${extra.catalog ?? ""}>>`,
    "<</Type/Pages/Kids[3 0 R]/Count 1>>",
    `<</Type/Page/Parent 2 0 R/MediaBox[0 0 600 800]/Contents 4 0 R/Resources<</Font<</F 5 0 R>>>>${extra.page ?? ""}>>`,
    `<</Length ${stream.length}/Filter/FlateDecode>>\nstream\n${stream}\nendstream`,
    "<</Type/Font/Subtype/Type1/BaseFont/Helvetica>>",
    ...(extra.objects ?? []),
  ].map((object, index) => `${index + 1} 0 obj\n${object}\nendobj\n`);
  const offset = (count: number) => 9 + objects.slice(0, count).join("").length;
  const table = objects
    .map((_, index) => `${String(offset(index)).padStart(10, "0")} 00000 n \n`)
    .join("");
  const end = `xref\n0 ${objects.length + 1}\n0000000000 65535 f \n${table}trailer\n<</Size ${objects.length + 1}/Root 1 0 R${trailer}>>\nstartxref\n${offset(objects.length)}\n%%EOF\n`;
  return encoded("application/pdf", Buffer.from(`%PDF-1.4\n${objects.join("")}${end}`, "latin1"));
}

const inner = mail(part("text/plain", `Use ${CARD}.`));
const jis = `\x1b$B%+!<%I${BARE.replace(/\d/g, "#$&")}\x1b(B`;

/** The message, and what a reader sees in it after redaction. */
export const REWRITTEN: Record<string, [message: string, seen: string]> = {
  "the Subject": [mail(HELLO, `Card ${CARD}`), `Card ${MASKED}`],
  "an encoded Subject": [
    mail(HELLO, `=?utf-8?Q?Caf=C3=A9_4111_11?=\r\n =?utf-8?B?${base64("11 1111 1111")}?=`),
    `Café ${MASKED}`,
  ],
  "plain text": [inner, `Use ${MASKED}.`],
  base64: [mail(encoded("text/plain; charset=utf-8", `Voilà ${CARD}\r\n`)), `Voilà ${MASKED}`],
  "a soft line break": [
    mail(
      part(
        "text/plain; charset=iso-8859-1",
        "Voil=E0 4111 11=\r\n11 1111 =31111",
        "quoted-printable",
      ),
    ),
    `Voilà ${MASKED}`,
  ],
  "flowed text": [
    mail(part("text/plain; format=flowed; delsp=yes", "Use 411111 \r\n1111111111.")),
    "Use 411111******1111.",
  ],
  Shift_JIS: [
    mail(
      encoded(
        "text/plain; charset=Shift_JIS",
        iconv.encode("カード４１１１１１１１１１１１１１１１です", "shift_jis"),
      ),
    ),
    "カード411111******1111です",
  ],
  "ISO-2022-JP": [mail(part('text/plain; charset="ISO-2022-JP"', jis)), "カード411111******1111"],
  "HTML tags": [
    mail(part("text/html", "<p>Use <b>4111 11</b>11<!-- x --> 1111\r\n  <i>1111</i>.</p>")),
    `<p>Use <b>${MASKED}</b><!-- x --><i></i>.</p>`,
  ],
  "HTML entities": [
    mail(part("text/html", "&lt;&#52;111&nbsp;1111&#x20;11&shy;11 111&#49;&gt;")),
    `&lt;${MASKED}&gt;`,
  ],
  "an entity with no semicolon": [mail(part("text/html", `a&nbsp${CARD}`)), `a&nbsp${MASKED}`],
  "table cells": [
    mail(part("text/html", "<td>Card</td><td>4111</td> <td>1111</td><td>1111</td><td>1111</td>")),
    "11**",
  ],
  "an HTML attribute": [
    mail(part("text/html", `<input value="${BARE}">`)),
    '<input value="411111******1111">',
  ],
  "an HTML comment": [mail(part("text/html", `a<!--${BARE}-->b`)), "a<!--411111******1111-->b"],
  "a CSV attachment": [
    attaching(encoded('application/octet-stream; name="a.csv"', `Ann,${CARD},1\n`)),
    `Ann,${MASKED},1\n`,
  ],
  "a UTF-16 attachment": [
    attaching(
      encoded('application/octet-stream; name="a.txt"', Buffer.from(`\ufeff${CARD}`, "utf16le")),
    ),
    Buffer.from(`\ufeff${MASKED}`, "utf16le").toString(),
  ],
  "a folded calendar line": [
    attaching(part('text/calendar; name="a.ics"', "SUMMARY:41111\r\n 11111111111")),
    "SUMMARY:411111******1111",
  ],
  "an attached message": [attaching(part("message/rfc822", inner)), `Use ${MASKED}.`],
  "an attached message's Subject": [
    attaching(part("message/rfc822", mail(HELLO, CARD))),
    `Subject: ${MASKED}`,
  ],
  "an attached message in base64": [
    attaching(encoded('application/octet-stream; name="a.eml"', inner)),
    `Use ${MASKED}.`,
  ],
};

export const NOT_REWRITTEN: Record<string, string> = {
  "a PDF": attaching(pdf("BT /F 12 Tf 50 700 Td (Use 4111 11) Tj (11 1111 1111) Tj ET")),
  "a DOCX": attaching(
    office(
      "word/document.xml",
      '<w:p><w:r><w:t>4111 11</w:t></w:r><w:r><w:t xml:space="preserve">11 1111 1111</w:t></w:r></w:p><w:p><w:t>7</w:t></w:p>',
    ),
  ),
  "an XLSX string": attaching(
    office("xl/sharedStrings.xml", `<sst><si><t>Ann</t></si><si><t>${BARE}</t></si></sst>`),
  ),
  "an XLSX number": attaching(
    office(
      "xl/worksheets/sheet1.xml",
      '<row><c t="s"><v>0</v></c><c><v>4.111111111111111E+15</v></c></row>',
    ),
  ),
  "a zip": attaching(encoded("application/zip", zip({ "cards.txt": CARD }))),
  "a file name": attaching(encoded(`image/png; name="${BARE}.png"`, "picture")),
  "an epilogue": mail(`${multipart("mixed", HELLO)}\r\n${CARD}`),
  "multipart/signed": mail(
    multipart(
      "signed",
      part("text/plain", CARD),
      encoded("application/pkcs7-signature", "signature"),
    ),
  ),
};
