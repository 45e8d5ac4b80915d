// How fast the cards-and-secrets policy searches text, and whether time keeps in step with size.
// It counts processor time, the garbage collector's included.
// Usage: node bench/guard.js
import { fileURLToPath } from "node:url";
import { compileFilter, describeFiltering } from "../dist/guard/filter.js";
import { findInMarkup } from "../dist/guard/markup.js";
import { readPolicyFile } from "../dist/guard/policy.js";

const SMALL = 2_000_000;
const ROUNDS = 3;

const policy = fileURLToPath(new URL("../config/cards-and-secrets.yaml", import.meta.url));
const filter = compileFilter(readPolicyFile(policy));
const plain = (text) => describeFiltering(text, filter(text, "")).spans.length;
const html = (text) =>
  findInMarkup(text, "html", (seen) => filter(seen, "")).then((found) => found.length);

let state = 1;
const digits = (count) =>
  Array.from({ length: count }, () => (state = (state * 48_271) % 2_147_483_647) % 10).join("");
const many = (piece) => Array.from({ length: 2000 }, (_, index) => piece(index)).join("");
const sentence = (index) =>
  `Thank you for order ${digits(9)} of 12 March, which comes to $${digits(2)}.50 and ships this week. ` +
  (index % 50 === 0
    ? "We charged 4111 1111 1111 1111.\r\n"
    : "Reply to this message with any question.\r\n");

const INPUTS = [
  ["prose, a card every 6 KB", plain, many(sentence)],
  ["one run of digits", plain, many(() => digits(50))],
  ["digits in fours", plain, many(() => `${digits(4)} `)],
  ["single digits and spaces", plain, many(() => `${digits(1)} `)],
  ["16-digit numbers, one a line", plain, many(() => `${digits(16)}\r\n`)],
  ["nothing but cards", plain, "4111 1111 1111 1111\r\n"],
  [
    "HTML",
    html,
    many(
      (index) =>
        `<tr><td class="line"><a href="https://example.com/${index}">View</a>&nbsp;${sentence(index)}</td></tr>`,
    ),
  ],
];

async function measure(search, piece, size) {
  // Through a Buffer, to be the flat string that a decoded part is.
  const text = Buffer.alloc(size, piece).toString("latin1");
  let best = Infinity;
  let found = 0;
  for (let round = 0, spent = 0; round < ROUNDS && spent < 2000; round++) {
    const start = process.cpuUsage();
    found = await search(text);
    const { user, system } = process.cpuUsage(start);
    const taken = (user + system) / 1000;
    best = Math.min(best, taken);
    spent += taken;
  }
  return { best, found, rate: Math.round(size / 1000 / best) };
}

const rows = {};
for (const [name, search, piece] of INPUTS) {
  const small = await measure(search, piece, SMALL);
  const large = await measure(search, piece, 10 * SMALL);
  rows[name] = {
    "MB/s at 2 MB": small.rate,
    "MB/s at 20 MB": large.rate,
    "time ratio": Number((large.best / small.best).toFixed(1)),
    "findings at 20 MB": large.found,
  };
}
console.table(rows);
