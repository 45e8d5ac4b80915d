// The operator's actions on the suppression list. Typed input is checked here.
import type { Clock } from "../base/clock.js";
import type { Log } from "../base/log/log.js";
import { Problem } from "../base/problem.js";
import type { Snapshot } from "../directory/directory.js";
import { noTenant } from "../directory/tenants/tenant-problem.js";
import { listedAddress } from "../feedback/suppression/address.js";
import type { Listing, PageRequest } from "../store/paging.js";
import type {
  NewSuppression,
  Suppression,
  SuppressionFilter,
  Suppressions,
} from "../store/suppressions/records.js";

interface Parts {
  readonly snapshot: () => Snapshot;
  readonly store: { readonly suppressions: Suppressions };
  readonly clock: Clock;
  readonly log: Log;
}

/** By default an entry is `manual`, never expires, and applies to every stream that suppresses. */
type Terms = Partial<Pick<NewSuppression, "tenant" | "stream" | "reason" | "detail" | "expiresAt">>;

/** How many entries that contain an address are read in order to find its own. */
const MOST_ALIKE = 10_000;

export class SuppressionOperations {
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  list(filter: SuppressionFilter, page: PageRequest): Promise<Listing<Suppression>> {
    // An address is often pasted with its name, as `Cat <cat@example.com>`.
    const isWrapped = /<|^(?:mailto|smtp):/i.test(filter.search ?? "");
    const search = (isWrapped && listedAddress(filter.search ?? "")) || filter.search;
    return this.#parts.store.suppressions.list({ ...filter, search }, page);
  }

  /** The streams whose mail an entry of the operator's list stops. With none, it has no effect. */
  streamsStoppedBy({ stream }: Pick<Terms, "stream">): string[] {
    const { streams } = this.#parts.snapshot().settings;
    return streams.flatMap(({ name, suppress }) =>
      suppress && (!stream || stream === name) ? name : [],
    );
  }

  /** The entries that an address has on the operator's list. */
  async entriesOf(typed: string): Promise<Suppression[]> {
    const address = listedAddress(typed) ?? typed.trim();
    const { entries } = await this.list({ search: address }, { limit: MOST_ALIKE });
    return entries.filter((entry) => entry.address === address);
  }

  /**
   * Adds all of the addresses or none. Returns how many were not already listed. Those that were
   * listed take the new note, if there is one.
   */
  async add(addresses: readonly string[], terms: Terms, by: string): Promise<number> {
    const { snapshot, store, clock, log } = this.#parts;
    const { tenant, stream, reason = "manual", expiresAt = Infinity } = terms;
    if (tenant !== undefined) {
      const found = await snapshot().directory.tenants?.get(tenant);
      if (!found) throw noTenant(tenant);
      if (stream && !found.streams.includes(stream)) {
        throw new Problem(`${JSON.stringify(stream)} is not a stream of tenant ${tenant}.`);
      }
    }
    if (stream && !snapshot().settings.streams.some(({ name }) => name === stream)) {
      throw new Problem(`${JSON.stringify(stream)} is not under streams in the settings.`);
    }
    if (expiresAt <= clock.now()) throw new Problem("That time of expiry has already passed.");
    const entry = { ...terms, reason, source: `added by ${by}` };
    const added = await store.suppressions.add(
      addresses.map((typed) => ({ ...entry, address: addressIn(typed) })),
    );
    if (terms.detail && added < addresses.length) {
      await store.suppressions.setNote(
        addresses.map(addressIn),
        { tenant, stream, reason },
        terms.detail,
      );
    }
    log.info({ by, added }, "suppressions added");
    return added;
  }

  /** Removes an address's entries, all of them unless `only` narrows it, and returns them. */
  async remove(
    typed: string,
    only: Omit<SuppressionFilter, "search">,
    by: string,
  ): Promise<Suppression[]> {
    const address = listedAddress(typed) ?? typed.trim();
    const removed = await this.#parts.store.suppressions.remove(address, only);
    this.#parts.log.info({ by, address, removed: removed.length }, "suppressions removed");
    return removed;
  }
}

function addressIn(typed: string): string {
  const address = listedAddress(typed);
  if (address !== undefined) return address;
  throw new Problem(`${JSON.stringify(typed)} is not an address, such as ann@example.com.`);
}
