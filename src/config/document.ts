// Turns the text of a settings file into plain values, and finds the line that a value came from.
import { isAlias, isMap, isNode, isScalar, isSeq, LineCounter, parseDocument } from "yaml";
import type { Document, YAMLError, YAMLMap } from "yaml";
import { Problem } from "../base/problem.js";
import { writtenOrder } from "./values.js";

export interface SettingsDocument {
  readonly values: unknown;
  /** The line of a setting, or of its nearest parent where it is absent. */
  lineOf(path: readonly PropertyKey[]): number | undefined;
}

/** Limits how far nested YAML aliases can expand, so that a small file cannot use up memory. */
const MOST_VALUES = 1_000_000;

/** Text copied from a web page has no-break spaces in its indentation, and after colons. */
const PASTED_SPACE = /(?<=^[ \u00a0]{0,40}|[:,-])\u00a0/gm;

const MANGLED_PATH = /^[a-z]:\p{Cc}/iu;
const BACKSLASH =
  "a backslash inside double quotes starts an escape. Put Windows paths in single quotes";

export function readDocument(text: string, file: string): SettingsDocument {
  const lines = new LineCounter();
  // The failsafe schema reads every scalar as a string. Repeated names are found below, since the
  // library's own check takes quadratic time.
  const options = { schema: "failsafe", uniqueKeys: false, prettyErrors: false } as const;
  const source = text.replace(/\r\n?/g, "\n").replace(PASTED_SPACE, " ");
  const document = parseDocument(source, { ...options, lineCounter: lines });
  const lineAt = (offset: number): number => lines.linePos(offset).line;
  const refuse = (offset: number, cause: string): never => {
    throw new Problem(`${file}, line ${lineAt(offset)}: ${cause}.`);
  };

  const [error] = document.errors;
  if (error) refuse(error.pos[0], explain(error, source.split("\n")[lineAt(error.pos[0]) - 1]));
  return {
    values: new ValueReader(document, refuse).read(document.contents) ?? {},
    lineOf(path) {
      const offset = offsetOf(document.contents, path);
      return offset === undefined ? undefined : lineAt(offset);
    },
  };
}

/** Rewords the parser's error for the most common mistakes. It never quotes a value. */
function explain(error: YAMLError, line = ""): string {
  if (error.code === "TAB_AS_INDENT") return "the line is indented with a tab. Use spaces";
  if (line.startsWith("```")) {
    return "the ``` marks around an example are no part of it. Remove them";
  }
  if (error.code === "BAD_DQ_ESCAPE") return BACKSLASH;
  if (error.code === "MULTIPLE_DOCS") return "--- starts a second document. Remove it";
  if (/^[\s-]*[a-z]+:[^\s/]/i.test(line)) return "put a space after the colon";
  if (line.includes("${")) return 'inside { } or [ ], write ${NAME} in quotes: "${NAME}"';
  if (/\[[\da-f:]*:[\da-f:]*\]:\d/i.test(line)) return 'write an IPv6 address in quotes: "[::]:25"';
  return `this is not valid YAML. ${error.message}`;
}

type Refuse = (offset: number, cause: string) => never;

class ValueReader {
  readonly #document: Document;
  readonly #refuse: Refuse;
  readonly #expanding = new Set<unknown>();
  #count = 0;

  constructor(document: Document, refuse: Refuse) {
    this.#document = document;
    this.#refuse = refuse;
  }

  read(node: unknown): unknown {
    if (!isNode(node)) return undefined;
    const offset = node.range?.[0] ?? 0;
    if (++this.#count > MOST_VALUES || this.#expanding.has(node)) {
      this.#refuse(offset, "its aliases expand without end");
    }
    // `password: !secret` would otherwise be read as an empty value with a tag.
    if (node.tag?.startsWith("!")) this.#refuse(offset, "put a value that starts with ! in quotes");
    if (isSeq(node)) return node.items.map((item) => this.read(item));
    if (isMap(node)) return this.#readMap(node);
    if (isScalar(node)) {
      // In double quotes, YAML silently reads the \t of "C:\tls" as a tab.
      if (node.type === "QUOTE_DOUBLE" && MANGLED_PATH.test(String(node.value))) {
        this.#refuse(offset, BACKSLASH);
      }
      const blank = node.type === "PLAIN" && /^(|~|null)$/.test(String(node.value));
      return blank ? undefined : node.value;
    }
    if (!isAlias(node)) return undefined;
    const target = node.resolve(this.#document);
    if (!target) this.#refuse(offset, "put a value that starts with * in quotes");
    this.#expanding.add(node);
    const value = this.read(target);
    this.#expanding.delete(node);
    return value;
  }

  #readMap(map: YAMLMap): object {
    const entries = new Map<string, unknown>();
    for (const { key, value } of map.items) {
      const offset = (isNode(key) ? key : map).range?.[0] ?? 0;
      if (!isScalar(key)) this.#refuse(offset, "a name is needed before the colon");
      const name = String(key.value);
      if (entries.has(name)) this.#refuse(offset, `"${name}" is set twice. Keep one`);
      entries.set(name, this.read(value));
    }
    const values = Object.fromEntries(entries);
    writtenOrder.set(values, [...entries.keys()]);
    return values;
  }
}

function offsetOf(node: unknown, [step, ...rest]: readonly PropertyKey[]): number | undefined {
  if (step === undefined) return undefined;
  if (isSeq(node)) {
    const item = node.items[Number(step)];
    return isNode(item) ? (offsetOf(item, rest) ?? item.range?.[0]) : undefined;
  }
  // A single item may be written without a list, so the path's index has no node.
  if (typeof step === "number") return offsetOf(node, rest);
  if (!isMap(node)) return undefined;
  const pair = node.items.find(({ key }) => isScalar(key) && key.value === step);
  return isNode(pair?.key) ? (offsetOf(pair.value, rest) ?? pair.key.range?.[0]) : undefined;
}
