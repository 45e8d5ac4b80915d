import type { Clock } from "../base/clock.js";
import type { Settings } from "../config/schema.js";
import type { Guard } from "../guard/guard.js";
import { keyringFor } from "../keys/from-settings.js";
import { requireSomeKey, type Keyring } from "../keys/keyring.js";
import type { SharedState } from "../store/state/records.js";

/** All that decides a message's fate. A reload replaces it whole, so no message meets a mixture. */
export interface Policy {
  readonly settings: Settings;
  readonly keyring: Keyring;
  /** Whoever loads a policy stops this. */
  readonly guard?: Guard;
}

export async function loadPolicy(
  settings: Settings,
  clock: Clock,
  state?: SharedState,
): Promise<Policy> {
  const keyring = requireSomeKey(await keyringFor(settings, state));
  if (!settings.guard) return { settings, keyring };
  const { startGuard } = await import("../guard/guard.js");
  return { settings, keyring, guard: await startGuard(settings.guard, clock) };
}
