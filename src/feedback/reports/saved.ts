// Reports as people save them: one to a file, or many in an mbox.
import { Problem } from "../../base/problem.js";
import { decodeText } from "../../config/text-file.js";
import { isMboxLine } from "../../message/header-reader.js";

const LARGEST_FILE = 256 * 2 ** 20;
const OUTLOOK_MSG = Buffer.from("d0cf11e0a1b11ae1", "hex");
/**
 * An mbox separator: a `From ` line after an empty line. Requiring a time keeps unescaped prose
 * from matching.
 */
const NEXT_MESSAGE = /(?<=\n\r?\n)From \S{1,300} [^\r\n]{0,40}\d\d:\d\d/g;

/** The messages in a file, of which there is at least one. */
export async function savedMessages(
  name: string,
  content: AsyncIterable<Buffer>,
): Promise<Buffer[]> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of content) {
    if ((size += chunk.length) > LARGEST_FILE) {
      throw new Problem(`${name} is larger than 256 MiB. Split it into several files.`);
    }
    chunks.push(chunk);
  }
  const file = Buffer.concat(chunks);
  if (file.subarray(0, OUTLOOK_MSG.length).equals(OUTLOOK_MSG)) {
    throw new Problem(`${name} is in Outlook's .msg format. Save the message as .eml.`);
  }
  const bytes = asMail(file);
  const text = bytes.toString("latin1");
  const first = /^(?:\xef\xbb\xbf)?\s*/.exec(text)?.[0].length ?? 0;
  const isMbox = isMboxLine(text.slice(first, first + 100));
  const later = isMbox ? Array.from(text.matchAll(NEXT_MESSAGE), ({ index }) => index) : [];
  const starts = [first, ...later.filter((index) => index > first)];
  return starts.map((start, index) => bytes.subarray(start, starts[index + 1]));
}

/** PowerShell's `>` writes UTF-16, and old Mac programs end each line with CR alone. */
function asMail(file: Buffer): Buffer {
  const bytes = file.subarray(0, 4).includes(0) ? Buffer.from(decodeText(file)) : file;
  if (bytes.includes("\n")) return bytes;
  return Buffer.from(bytes.toString("latin1").replaceAll("\r", "\r\n"), "latin1");
}
