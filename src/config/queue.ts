import { z } from "zod";
import { DAY, HOUR, MINUTE } from "../base/clock.js";
import { duration, list, resolvePath, secret, section, shorthand } from "./values.js";

/** Which engine holds the queue, and where. */
export type QueueLocation =
  | { readonly engine: "sqlite"; readonly file: string }
  | { readonly engine: "postgres"; readonly url: string };

function parseLocation(value: string): QueueLocation | undefined {
  const file = /^sqlite:(?:\/\/)?(.+)$/i.exec(value)?.[1]?.trim();
  // A queue in memory is refused, because a 250 reply must mean that the message is on disk.
  if (file === ":memory:") return undefined;
  if (file) return { engine: "sqlite", file: resolvePath(file) };
  const isPostgres = /^postgres(ql)?:\/\//i.test(value) && URL.canParse(value);
  // An unescaped / ? or # ends a password early. The rest of the password would then be read as a
  // name, and shown in errors.
  const cutShort = /^[^/]*\/\/[^/?#]*[/?#][^=]*@/.test(value);
  return isPostgres && !cutShort ? { engine: "postgres", url: value } : undefined;
}

/** The error never repeats the value, which may hold a password. */
export const queueLocation = secret.transform((value, context) => {
  const location = parseLocation(value.trim());
  if (location) return location;
  context.addIssue(
    "must be sqlite:PATH or postgres://USER:PASSWORD@HOST/DATABASE, " +
      "with any / ? or # in the password written %2F %3F or %23",
  );
  return z.NEVER;
});

export const queueSchema = shorthand(
  "url",
  section({
    url: queueLocation.prefault("sqlite:../data/queue.db"),
    retry: list(duration)
      .refine((waits) => waits.length > 0, "must list at least one wait, such as [5m]")
      .default([MINUTE, 5 * MINUTE, 15 * MINUTE, HOUR, 4 * HOUR]),
    lifetime: duration.default(5 * DAY),
    history: duration.default(7 * DAY),
    keepFailed: duration.default(7 * DAY),
  }),
).prefault({});

export type QueueSettings = z.output<typeof queueSchema>;
