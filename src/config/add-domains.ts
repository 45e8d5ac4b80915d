// Adds entries under `domains` in a settings file. The new lines are spliced in among its bytes, so
// its comments, layout, encoding and line ends stay exactly as they were.
import { isDeepStrictEqual } from "node:util";
import { isMap, isNode, isScalar, parseDocument, stringify, type Pair } from "yaml";
import { Problem } from "../base/problem.js";
import { readDocument } from "./document.js";
import { decodeText, encodingOf } from "./text-file.js";

type Entries = Readonly<Record<string, object>>;

interface Splice {
  readonly at: number;
  readonly lines: string;
}

/** Returns the file's bytes with the entries added. Throws if its layout makes that unsafe. */
export function withDomains(bytes: Buffer, entries: Entries, file: string): Buffer {
  const { text, encode } = losslessText(bytes);
  // The parser does not accept a bare CR as a line end. Replacing it with LF keeps every offset.
  const splice = spliceFor(text.replace(/\r(?!\n)/g, "\n"), entries);
  const lineEnd = /\r\n|\n|\r/.exec(text)?.[0] ?? "\n";
  if (splice) {
    const lines = splice.lines.replaceAll("\n", lineEnd);
    const edited = encode(text.slice(0, splice.at) + lines + text.slice(splice.at));
    if (addsExactly(bytes, edited, entries, file)) return edited;
  }
  throw new Problem(
    `Cannot add to ${file} as it is laid out. Give it a \`domains:\` line with one domain to a line below, and try again.`,
  );
}

/**
 * Decodes the file so that encoding it again gives the same bytes. We add only ASCII, so it does
 * not matter which Windows code page the file uses.
 */
function losslessText(bytes: Buffer): { text: string; encode: (text: string) => Buffer } {
  const saved = encodingOf(bytes);
  const big = saved === "utf-16be";
  const encoding = saved === "utf-8" ? "utf8" : saved === "windows-1252" ? "latin1" : "utf16le";
  const ordered = (some: Buffer): Buffer => (big ? Buffer.from(some).swap16() : some);
  return {
    text: ordered(bytes).toString(encoding),
    encode: (text) => ordered(Buffer.from(text, encoding)),
  };
}

function spliceFor(text: string, entries: Entries): Splice | undefined {
  const { contents } = parseDocument(text, { schema: "failsafe", uniqueKeys: false });
  if (!isMap(contents)) return undefined;
  const pair = contents.items.find(({ key }) => isScalar(key) && key.value === "domains");
  const map = pair?.value;
  if (isMap(map) && map.flow) {
    const last = map.items.at(-1);
    const json = Object.entries(entries).map(([name, entry]) => `"${name}": ${asJson(entry)}`);
    const joint = text.slice(map.range[0], map.range[1]).includes("\n")
      ? `,\n${indentOf(text, last)}`
      : ", ";
    const end = (last?.value ?? last?.key)?.range[1];
    return { at: end ?? map.range[0] + 1, lines: (last ? joint : "") + json.join(joint) };
  }
  if (!pair) return undefined;
  const outer = indentOf(text, pair);
  const indent = isMap(map) ? indentOf(text, map.items[0]) : `${outer}  `;
  const unit = indent.slice(outer.length);
  const lines = Object.entries(entries).flatMap(([name, entry]) => [
    `${indent}${name}:`,
    ...Object.entries(entry).map(
      ([setting, value]) => `${indent}${unit}${setting}: ${asYaml(value)}`,
    ),
  ]);
  return { at: endOfBlock(text, pair.key.range[1], outer), lines: `\n${lines.join("\n")}` };
}

function indentOf(text: string, pair: Pair | undefined): string {
  const start = (isNode(pair?.key) && pair.key.range?.[0]) || 0;
  return /^[ \t]*/.exec(text.slice(text.lastIndexOf("\n", start) + 1, start))?.[0] ?? "";
}

/**
 * Finds the end of the lines indented under a name. A comment that is indented less belongs to the
 * next name.
 */
function endOfBlock(text: string, from: number, outer: string): number {
  let end: number | undefined;
  for (const { 0: line, index } of text.slice(from).matchAll(/[^\r\n]+|^/g)) {
    const inside = end === undefined || (line.startsWith(`${outer} `) && line.trim() !== "");
    if (inside) end = from + index + line.length;
    else if (!/^\s*(#|$)/.test(line)) break;
  }
  return end ?? from;
}

function asJson(value: unknown): string {
  const escape = (char: string): string => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return JSON.stringify(value).replace(/[\u007f-\uffff]/g, escape);
}

function asYaml(value: unknown): string {
  const options = {
    collectionStyle: "flow",
    flowCollectionPadding: false,
    lineWidth: 0,
    schema: "failsafe",
  } as const;
  const yaml = stringify(value, options).trimEnd();
  return /^[ -~]*$/.test(yaml) ? yaml : asJson(value);
}

function addsExactly(before: Buffer, after: Buffer, entries: Entries, file: string): boolean {
  const valuesOf = (bytes: Buffer): { domains?: object } =>
    readDocument(decodeText(bytes), file).values as { domains?: object };
  const old = valuesOf(before);
  try {
    return isDeepStrictEqual(valuesOf(after), { ...old, domains: { ...old.domains, ...entries } });
  } catch {
    return false;
  }
}
