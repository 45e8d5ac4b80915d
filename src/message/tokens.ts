// RFC 5322 §3.2: the lexical tokens of a structured field.

export interface Token {
  /** `broken` is a quoted string, comment or literal that never closes, with all that follows. */
  readonly kind: "space" | "comment" | "quoted" | "literal" | "special" | "atom" | "broken";
  /** As written, so the tokens of a value join up to that value. */
  readonly text: string;
}

const SPACE = /[ \t\r\n]+/y;
/** Dots count as part of an atom here: they join atoms in addresses, names and parameters. */
const ATOM = /[^ \t\r\n()<>[\]:;@\\,"]+/y;
const ENCLOSURES = new Map<string, { kind: Token["kind"]; close: string }>([
  ["(", { kind: "comment", close: ")" }],
  ['"', { kind: "quoted", close: '"' }],
  ["[", { kind: "literal", close: "]" }],
]);

export function tokenize(value: string): Token[] {
  return [...tokensOf(value)];
}

/**
 * Yields tokens one at a time, because the tokens of a long list take far more memory than its
 * text.
 */
export function* tokensOf(value: string): Generator<Token> {
  for (let start = 0; start < value.length;) {
    const token = tokenAt(value, start);
    yield token;
    start += token.text.length;
  }
}

function tokenAt(value: string, start: number): Token {
  const first = value.charAt(start);
  const enclosure = ENCLOSURES.get(first);
  if (enclosure) {
    const end = closingIndex(value, start, enclosure.close);
    if (end < 0) return { kind: "broken", text: value.slice(start) };
    return { kind: enclosure.kind, text: value.slice(start, end + 1) };
  }
  SPACE.lastIndex = ATOM.lastIndex = start;
  const atom = ATOM.exec(value);
  if (atom) return { kind: "atom", text: atom[0] };
  const space = SPACE.exec(value);
  return space ? { kind: "space", text: space[0] } : { kind: "special", text: first };
}

function closingIndex(value: string, start: number, close: string): number {
  let depth = 1;
  for (let index = start + 1; index < value.length; index += 1) {
    const character = value[index];
    if (character === "\\") index += 1;
    else if (character === "(" && close === ")") depth += 1;
    else if (character === close && --depth === 0) return index;
  }
  return -1;
}

/** Whether a token is neither white space nor a comment. */
export function isSignificant(token: Token): boolean {
  return token.kind !== "space" && token.kind !== "comment";
}

export function joinTokens(tokens: readonly Token[]): string {
  return tokens.map((token) => token.text).join("");
}

/** The text inside a quoted string or a comment. Any other token is returned as it is. */
export function contentOf({ kind, text }: Token): string {
  if (kind !== "quoted" && kind !== "comment") return text;
  return text.slice(1, -1).replace(/\\(.)/gs, "$1");
}

export function quote(text: string): string {
  return `"${text.replace(/["\\]/g, "\\$&")}"`;
}

/** The words of a display name, unquoted, with one space for any gap between two. */
export function phraseOf(tokens: readonly Token[]): string {
  const words: string[] = [];
  let gap = false;
  for (const token of tokens) {
    if (isSignificant(token)) words.push(gap && words.length > 0 ? " " : "", contentOf(token));
    gap = !isSignificant(token);
  }
  return words.join("");
}
