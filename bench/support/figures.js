import { randomBytes } from "node:crypto";

export const sum = (numbers) => numbers.reduce((a, b) => a + b, 0);

export function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/** How long a task takes, in milliseconds. */
export async function timed(task) {
  const start = performance.now();
  await task();
  return performance.now() - start;
}

function headerOf(type) {
  return [
    "From: Ann <ann@example.com>",
    "To: Bob <bob@example.net>",
    "Subject: Your order has been sent",
    "Date: Thu, 1 Jan 2026 00:00:00 +0000",
    "Message-ID: <order@example.com>",
    "MIME-Version: 1.0",
    `Content-Type: ${type}`,
    "\r\n",
  ].join("\r\n");
}

const WORDS = "The parcel left our warehouse this morning, and should reach you by Friday.".split(
  " ",
);

/** Wrapped prose of about this many bytes, which needs no repair. It is the same at every call. */
export function messageOf(size) {
  let text = headerOf("text/plain; charset=us-ascii");
  for (let line = "Dear Bob,", seed = 1; text.length < size;) {
    seed = (seed * 48_271) % 2_147_483_647;
    const word = WORDS[seed % WORDS.length];
    const gap = seed % 71 === 0 ? "\r\n\r\n" : line.length + word.length < 76 ? " " : "\r\n";
    if (gap !== " ") text += line + gap;
    line = gap === " " ? `${line} ${word}` : word;
  }
  return Buffer.from(text);
}

/** A message of about this many bytes that is nearly all one attachment, as large mail is. */
export function attachmentOf(size) {
  const content = randomBytes(Math.round((size * 57) / 78)).toString("base64");
  const parts = [
    "--b\r\nContent-Type: text/plain\r\n\r\nThe invoice is attached.",
    "--b\r\nContent-Type: application/pdf\r\nContent-Transfer-Encoding: base64\r\n",
    `${content.replace(/.{1,76}/g, "$&\r\n")}--b--\r\n`,
  ];
  return Buffer.from(headerOf("multipart/mixed; boundary=b") + parts.join("\r\n"));
}
