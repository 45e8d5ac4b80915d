// Records who changed what. The API and the console each call this from the one place that serves
// all of their routes, so a new route is audited without doing anything.
import type { Log } from "../base/log/log.js";
import { causeOf } from "../base/problem.js";
import type { AuditEntry, AuditLog, NewAuditEntry } from "../store/audit/records.js";
import type { Listing, PageRequest } from "../store/paging.js";

/** Only these fields of a request are kept, because others may hold a key, a secret or a message. */
const NAMING_FIELDS = new Set(
  [
    ["id", "ids", "all", "scope", "state", "to", "from", "reason", "olderThan", "destination"],
    ["address", "addresses", "stream", "streams", "pools", "domain", "source", "sources", "mark"],
    ["tenant", "name", "role", "events"],
  ].flat(),
);

const MOST_VALUES = 20;

/** Describes what a request named, as in `state: held; to: example.net`. */
export function targetOf(fields: Iterable<readonly [string, unknown]>): string {
  const named = new Map<string, string[]>();
  for (const [name, given] of fields) {
    if (!NAMING_FIELDS.has(name)) continue;
    for (const value of [given].flat() as unknown[]) {
      if (value === "" || (typeof value !== "string" && typeof value !== "boolean")) continue;
      const values = named.get(name) ?? [];
      values.push(String(value));
      named.set(name, values);
    }
  }
  const parts = [...named].map(([name, values]) => {
    const more = values.length > MOST_VALUES ? ` and ${values.length - MOST_VALUES} more` : "";
    return `${name}: ${values.slice(0, MOST_VALUES).join(", ")}${more}`;
  });
  return parts.join("; ");
}

export class Audit {
  readonly #entries: AuditLog;
  readonly #log: Log;

  constructor(entries: AuditLog, log: Log) {
    this.#entries = entries;
    this.#log = log;
  }

  /** Never rejects. The change has been made already, so its caller must not be told otherwise. */
  async record(entry: NewAuditEntry): Promise<void> {
    try {
      await this.#entries.add(entry);
    } catch (error) {
      this.#log.error({ ...entry, cause: causeOf(error) }, "cannot store an audit entry");
    }
  }

  list(search: string, page: PageRequest): Promise<Listing<AuditEntry>> {
    return this.#entries.list(search.trim(), page);
  }
}
