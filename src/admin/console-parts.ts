import type { Clock } from "../base/clock.js";
import type { Log } from "../base/log/log.js";
import type { Snapshot } from "../directory/directory.js";
import type { Dmarc } from "../dmarc/dmarc.js";
import type { SharedState } from "../store/state/records.js";
import type { Operations } from "./operations.js";
import type { Tokens } from "./tokens.js";

/** Gives undefined while the settings have no `dmarc`. */
export type DmarcIfSet = () => Promise<Dmarc> | undefined;

/** What the console needs from the admin listener. */
export interface ConsoleParts {
  readonly operations: Operations;
  readonly tokens: Tokens;
  readonly snapshot: () => Pick<Snapshot, "settings">;
  readonly state: SharedState;
  readonly dmarc: DmarcIfSet;
  readonly clock: Clock;
  readonly log: Log;
}
