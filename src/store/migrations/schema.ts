import { Problem } from "../../base/problem.js";
import { audit } from "./audit.js";
import { checksumsAndRewrites } from "./checksums.js";
import type { Dialect } from "./dialect.js";
import { dmarc } from "./dmarc.js";
import { domains } from "./domains.js";
import { feedback } from "./feedback.js";
import { queue } from "./queue.js";
import { sending } from "./sending.js";
import { tenants } from "./tenants.js";

/**
 * A queue's version is the number of these migrations that it has had. Each migration is a list of
 * parts, with one file for each subject. Add to the end, and change none that has been released.
 * Give each table a primary key with no auto-increment, so that `queue move` can copy its rows to
 * another database.
 */
const MIGRATIONS = [
  [queue],
  [feedback],
  [checksumsAndRewrites, dmarc, domains, tenants, sending, audit],
];

export const SCHEMA_VERSION = MIGRATIONS.length;

export function noQueue(place: string): Problem {
  return new Problem(
    `There is no queue at ${place}. The relay makes it when it first starts; if it has, check ` +
      "--config and queue.url.",
  );
}

export function refuseNewer(version: number, queue: string): void {
  if (version <= SCHEMA_VERSION) return;
  throw new Problem(
    `${queue} was written by a newer Sealpost: its schema is version ${version}, and this one ` +
      `knows up to ${SCHEMA_VERSION}. It has not been changed. Upgrade Sealpost to use it.`,
  );
}

/** The script that brings a queue of some version up to date. */
export function migrationFrom(version: number, dialect: Dialect): string {
  return MIGRATIONS.slice(version)
    .flat()
    .map((part) => part(dialect))
    .join("\n");
}
