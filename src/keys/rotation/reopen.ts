// A domain that was taken out of the settings leaves its ledger behind, in the queue even where its
// folder is deleted. Its records may have gone since, so on its return none is taken as seen.
import { existsSync } from "node:fs";
import { keyPath } from "../key-file.js";
import { readLedger, saveLedger, type Shelves } from "./state-copies.js";
import { isWaiting } from "./state.js";
import { entering } from "./work.js";

/** Makes a domain pending again. Says whether the line carries on with a key that rotation made. */
export async function reopenLedger(
  shelves: Shelves,
  { domain, line }: { readonly domain: string; readonly line: string },
  now: number,
): Promise<boolean> {
  const { ledger } = (await readLedger(shelves, domain)) ?? {};
  if (!ledger) return false;
  const live = ledger.keys.filter(
    (entry) => entry.line === line && (entry.state === "active" || isWaiting(entry)),
  );
  const kept = live.findLast(
    ({ made, selector }) => made && existsSync(keyPath(shelves.folder, domain, selector)),
  );
  if (kept) {
    for (const entry of live) {
      Object.assign(entry, entering(entry === kept ? "generated" : "retiring", now));
    }
  } else {
    ledger.keys = ledger.keys.filter((entry) => entry.line !== line);
  }
  ledger.releasedAt = undefined;
  await saveLedger(shelves, domain, ledger);
  return kept !== undefined;
}
