// A domain that is removed from the settings leaves its rotation state in the queue, even if its
// folder is deleted. Its DNS records may be gone by the time that it is added again, so all of them
// must then be seen again.
import { existsSync } from "node:fs";
import { keyPath } from "../key-file.js";
import { entering } from "./context.js";
import { readRotationState, saveRotationState, type StateLocation } from "./state-copies.js";
import { isWaiting } from "./state.js";

/** Makes a domain pending again. Gives true if the chain keeps a key that rotation made. */
export async function reopenRotationState(
  location: StateLocation,
  { domain, chain }: { readonly domain: string; readonly chain: string },
  now: number,
): Promise<boolean> {
  const { rotationState } = (await readRotationState(location, domain)) ?? {};
  if (!rotationState) return false;
  const live = rotationState.keys.filter(
    (entry) => entry.line === chain && (entry.state === "active" || isWaiting(entry)),
  );
  const kept = live.findLast(
    ({ made, selector }) => made && existsSync(keyPath(location.folder, domain, selector)),
  );
  if (kept) {
    for (const entry of live) {
      Object.assign(entry, entering(entry === kept ? "generated" : "retiring", now));
    }
  } else {
    rotationState.keys = rotationState.keys.filter((entry) => entry.line !== chain);
  }
  rotationState.releasedAt = undefined;
  await saveRotationState(location, domain, rotationState);
  return kept !== undefined;
}
