// Identifies a part or an archive member, trusting its bytes over its label or name. Anything that
// is not recognised has the kind `format`, which counts as unreadable.
import { decodePart, utf16Order } from "./charset.js";
import { hasOfficeNamespace } from "./documents/office-xml.js";

export interface Labels {
  readonly type: string;
  readonly name: string;
}

/** `media` is passed over by design: pictures, sound, video, fonts and printer settings. */
export type Kind =
  | ("pdf" | "zip" | "rtf" | "office-xml" | "smime" | "message" | "text")
  | ("media" | "partial" | "tnef" | "format");

/** How many leading bytes are needed to identify a file. */
export const START_SIZE = 4096;

const anyOf = (...patterns: RegExp[]): RegExp =>
  new RegExp(`^(?:${patterns.map(({ source }) => source).join("|")})`, "s");

const MEDIA = anyOf(
  // PNG, JPEG, GIF, BMP, TIFF and JPEG XR, icons, JPEG 2000, Photoshop.
  /\x89PNG|\xff\xd8\xff|GIF8[79]a|BM.{4}\0{4}|II[*\xbc]|MM\0\*|\0\0[\x01\x02]\0.\0|\0{3}\x0cjP|8BPS/,
  // The metafiles of Windows (EMF, WMF) and of LibreOffice.
  /\x01\0\0\0.{36} EMF|\xd7\xcd\xc6\x9a|[\x01\x02]\0\t\0\0[\x01\x03]|VCLMTF/,
  // WebP, WAV and AVI; MP4 and HEIC; MP3, Ogg, FLAC, MIDI, AIFF, WebM, WMV and MPEG.
  /RIFF.{4}(?:WEBP|WAVE|AVI )|.{4}(?:ftyp|moov)|ID3[\x02-\x04]|\xff[\xf1-\xf3\xf9-\xfb]/,
  /OggS|fLaC|MThd|FORM.{4}AIF|\x1a\x45\xdf\xa3|\x30\x26\xb2\x75|\0\0\x01[\xb3\xba]/,
  // TrueType, OpenType, WOFF and Embedded OpenType.
  /\0\x01\0\0\0[^S]|OTTO|ttcf|wOF[F2]|.{8}[\0-\x02]\0[\x01\x02]\0.{22}LP/,
);
/** Media with no magic number: obfuscated fonts, printer settings, and Writer's page breaks. */
const MEDIA_MEMBER =
  /\.(?:odttf|fntdata)$|^(?:xl|word|ppt)\/printerSettings\/[^/]+\.bin$|^layout-cache$|^(?:Resources|Documents)\/.*\.ic[cm]$/i;
/** Older Office files and Outlook's, gzip, 7z, RAR, bzip2, xz, Zstandard, CAB, SQLite and tar. */
const UNREAD_CONTAINER = anyOf(
  /\xd0\xcf\x11\xe0|\x1f\x8b\x08|7z\xbc\xaf|Rar!\x1a|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd/,
  /MSCF\0|SQLite format 3\0|.{257}ustar[\0 ]/,
);
/** Text that only encodes or draws its content: PostScript, BinHex, and a split part of a package. */
const ENCODED_TEXT = /^(?:%!PS|\(This file must be converted with BinHex)/;
const SPLIT_PART = /\/\[\d+\](?:\.last)?\.piece$/i;
/** A header with a MIME field, as a saved message or a web archive starts. */
const MIME_HEADER =
  /^(?:From .*\r?\n)?(?=[\w-]+:)(?:[\w-]+:.*\r?\n|[ \t].*\r?\n)*?(?:MIME-Version:|Content-Type: *multipart\/)/i;

const CONTROL = /[\0-\x08\x0e-\x19]/;

export function kindOf({ type, name }: Labels, bytes: Buffer): Kind {
  const start = bytes.toString("latin1", 0, START_SIZE);
  const labelledText = /^(?:text|multipart)\//.test(type);
  if (type === "message/partial" || SPLIT_PART.test(name)) return "partial";
  if (start.startsWith("\x78\x9f\x3e\x22") || type.endsWith("ms-tnef")) return "tnef";
  if (/^PK(?:\x03\x04|\x05\x06|\x07\x08)/.test(start)) return "zip";
  if (labelledText ? start.startsWith("%PDF-") : /^.{0,1000}%PDF-\d/s.test(start)) return "pdf";
  if (/^(?:\xef\xbb\xbf)?\s*\{\\rtf/.test(start)) return "rtf";
  if (type.endsWith("pkcs7-mime") || /\.p7m$/i.test(name)) return "smime";
  if (UNREAD_CONTAINER.test(start) && !labelledText) return "format";
  const binary = CONTROL.test(start) && !utf16Order(bytes);
  if ((MEDIA.test(start) && CONTROL.test(start)) || (binary && MEDIA_MEMBER.test(name))) {
    return "media";
  }
  if (/^message\/|^text\/rfc822|mimearchive$/.test(type) || /\.(?:eml|mht|mhtml)$/i.test(name)) {
    return binary && !type.startsWith("message/") && !/^[\w-]+:/.test(start) ? "format" : "message";
  }
  if (labelledText && !type.endsWith("xml")) return "text";
  if (CONTROL.test(start.slice(0, 1024)) && binary && !labelledText) return "format";
  if (MIME_HEADER.test(start) && !start.startsWith("From ")) return "message";
  return isOfficeXml(name, bytes) ? "office-xml" : "text";
}

function isOfficeXml(name: string, bytes: Buffer): boolean {
  const start = decodePart(bytes.subarray(0, START_SIZE)).text;
  // Word's web pages and Visio's SVG declare the same namespaces.
  if (!/^\s*</.test(start) || /<(?:html|svg)[\s>]/i.test(start) || /\.html?$/i.test(name)) {
    return false;
  }
  return hasOfficeNamespace(start) || /^(?:word|xl|ppt)\/.*\.xml$/.test(name);
}

/** Whether the bytes bear out a label that says picture, sound, video or font. */
export function passesForMedia(labels: Labels, start: Buffer): boolean {
  const kind = kindOf(labels, start);
  return (
    kind === "media" || (kind === "format" && !UNREAD_CONTAINER.test(start.toString("latin1")))
  );
}

/** Whether a text contains something that a search cannot see: binary data, or an encoded file. */
export function hidesContent(text: string): boolean {
  if (
    ENCODED_TEXT.test(text) ||
    /^begin(?:-base64)? [0-7]{3,4} .+\r?\n\S{20}|^=ybegin /m.test(text)
  ) {
    return true;
  }
  const isMailbox = text.startsWith("From ") && MIME_HEADER.test(text.slice(0, START_SIZE));
  if (isMailbox && /^Content-Transfer-Encoding: *(?:base64|quoted)/im.test(text)) return true;
  // A stray control character, or padding, does not make a text binary.
  const controls = text.length - text.replace(/[\x01-\x08\x0e-\x19]|\0(?=[^\0])/g, "").length;
  return controls > Math.min(Math.max(text.length / 50, 2), 1000);
}

/** RFC 2397: files that a page or a drawing carries in its links. */
export function* dataUrlFiles(text: string): Generator<Buffer> {
  const link = /\bdata:(?!(?:image|audio|video|font)\/(?!svg))[\w/+.=;-]{0,200};base64,([\w+/=]+)/g;
  for (const [, content = ""] of text.matchAll(link)) yield Buffer.from(content, "base64");
}
