// Imports run one way: a part of src/ may import only from the parts listed before it. The linter
// finds cycles between the files of one part.
import { readdirSync, readFileSync } from "node:fs";
import { dirname, join, relative, sep } from "node:path";
import { fileURLToPath } from "node:url";

const ORDER = [
  "group-by",
  "wording",
  "message",
  "dkim",
  "problem",
  "clock",
  "reloading",
  "on-demand",
  "reclaim",
  "log",
  "ports",
  "config",
  "dns",
  "smtp",
  "http",
  "imap",
  "queue",
  "keyring",
  "opendkim",
  "guard",
  "intake",
  "delivery",
  "feedback",
  "check",
  "admin",
  "control",
  "relay",
  "library",
  "index",
  "cli",
];

const src = fileURLToPath(new URL("../src", import.meta.url));
const partOf = (path) => path.split(sep)[0].replace(/\.[jt]s$/, "");
const files = readdirSync(src, { recursive: true, encoding: "utf8" });
const faults = [];

for (const file of files.filter((name) => name.endsWith(".ts"))) {
  const rank = ORDER.indexOf(partOf(file));
  if (rank < 0) faults.push(`src/${file} is in no part that scripts/check-imports.js lists`);
  const source = readFileSync(join(src, file), "utf8");
  for (const [, target] of source.matchAll(/(?:from |import\()"(\.[^"]+)"/g)) {
    const part = partOf(relative(src, join(src, dirname(file), target)));
    if (ORDER.indexOf(part) > rank) faults.push(`src/${file} imports ${part}, which is above it`);
  }
}

for (const fault of faults) console.error(fault);
process.exitCode = faults.length > 0 ? 1 : 0;
