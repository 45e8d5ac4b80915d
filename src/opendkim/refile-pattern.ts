// The first word of a line in a `refile:`. OpenDKIM escapes each `.` and `+` in it, turns each `*`
// into `.*`, and compiles the result between `^` and `$` as a POSIX extended regular expression.
// So groups, `|`, `?`, brackets and counts all work. This file writes such a pattern out as a list
// of plain ones, in which only `*` is special, since those are what a stream can match.
import type { Entry } from "./conf.js";
import type { Findings } from "./finding.js";

const MOST_PATTERNS = 2000;
/** The longest line that OpenDKIM reads. It also bounds how deeply groups can nest. */
const LONGEST = 1024;

/** The characters that an address can hold with no quotes, less `*`, in lower case. */
const ADDRESS_CHARACTERS = "abcdefghijklmnopqrstuvwxyz0123456789!#$%&'+-/=?^_`{|}~.@".split("");

const NAMED_CLASSES = new Map([
  ["digit", "0-9"],
  ["xdigit", "0-9a-f"],
  ["alpha", "a-z"],
  ["lower", "a-z"],
  ["upper", "a-z"],
  ["alnum", "a-z0-9"],
]);

/** A pattern that cannot be converted. The message completes the sentence "The pattern …". */
class Unconvertible extends Error {}

/** Expands a line into plain patterns, in lower case. If it gives none, a finding says why. */
export function plainPatterns(entry: Omit<Entry, "value">, findings: Findings): string[] {
  if (/\\[.+*]/.test(entry.name)) {
    findings.note(
      entry,
      "OpenDKIM escapes . and + itself, so a backslash before . + or * looks for a backslash in the address, and matches no sender.",
    );
  }
  try {
    const patterns = new PatternReader(entry.name).read();
    return [...new Set(patterns)].filter((pattern) => !pattern.includes("\\"));
  } catch (error) {
    if (!(error instanceof Unconvertible)) throw error;
    findings.differs(
      entry,
      `The pattern ${entry.name.slice(0, 80)} ${error.message}, so this line is left out, and its senders are treated as later lines say. Write it with * in a copy of the table, or list its senders under streams.`,
    );
    return [];
  }
}

function bounded(count: number): void {
  if (count > MOST_PATTERNS) throw new Unconvertible(`stands for over ${MOST_PATTERNS} names`);
}

/** Each of `heads`, followed by each of `tails`. */
function joined(heads: readonly string[], tails: readonly string[]): string[] {
  bounded(heads.length * tails.length);
  const all = heads.flatMap((head) => tails.map((tail) => head + tail));
  if (all.some(({ length }) => length > LONGEST)) throw new Unconvertible("is too long");
  return all;
}

class PatternReader {
  #rest: string;

  constructor(pattern: string) {
    if (pattern.length > LONGEST) throw new Unconvertible("is too long");
    this.#rest = pattern;
  }

  /** The `^` and `$` that OpenDKIM adds bind only to the first and last side of a bare `|`. */
  read(): string[] {
    const patterns: string[] = [];
    for (let first = true, last = false; !last; first = false) {
      const fromStart = this.#take(/^\^+/) !== undefined || first;
      const branch = this.#sequence();
      const toEnd = this.#take(/^\$+/) !== undefined;
      last = this.#take(/^\|/) === undefined;
      const [before, after] = [fromStart ? "" : "*", toEnd || last ? "" : "*"];
      patterns.push(...branch.map((text) => before + text + after));
      bounded(patterns.length);
    }
    if (this.#rest !== "") throw this.#unexpected();
    return patterns.map((text) => text.replace(/\*+/g, "*").toLowerCase());
  }

  #take(pattern: RegExp): RegExpExecArray | undefined {
    const found = pattern.exec(this.#rest) ?? undefined;
    this.#rest = this.#rest.slice(found?.[0].length ?? 0);
    return found;
  }

  #unexpected(): Unconvertible {
    const what = this.#rest === "" ? "ends inside a group" : `cannot be read at ${this.#rest[0]}`;
    return new Unconvertible(`is a regular expression that ${what}`);
  }

  #sequence(): string[] {
    let texts = [""];
    while (/^[^|)$]/.test(this.#rest)) texts = joined(texts, this.#repeated(this.#atom()));
    return texts;
  }

  #atom(): string[] {
    if (this.#take(/^\(/)) return this.#group();
    const brackets = this.#take(/^\[(\^?)(\]?(?:\[:[a-z]+:\]|[^\]])*)\]/);
    if (brackets) return charactersIn(brackets[2] ?? "", brackets[1] === "^");
    if (this.#take(/^\\(?=[.+*])/)) return ["\\"];
    if (this.#take(/^\\w/)) return charactersIn("a-z0-9_", false);
    const literal = this.#take(/^(?:\\([^\w<>`'])|([^\\[{?^]))/u);
    if (!literal) throw this.#unexpected();
    return [literal[1] ?? literal[2] ?? ""];
  }

  #group(): string[] {
    const texts: string[] = [];
    do {
      texts.push(...this.#sequence());
      bounded(texts.length);
    } while (this.#take(/^\|/));
    if (!this.#take(/^\)/)) throw this.#unexpected();
    return texts;
  }

  /** An atom with the `?`, `{2}` or `{1,3}` that follows it, if any. */
  #repeated(atom: string[]): string[] {
    if (this.#take(/^\?/)) return this.#repeated(["", ...atom]);
    const count = this.#take(/^\{(\d{0,2})(?:,(\d{0,2}))?\}/);
    if (!count) return atom;
    const [, least = "", most = least] = count;
    if (most === "") throw new Unconvertible("repeats a part with no upper bound");
    const texts = Number(least) === 0 ? [""] : [];
    for (let times = 1, run = [""]; times <= Number(most); times++) {
      run = joined(run, atom);
      if (times >= Number(least)) texts.push(...run);
      bounded(texts.length);
    }
    return this.#repeated(texts);
  }
}

/** What a bracket expression matches, in either letter case. */
function charactersIn(list: string, negated: boolean): string[] {
  const spelled = list.replace(/\[:([a-z]+):\]/g, (_, name: string) => {
    const ranges = NAMED_CLASSES.get(name);
    if (ranges === undefined) throw new Unconvertible(`uses the class [:${name}:]`);
    return ranges;
  });
  const ranges = [...spelled.matchAll(/(.)(?:-(.))?/gu)];
  const isListed = (character: string): boolean =>
    ranges.some(([, from = "", to = from]) => from <= character && character <= to);
  return ADDRESS_CHARACTERS.filter(
    (it) => (isListed(it) || isListed(it.toUpperCase())) !== negated,
  );
}
