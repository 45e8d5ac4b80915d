// Mail of the kinds that break signatures, each named for what repair must make of it.
import { convertedTwice, lines, utf8 } from "./repair.js";

export interface Awkward {
  message: string;
  /** Text that the repaired message must have, and must lack. */
  has?: (string | RegExp)[];
  lacks?: (string | RegExp)[];
  /** The repaired body, exactly. */
  body?: string;
  /** Each leaf's decoded content, where Python's reading of the original is no guide to it. */
  contents?: string[];
  /** Fields as a reader sees them. */
  fields?: Record<string, string>;
  filenames?: (string | null)[];
}

export const FROM = "From: ann@example.com";
const CTE = "Content-Transfer-Encoding";
const CAFE = utf8("café");
const LONG = "<td>cell</td>".repeat(200);
const BINARY = "\0\x01\n\xff\r\x80\r\n";
const IDS = Array.from({ length: 80 }, (_, n) => `<message-${n}@example.com>`);
const PEOPLE = Array.from({ length: 80 }, (_, n) => `person-${n}@example.net`);

export const plain = (body: string, ...fields: string[]) => lines(FROM, ...fields, "") + body;
export const part = (content: string, ...fields: string[]) => lines(...fields, "") + content;

export function multipart(subtype: string, parts: string[], ...fields: string[]) {
  const body = parts.map((each) => `--${subtype}\r\n${each}\r\n`).join("") + `--${subtype}--\r\n`;
  return part(body, `Content-Type: multipart/${subtype}; boundary=${subtype}`, ...fields);
}

export const mime = (entity: string) => lines(FROM, "MIME-Version: 1.0") + entity;
const mixed = (...parts: string[]) => mime(multipart("mixed", parts));
const withField = (...fields: string[]) => plain("Hello\r\n", ...fields);

