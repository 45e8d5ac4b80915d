import type { z } from "zod";
import { choice, duration, path, section, shorthand, size } from "./values.js";

const ACTIONS = ["report", "redact", "hold", "reject"] as const;
const UNREADABLE = ["pass", "hold", "reject"] as const;

export const DEFAULT_MAX_SIZE = 25 * 2 ** 20;
/** The guard searches a part as one string. This is half the longest string that Node can hold. */
export const LARGEST_MAX_SIZE = 256 * 2 ** 20;

export const guardSchema = shorthand(
  "policy",
  section({
    policy: path,
    action: choice(...ACTIONS).prefault("redact"),
    unreadable: choice(...UNREADABLE).prefault("pass"),
    maxSize: size
      .refine(
        (bytes) => bytes > 0 && bytes <= LARGEST_MAX_SIZE,
        "must be above 0 and at most 256MiB",
      )
      .prefault(DEFAULT_MAX_SIZE),
    timeout: duration.prefault("30s"),
  }),
);

/** A stream's `guard`: `off`, an action, or a map with `action` and `unreadable`. */
export const streamGuardSchema = shorthand(
  "action",
  section({
    action: choice(...ACTIONS, "off").optional(),
    unreadable: choice(...UNREADABLE).optional(),
  }),
);

export type GuardSettings = z.output<typeof guardSchema>;
export type StreamGuardSettings = z.output<typeof streamGuardSchema>;
