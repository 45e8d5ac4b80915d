/** The candidate that takes the fewest edits to reach from a mistyped word. */
export function nearest(word: string, candidates: readonly string[]): string | undefined {
  const typed = word.slice(0, 64).toLowerCase();
  const ranked = candidates.map((name) => ({ name, edits: distance(typed, name.toLowerCase()) }));
  return ranked.toSorted((a, b) => a.edits - b.edits)[0]?.name;
}

/** Counts only insertions and deletions, which favours a candidate that contains the typed word. */
function distance(a: string, b: string): number {
  let row = Array.from({ length: b.length + 1 }, (_, index) => index);
  for (let i = 0; i < a.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < b.length; j++) {
      const edited = Math.min(next[j] ?? 0, row[j + 1] ?? 0) + 1;
      next.push(a[i] === b[j] ? (row[j] ?? 0) : edited);
    }
    row = next;
  }
  return row[b.length] ?? 0;
}