export const BODIES: Record<string, Awkward> = {
  "leaves an empty body empty": { message: plain(""), body: "" },
  "keeps a body of only empty lines": { message: plain("\r\n\r\n"), body: "\r\n\r\n" },
  "ends a header that has no empty line after it": { message: lines(FROM), body: "" },
  "ends a header whose last line has no line end": { message: FROM, body: "" },
  "adds a final CRLF": { message: plain("Hello"), body: "Hello\r\n" },
  "keeps last lines of white space": {
    message: plain("a\r\n \r\n\t\r\n"),
    body: "a\r\n \r\n\t\r\n",
  },
  "makes CRLF of bare LF, bare CR and a mixture": {
    message: plain("a\nb\rc\r\nd\n\re\r"),
    body: "a\r\nb\r\nc\r\nd\r\n\r\ne\r\n",
  },
  "takes CR CR LF for one line end, in the header, the parts and soft line breaks": {
    message: convertedTwice(
      mixed(
        part(`a\r\n\r\n${CAFE}`),
        part("b=\r\nc", `${CTE}: quoted-printable`),
        part("JVBE\r\nRi0x", "Content-Type:\r\n application/pdf", `${CTE}: base64`),
      ),
    ),
    lacks: [/ \r\n/],
    contents: [`a\r\n\r\n${CAFE}`, "bc", "%PDF-1"],
  },
  "keeps the CRs at the end of a binary part": {
    message: mixed(part("\0\r\r\n\r\r", "Content-Type: image/png"), part("\r", `${CTE}: binary`)),
    has: [`\r\n${btoa("\0\r\r\n\r\r")}\r\n--mixed\r\n`, `\r\n${btoa("\r")}\r\n--mixed--`],
    contents: ["\0\r\n\r\n", ""],
  },
  "keeps lines that start with a dot": { message: plain(".\r\n..a\r\n"), body: ".\r\n..a\r\n" },
  "keeps SMTP commands after a dot between bare line ends as text": {
    message: plain("a\n.\nQUIT\n.\r\nRSET\r\n.\nNOOP\r\n"),
    body: lines("a", ".", "QUIT", ".", "RSET", ".", "NOOP"),
  },
  "keeps a line of 998 bytes": { message: plain(lines("x".repeat(998))), lacks: [CTE] },
  "re-encodes a line of 999 bytes": {
    message: plain(lines("x".repeat(999))),
    has: [`${CTE}: quoted-printable`, "MIME-Version: 1.0"],
  },
  "re-encodes only the part with one-line HTML": {
    message: mixed(part("a = b ", "X-Odd:\tkept"), part(LONG, "Content-Type: text/html")),
    has: ["--mixed\r\nX-Odd:\tkept\r\n\r\na = b \r\n--mixed\r\n", `${CTE}: quoted-printable`],
  },
  "re-encodes declared 8-bit text in its own character set": {
    message: mime(part("caf\xe9\r\n", "Content-Type: text/plain; charset=latin1", `${CTE}: 8bit`)),
    body: "caf=E9\r\n",
    has: ["charset=latin1"],
  },
  "declares UTF-8 text that had no MIME fields": {
    message: plain(lines(CAFE)),
    has: ["MIME-Version: 1.0", "Content-Type: text/plain; charset=utf-8"],
  },
  "declares UTF-8 text that had a type but no character set": {
    message: mime(part(lines(CAFE), "Content-Type: text/html;")),
    has: ["Content-Type: text/html;\r\n charset=utf-8\r\n"],
  },
  "does not guess the character set of other 8-bit text": {
    message: plain("caf\xe9\r\n"),
    lacks: ["charset"],
  },
  "uses base64 for text that is mostly 8-bit": {
    message: plain(utf8("Привет\n").repeat(200)),
    has: [`${CTE}: base64`],
  },
  "encodes a part with NUL from its bytes as received": {
    message: mixed(part(BINARY, "Content-Type: image/png")),
    has: [`\r\n\r\n${btoa(BINARY)}\r\n--mixed--`],
  },
  "encodes a part declared binary from its bytes as received": {
    message: mime(part("a\nb", "Content-Type: application/pdf", `${CTE}: BINARY`)),
    body: lines(btoa("a\nb")),
  },
  "does not look for line ends in UTF-16": {
    message: mixed(part("\x0a\x4e\x0d\x4e", "Content-Type: text/plain; charset=utf-16le")),
    has: [btoa("\x0a\x4e\x0d\x4e")],
  },
  "labels ASCII 7bit": { message: mime(part("a\r\n", `${CTE}: 8bit`)), has: [`${CTE}: 7bit`] },
  "labels an ASCII part 7bit, however its label is written": {
    message: mixed(part("a", "content-transfer-encoding:\r\n\t(so) 8BIT")),
    has: [`${CTE}: 7bit`],
    lacks: [/8bit/i],
  },
  "leaves one label where there were two": {
    message: mixed(part("YQ==", `${CTE}: base64`, `${CTE}: 8bit`)),
    lacks: ["8bit"],
  },
  "labels a multipart and an attached message 7bit once their content is": {
    message: mime(
      multipart(
        "mixed",
        [part(plain(CAFE, `Subject: ${CAFE}`), "Content-Type: message/rfc822", `${CTE}: binary`)],
        `${CTE}: 8bit`,
      ),
    ),
    has: ["Subject: =?utf-8?Q?caf=C3=A9?=", `rfc822\r\n${CTE}: 7bit`, `=mixed\r\n${CTE}: 7bit`],
  },
  "takes the parts of a digest for messages": {
    message: mime(multipart("digest", [part(plain(CAFE))])),
    has: [`--digest\r\n\r\n${FROM}\r\n`],
  },
  "reads the header of an attached message past an mbox line": {
    message: mixed(part(`From ann Mon\r\n${plain(CAFE)}`, "Content-Type: message/rfc822")),
    has: [`From ann Mon\r\n${FROM}\r\n`],
  },
  "changes only line ends inside multipart/signed": {
    message: mime(multipart("signed", [part("a \nb", "X-Kept:\t1"), part("signature")])),
    has: ["--signed\r\nX-Kept:\t1\r\n\r\na \r\nb\r\n--signed\r\n"],
  },
  "keeps a DKIM-Signature that came with the message": {
    message: plain(CAFE, "DKIM-Signature: v=1; d=other.test;\r\n\ts=s; b=AAAA"),
    has: ["DKIM-Signature: v=1; d=other.test;\r\n\ts=s; b=AAAA\r\n"],
  },
  "repairs a multipart with no closing boundary": {
    message: mixed(part("a"), part(CAFE)).replace("--mixed--\r\n", ""),
  },
  "repairs an inner multipart that only the outer boundary ends": {
    message: mixed(
      multipart("related", [part(CAFE)]).replace("\r\n--related--\r\n", ""),
      part("b"),
    ),
  },
  "repairs a multipart whose boundary never comes": {
    message: mime(part(lines(CAFE), "Content-Type: multipart/mixed; boundary=b")),
  },
  "keeps an unknown encoding": { message: plain("a\r\n", `${CTE}: x-rot13`), has: ["x-rot13"] },
  "takes an unknown encoding of 8-bit text for none": {
    message: plain(lines(CAFE), `${CTE}: 8-bit`),
    body: "caf=C3=A9\r\n",
  },
  "keeps TNEF": {
    message: mixed(part("eJ8+Ig==", "Content-Type: application/ms-tnef", `${CTE}: base64`)),
    has: [`application/ms-tnef\r\n${CTE}: base64\r\n\r\neJ8+Ig==\r\n`],
  },
  "wraps one-line base64": { message: mixed(part(btoa(LONG), `${CTE}: base64`)) },
  "drops 8-bit bytes from base64": { message: mixed(part("YW\xa0Jj", `${CTE}: base64`)) },
  "wraps quoted-printable, and escapes its 8-bit bytes": {
    message: mixed(part(`${"=C3=A9".repeat(300)}=\r\n${CAFE}=0A= x`, `${CTE}: quoted-printable`)),
  },
  "never makes a boundary by breaking a line": {
    message: mixed(part(`${"x".repeat(75)}--mixed\r\n${CAFE}`), part("b")),
    has: ["=\r\n=2D-mixed"],
  },
  "escapes an 8-bit preamble and breaks a long epilogue": {
    message: mixed(part("a")).replace("--mixed", `${CAFE}\r\n--mixed`) + lines(LONG),
    has: ["caf%C3%A9\r\n--mixed\r\n"],
  },
  "escapes an 8-bit boundary in the header and the body alike": {
    message: mixed(part("a"), part("b")).replace(/(=|--)mixed/g, "$1\xe9"),
    contents: ["a", "b"],
  },
  "writes 8-bit and long file names as RFC 2231 does": {
    message: mixed(
      part("a", `Content-Disposition: attachment; filename="${utf8("déjà; vu à")}"`),
      part("b", `Content-Type: image/png; name=${"n".repeat(1200)}`),
      part("c", `Content-Disposition: inline; filename*0="${CAFE}"; filename*1=".txt"`),
    ),
    filenames: ["déjà; vu à", "n".repeat(1200), "café.txt"],
  },
  "removes a space before the colon in a part's header": {
    message: mixed(part("a", "Content-Type : text/html")),
    has: ["Content-Type: text/html"],
    contents: ["a"],
  },
  "keeps a delivery report readable by programs": {
    message: mixed(
      part(lines(`Diagnostic-Code: ${CAFE}`), "Content-Type: message/delivery-status"),
    ),
    has: ["Diagnostic-Code: caf%C3%A9"],
    lacks: [CTE],
  },
};

