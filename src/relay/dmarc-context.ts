// Gives dmarc/ its view of the store, and the reverse DNS look-up that it may not import from check/.
import type { DmarcContext } from "../dmarc/context.js";
import type { Resolver, ZoneResolver } from "../dns/resolver.js";
import type { Store } from "../store/store.js";

export interface DmarcParts extends Pick<DmarcContext, "snapshot" | "resolver" | "clock" | "log"> {
  readonly store: Pick<Store, "access" | "state">;
}

/** A program that embeds the relay may pass a resolver that cannot look up PTR records. */
export const isZoneResolver = (resolver: Resolver): resolver is ZoneResolver => "ptr" in resolver;

export async function dmarcContext(parts: DmarcParts): Promise<DmarcContext> {
  const { snapshot, store, resolver, clock, log } = parts;
  const { openDmarcStore } = await import("../store/dmarc/view.js");
  const { checkReverseDns } = await import("../check/auth/reverse-dns.js");
  const confirmedName = async (address: string): Promise<string | undefined> =>
    isZoneResolver(resolver) ? (await checkReverseDns(resolver, address)).name : undefined;
  return { snapshot, store: openDmarcStore(store.access), resolver, confirmedName, clock, log };
}
