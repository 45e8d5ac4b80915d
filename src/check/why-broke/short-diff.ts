const SHOWN = 4;
const WIDTH = 88;
/** How far to look for the line at which the two texts agree again. */
const LOOKAHEAD = 12;
const MARKS: Readonly<Record<string, string>> = { " ": "·", "\t": "→", "\r": "␍", "\n": "␊" };

/**
 * The first place where two texts differ, as a few short lines. `showSpace` draws spaces, tabs and
 * line ends, for a change that is otherwise invisible.
 */
export function shortDiff(before: string, after: string, showSpace = false): string[] {
  let same = 0;
  while (same < before.length && before.charCodeAt(same) === after.charCodeAt(same)) same++;
  if (same === before.length && same === after.length) return [];

  const lineStart = same === 0 ? 0 : before.lastIndexOf("\n", same - 1) + 1;
  // In a long line, start shortly before the difference.
  const start = same - lineStart > WIDTH - 20 ? same - 30 : lineStart;
  const [removed, added] = firstHunk(linesFrom(before, start), linesFrom(after, start));
  const show = (sign: string, lines: readonly string[]): string[] => {
    const telling = showSpace ? lines : lines.filter((line) => line.trim() !== "");
    const shown = telling.slice(0, SHOWN).map((line, index) => {
      const lead = index === 0 && start > lineStart ? "…" : "";
      return `${sign} ${lead}${draw(line, showSpace)}`;
    });
    return telling.length > SHOWN ? [...shown, `${sign} …`] : shown;
  };
  return [...show("-", removed), ...show("+", added)];
}

/** Takes up to `LOOKAHEAD` lines from a position, each with its line end. */
function linesFrom(text: string, from: number): string[] {
  const lines = [];
  for (let start = from; start < text.length && lines.length < LOOKAHEAD;) {
    const end = text.indexOf("\n", start) + 1 || text.length;
    lines.push(text.slice(start, end));
    start = end;
  }
  return lines;
}

function firstHunk(before: string[], after: string[]): [string[], string[]] {
  for (let distance = 1; distance < before.length + after.length; distance++) {
    for (let removed = 0; removed <= distance; removed++) {
      const line = before[removed];
      if (line?.trim() && line === after[distance - removed]) {
        return withoutCommonEnd(before.slice(0, removed), after.slice(0, distance - removed));
      }
    }
  }
  return withoutCommonEnd(before, after);
}

function withoutCommonEnd(before: string[], after: string[]): [string[], string[]] {
  while (before.length > 0 && before.at(-1) === after.at(-1)) {
    before.pop();
    after.pop();
  }
  return [before, after];
}

function draw(line: string, showSpace: boolean): string {
  const start = line.slice(0, WIDTH + 3);
  const text = showSpace
    ? start.replace(/[ \t\r\n]/g, (char) => MARKS[char] ?? char)
    : start.replaceAll("\t", " ").replace(/\r?\n$/, "");
  return text.length > WIDTH ? `${text.slice(0, WIDTH)}…` : text;
}
