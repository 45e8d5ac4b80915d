import type { Snapshot } from "../directory/directory.js";
import type { Guard } from "../guard/guard.js";

/** A snapshot together with the content guard that its settings call for, if any. */
export interface GuardedSnapshot extends Snapshot {
  readonly guard?: Guard;
}
