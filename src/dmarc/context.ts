// What dmarc/ is given by the relay or by a command.
import type { Clock } from "../base/clock.js";
import type { Log } from "../base/log/log.js";
import type { Snapshot } from "../directory/directory.js";
import type { Resolver } from "../dns/resolver.js";
import { isWithin } from "../message/domain.js";
import type { DmarcStore } from "../store/dmarc/records.js";

export interface DmarcContext {
  readonly snapshot: () => Snapshot;
  readonly store: DmarcStore;
  readonly resolver: Resolver;
  /** The name in an address's PTR record, if that name leads back to the address. */
  readonly confirmedName: (address: string) => Promise<string | undefined>;
  readonly clock: Clock;
  readonly log: Log;
}

/** The domains in the settings, those that sign first. */
export function listedDomains({ settings }: Snapshot): string[] {
  return [...new Set([...settings.domains.keys(), ...(settings.dmarc?.parked ?? [])])];
}

/** A parent of one of our domains counts too, because its record may be the one that applies. */
export async function isOurs(snapshot: Snapshot, domain: string): Promise<boolean> {
  if (!domain.includes(".")) return false;
  const related = (ours: string): boolean => isWithin(domain, ours) || isWithin(ours, domain);
  return listedDomains(snapshot).some(related) || !!(await snapshot.directory.domain(domain));
}