export const HEADERS: Record<string, Awkward> = {
  "adds Date and Message-ID": {
    message: withField(),
    has: [/^Date: \w{3}, \d\d \w{3} \d{4} [\d:]{8} \+0000\r$/m, /^Message-ID:\s+<.+@example.com>/m],
  },
  "removes Bcc, Resent-Bcc and Return-Path": {
    message: withField("BCC: a@secret.test,\r\n b@secret.test", "Resent-Bcc:", "Return-Path: <>"),
    lacks: [/bcc|secret|return-path/i],
  },
  "keeps tabs, empty values, tight colons and colons in values": {
    message: withField("Subject:a: b\r\n\tc:d", "Cc:", "To: \r\n\tbob@example.net"),
    has: [lines("Subject:a: b\r\n\tc:d", "Cc:", "To: \r\n\tbob@example.net")],
  },
  "removes a space before the colon": {
    message: withField("Subject \t: a"),
    has: ["Subject: a"],
    contents: ["Hello"],
  },
  "keeps a field that repeats": {
    message: withField("Resent-Cc: a@example.net", "Resent-Cc: b@example.net"),
    has: [lines("Resent-Cc: a@example.net", "Resent-Cc: b@example.net")],
  },
  "joins a To for each recipient": {
    message: withField("To: a@example.net", "Subject: a", "To: b@example.net"),
    fields: { to: "a@example.net, b@example.net" },
  },
  "renames a second Subject": {
    message: withField("Subject: a", "Subject: b"),
    fields: { subject: "a", "x-original-subject": "b" },
  },
  "replaces a Date and a Message-ID that say nothing": {
    message: withField("Date:", "Message-ID: <>"),
    has: [/^Date: \w{3}, \d\d /m, /^Message-ID:\s+<.+@example.com>/m],
    lacks: ["<>", "Date:\r"],
  },
  "drops the dot after a domain": {
    message: withField("To: Bob <bob@example.net.>, eve@example.net."),
    has: ["To: Bob <bob@example.net>, eve@example.net\r\n"],
  },
  "folds long References at white space": {
    message: withField(`References: ${IDS.join(" ")}`),
    fields: { references: IDS.join(" ") },
  },
  "folds long References after a >": {
    message: withField(`References: ${IDS.join("")}`),
    lacks: [/[^>]\r\n <message/, /^ [^<]*example.com>/m],
  },
  "folds a long To after a comma": {
    message: withField(`To: ${PEOPLE.join(",")}`),
    fields: { to: PEOPLE.join(", ") },
  },
  "encodes a long Subject that has no white space": {
    message: withField(`Subject: ${"a,b".repeat(500)}`),
    fields: { subject: "a,b".repeat(500) },
  },
  "cuts a structured field that offers nowhere to fold": {
    message: withField(`List-Help: <https://example.com/${"a".repeat(2500)}>`),
    has: ["List-Help: <https://example.com/aaa"],
  },
  "encodes raw UTF-8 in Subject, beside words that are encoded already": {
    message: withField(utf8(`Subject: voilà =?utf-8?q?d=C3=A9j=C3=A0?= ${"日本語😀".repeat(20)}`)),
    fields: { subject: `voilà déjà ${"日本語😀".repeat(20)}` },
  },
  "encodes display names and group names, and writes domains as A-labels": {
    message: withField(utf8('To: "Müller, J." <j@bücher.test>, Équipe: Zoë <z@example.net>;')),
    has: ["<j@xn--bcher-kva.test>"],
    fields: { to: '"Müller, J." <j@xn--bcher-kva.test>, Équipe: Zoë <z@example.net>;' },
  },
  "reads other 8-bit bytes in the character set of the body": {
    message: withField("Subject: \xf0\xd2\xc9", "Content-Type: text/plain; charset=koi8-r"),
    fields: { subject: "При" },
  },
  "keeps 8-bit bytes of no known character set": {
    message: withField("Subject: caf\xe9"),
    has: ["Subject: =?unknown-8bit?Q?caf=E9?="],
  },
  "makes a space of a bare CR": {
    message: withField("Subject: a\rBcc: eve@other.test"),
    has: ["Subject: a Bcc: eve@other.test\r\n"],
  },
  "drops a leading mbox line": {
    message: `From ann@example.com Mon Jan  5 12:00:00 2026\n${withField()}`,
    lacks: ["Jan  5"],
    body: "Hello\r\n",
  },
  "drops a byte-order mark": {
    message: `\xef\xbb\xbf${withField()}`,
    contents: ["Hello"],
  },
  "starts the body at a line that is no field": {
    message: lines(FROM, "Dear Bob: hello", "Subject: no"),
    body: lines("Dear Bob: hello", "Subject: no"),
  },
};
