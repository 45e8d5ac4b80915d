import { isWithin } from "../../message/domain.js";
import type { Access } from "../kinds.js";
import type { DmarcStore, PeriodRow, SeenSelector } from "./records.js";

function selectorsIn(rows: readonly PeriodRow[], parent: string): SeenSelector[] {
  const seen = new Map<string, SeenSelector>();
  for (const { facts } of rows) {
    const senderIsKnown = !!facts?.spf || facts?.sender?.kind === "service";
    for (const { domain, selector, result } of facts?.signatures ?? []) {
      if (!selector || !isWithin(domain, parent)) continue;
      const key = `${selector} ${domain}`;
      const credible = result === "pass" || senderIsKnown || !!seen.get(key)?.credible;
      seen.set(key, { domain, selector, credible });
    }
  }
  return [...seen.values()];
}

export function openDmarcStore(access: Access): DmarcStore {
  const { read, write } = access("dmarc");
  return {
    add: (report, rows) => write("add", report, rows),
    rows: (domain, days) => read("rows", domain, days),
    days: (domain, days) => read("dayTotals", domain, days),
    evidence: (domain) => read("evidence", domain),
    domains: (from, limit) => read("domains", from, limit),
    selectors: async (domain, days) => selectorsIn(await read("rows", domain, days), domain),
    tally: (domain, days) => read("tally", domain, days),
    reports: (filter, limit) => read("reports", filter, limit),
    marks: async (domain) =>
      new Map((await read("marks", domain)).map(({ source, mark }) => [source, mark])),
    mark: (domain, sources, mark) => write("setMarks", domain, sources, mark),
  };
}

/** The selectors that the domain's own senders used in the last 90 days. */
export async function passingSelectors(store: DmarcStore, domain: string): Promise<string[]> {
  const seen = await store.selectors(domain, 90);
  return seen.filter((it) => it.credible && it.domain === domain).map((it) => it.selector);
}
