import { isWeaker, oneLevelBelow, type DmarcPolicy } from "../dns/dmarc-record.js";

/**
 * The policy that all of a domain's mail gets: the weaker of its own and its subdomains', and one
 * level less under `t=y` or a `pct` below 100. `np` is left out, since no real mail is under it.
 */
export function levelOf(
  { p, sp }: { readonly p: DmarcPolicy; readonly sp: DmarcPolicy },
  { testing, pct }: { readonly testing: boolean; readonly pct: number },
): DmarcPolicy {
  const weakest = isWeaker(sp, p) ? sp : p;
  return testing || pct < 100 ? oneLevelBelow(weakest) : weakest;
}
