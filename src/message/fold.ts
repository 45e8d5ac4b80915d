// Folds long header fields (RFC 5322 §2.2.3). Each function takes and returns one field without its
// final CRLF.
import { MAX_LINE, type Octets, trimSpaces } from "./octets.js";

/** §2.1.1 recommends 78, and RFC 2047 §2 asks for 76 where a line has an encoded word. */
const WIDTH = 76;
/**
 * Matches as much text as fits on a continuation line, without splitting a UTF-8 character if it
 * can.
 */
const FULL_LINE = new RegExp(`.{1,${MAX_LINE - 1}}(?![\\x80-\\xbf])|.{1,${MAX_LINE - 1}}`, "gs");

export function isOverlong(field: Octets): boolean {
  return field.length > MAX_LINE && field.split("\r\n").some((line) => line.length > MAX_LINE);
}

/** Folds the lines longer than `limit` at their white space. Unfolding gives the same value. */
export function foldAtSpaces(field: Octets, limit = WIDTH): Octets {
  if (field.length <= limit) return field;
  return mapLines(field, limit, (line, index) => {
    // A run of white space that is longer than half a line becomes one space, which means the same.
    const words = line.replace(/[ \t]+/g, shortenRun).split(/(?<![ \t])(?=[ \t]+[^ \t])/);
    // The first word stays on the line with the field's name. Otherwise some mail readers would
    // show the value with a leading space.
    const [name = "", first = ""] = words;
    const fitsOnlyAlone = first.length <= MAX_LINE && name.length + first.length > MAX_LINE;
    if (index === 0 && name.endsWith(":") && !fitsOnlyAlone) words.splice(0, 2, name + first);
    return fill(words, "\r\n");
  });
}

/**
 * Folds what is still too long after a comma, semicolon or `>` outside quotes. That adds a space,
 * which means nothing between the items of a list.
 */
export function foldBetweenItems(field: Octets): Octets {
  return mapLines(field, MAX_LINE, (line, index) => {
    // The search starts after the field's name, which may hold these characters too and must not be
    // split.
    const valueStart = index === 0 ? line.indexOf(":") + 1 : 0;
    const items = [line.slice(0, valueStart)];
    let quoted = false;
    for (const [piece] of line.slice(valueStart).matchAll(/\\.|>[,;]?|[",;]|[^\\",;>]+|\\/gs)) {
      if (trimSpaces(piece) === "" && items.length > 1 && items.at(-1) === "") items.pop();
      items[items.length - 1] += piece;
      if (piece === '"') quoted = !quoted;
      else if (!quoted && /^[>,;]/.test(piece)) items.push("");
    }
    return fill(items, "\r\n ");
  });
}

/**
 * Cuts any line that is still too long. Otherwise the next server would cut it, and break our
 * signature.
 */
function foldAnywhere(field: Octets): Octets {
  return mapLines(field, MAX_LINE, (line) => {
    const pieces = line.replace(/(?<![ \t])[ \t]+$/, "").match(FULL_LINE) ?? [" "];
    return pieces.join("\r\n ");
  });
}

/**
 * Folds a field so that every line is legal: at white space if possible, then between list items,
 * then anywhere.
 */
export function fold(field: Octets, limit = WIDTH): Octets {
  const folded = foldAtSpaces(field, limit);
  return isOverlong(folded) ? foldAnywhere(foldBetweenItems(folded)) : folded;
}

function shortenRun(run: string): string {
  return run.length > MAX_LINE / 2 ? " " : run;
}

function mapLines(
  field: Octets,
  limit: number,
  change: (line: Octets, index: number) => Octets,
): Octets {
  const lines = field.split("\r\n");
  return lines
    .map((line, index) => (line.length > limit ? change(line, index) : line))
    .join("\r\n");
}

function fill(pieces: readonly Octets[], lineBreak: string): Octets {
  const lines: Octets[] = [];
  let line = "";
  for (const piece of pieces) {
    if (line !== "" && piece !== "" && line.length + piece.length > WIDTH) {
      lines.push(line);
      line = "";
    }
    line += piece;
  }
  return [...lines, line].join(lineBreak);
}
