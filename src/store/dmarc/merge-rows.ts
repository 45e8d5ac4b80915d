// Keeps a set of rows to a fixed size. A forger can send from a million addresses, and neither the
// store nor the page may grow with them. Totals stay exact: what has no room is summed in one row.
import { groupBy } from "../../base/group-by.js";
import { type DayRow, MOST_ADDRESSES } from "./records.js";

export function someAddresses(...lists: (readonly string[])[]): string[] {
  return [...new Set(lists.flat())].slice(0, MOST_ADDRESSES);
}

/**
 * Orders rows so that each priority takes its turn, with its largest row first. A flood of one kind
 * of row, such as forgers' or forwarders', then cannot push out the rows of another kind.
 */
function inTurns(rows: readonly DayRow[]): DayRow[] {
  return [...groupBy(rows, (row) => `${row.priority}`).values()]
    .flatMap((same) =>
      same.sort((a, b) => b.messages - a.messages).map((row, turn) => ({ row, turn })),
    )
    .sort((a, b) => a.turn - b.turn || b.row.priority - a.row.priority)
    .map(({ row }) => row);
}

function sum(rows: readonly DayRow[], facts: DayRow["facts"]): DayRow {
  return {
    facts,
    priority: facts ? Math.max(...rows.map((row) => row.priority)) : 0,
    addresses: someAddresses(...rows.slice(0, MOST_ADDRESSES).map((row) => row.addresses)),
    messages: rows.reduce((total, row) => total + row.messages, 0),
    passing: rows.reduce((total, row) => total + row.passing, 0),
  };
}

/** Joins the rows that have the same facts, keeps the first `most` in turns, and sums the others. */
export function mergeRows(rows: Iterable<DayRow>, most: number): DayRow[] {
  const merged = new Map<string, DayRow>();
  const others: DayRow[] = [];
  for (const row of rows) {
    const key = JSON.stringify(row.facts);
    const same = merged.get(key);
    if (row.facts) merged.set(key, same ? sum([same, row], row.facts) : row);
    else others.push(row);
  }
  const kept = inTurns([...merged.values()]);
  const rest = others.concat(kept.splice(most));
  return rest.length > 0 ? [...kept, sum(rest, null)] : kept;
}
