// Resend pages a list by the id of an item: `after` gives what follows it, `before` what precedes.
import { z } from "zod";
import { checkQuery } from "../api/check-input.js";
import type { Call } from "../api/route.js";
import { resendFailure } from "./errors.js";

export const listQuery = z.strictObject({
  limit: z.coerce.number().int().min(1).max(100).optional(),
  after: z.string().optional(),
  before: z.string().optional(),
});

export function pageAskedFor({ query }: Call): z.output<typeof listQuery> {
  const page = checkQuery(listQuery, query);
  if (page.after === undefined || page.before === undefined) return page;
  throw resendFailure("validation_error", "Give after or before, but not both.");
}

export function listOf(data: readonly object[], hasMore: boolean): object {
  return { object: "list", has_more: hasMore, data };
}

export function badCursor(): Error {
  return resendFailure(
    "validation_error",
    "after or before must be the id of an item in this list.",
  );
}

/** Pages a list that is short enough to have been read whole. */
export function pageFrom(all: readonly { readonly id: string }[], call: Call): object {
  const { limit = all.length, after, before } = pageAskedFor(call);
  const cursor = after ?? before;
  const at = all.findIndex(({ id }) => id === cursor);
  if (cursor !== undefined && at < 0) throw badCursor();
  const rest = before === undefined ? all.slice(at + 1) : all.slice(0, at);
  const data = before === undefined ? rest.slice(0, limit) : rest.slice(-limit);
  return listOf(data, rest.length > limit);
}
