import type { Clock } from "../base/clock.js";
import type { Log } from "../base/log/log.js";
import type { Operations } from "./operations.js";
import type { Tokens } from "./tokens.js";

/** What the console needs from the admin listener. */
export interface ConsoleParts {
  readonly operations: Operations;
  readonly tokens: Tokens;
  readonly clock: Clock;
  readonly log: Log;
}
