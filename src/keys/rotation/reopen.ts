// A domain that was taken out of the settings leaves its ledger behind, in the queue even where its
// folder is deleted. Its records may have gone since, so on its return none is taken as seen.
import { existsSync } from "node:fs";
import { keyPath } from "../key-file.js";
import { readRotationState, saveRotationState, type Shelves } from "./state-copies.js";
import { isWaiting } from "./state.js";
import { entering } from "./work.js";

/** Makes a domain pending again. Says whether the line carries on with a key that rotation made. */
export async function reopenRotationState(
  shelves: Shelves,
  { domain, line }: { readonly domain: string; readonly line: string },
  now: number,
): Promise<boolean> {
  const { rotationState } = (await readRotationState(shelves, domain)) ?? {};
  if (!rotationState) return false;
  const live = rotationState.keys.filter(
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
    rotationState.keys = rotationState.keys.filter((entry) => entry.line !== line);
  }
  rotationState.releasedAt = undefined;
  await saveRotationState(shelves, domain, rotationState);
  return kept !== undefined;
}
