// Wires dmarc/. Its code is loaded only when a report arrives or someone asks to see one.
import type { DmarcContext } from "../dmarc/context.js";
import type { Dmarc } from "../dmarc/dmarc.js";
import type { Resolver, ZoneResolver } from "../dns/resolver.js";
import type { OtherReports } from "../feedback/reports/other-reports.js";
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

export async function openDmarc(parts: DmarcParts): Promise<Dmarc> {
  const { Dmarc } = await import("../dmarc/dmarc.js");
  return new Dmarc(await dmarcContext(parts));
}

/** Undefined while the settings have no `dmarc`. Ask again for each piece of work. */
export function dmarcIfSet(parts: DmarcParts): Promise<Dmarc> | undefined {
  return parts.snapshot().settings.dmarc && openDmarc(parts);
}

/** The same, for the mail that comes to the feedback mailbox and listener. */
export function reportTakerIfSet(parts: DmarcParts): OtherReports | undefined {
  if (!parts.snapshot().settings.dmarc) return undefined;
  return {
    take: async (message, origin) =>
      (await import("./dmarc-mail.js")).takeReportMail(parts, message, origin),
  };
}
