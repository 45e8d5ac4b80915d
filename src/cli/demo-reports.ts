// Made-up DMARC reports for the demo. Every address is from the ranges kept for documentation.
import { DAY, systemClock as clock } from "../base/clock.js";
import { silentLog as log } from "../base/log/log.js";
import type { Settings } from "../config/schema.js";
import { loadSnapshot } from "../directory/from-settings.js";
import { SAMPLES } from "../dmarc/wording.js";
import type { Resolver } from "../dns/resolver.js";
import { memoryBody } from "../message/body.js";
import { openDmarc } from "../relay/dmarc.js";
import { openStore } from "../store/open.js";

const DAYS = 30;

/** A sending address, its usual count, and the domains for which DKIM and SPF passed. */
type Sample = [address: string, count: number, signer?: string, selector?: string, spf?: string];

const samplesFor = (domain: string): Sample[] => [
  ["192.0.2.25", 420, domain, "demo", domain],
  ["192.0.2.80", 160, domain, "selector1", domain],
  ["198.51.100.7", 35, "salesforce.com", "s1", "bounce.salesforce.com"],
  ["198.51.100.90", 9, domain, "demo"],
  ["203.0.113.66", 22],
];

function record(domain: string, [address, count, signer, selector, spf]: Sample): string {
  const aligned = (proved?: string): string => (proved === domain ? "pass" : "fail");
  const signature = `<dkim><domain>${signer}</domain><selector>${selector}</selector><result>pass</result></dkim>`;
  return `<record><row><source_ip>${address}</source_ip><count>${count}</count>
    <policy_evaluated><dkim>${aligned(signer)}</dkim><spf>${aligned(spf)}</spf></policy_evaluated></row>
    <identifiers><header_from>${domain}</header_from></identifiers>
    <auth_results>${signer ? signature : ""}
    <spf><domain>${spf ?? domain}</domain><result>${spf ? "pass" : "fail"}</result></spf>
    </auth_results></record>`;
}

function report(domain: string, day: number): string {
  const isWeekend = [0, 6].includes(new Date(day * DAY).getUTCDay());
  const records = samplesFor(domain).map(([address, usual, ...proofs], index) => {
    const share = (isWeekend ? 0.3 : 1) * (1 + Math.sin(day * (index + 1)) / 5);
    return record(domain, [address, Math.ceil(usual * share), ...proofs]);
  });
  const begin = (day * DAY) / 1000;
  return `<feedback><report_metadata><org_name>Sample receiver ${(day % 3) + 1}</org_name>
    <report_id>${day}</report_id><date_range><begin>${begin}</begin><end>${begin + 86_399}</end></date_range>
    </report_metadata><policy_published><domain>${domain}</domain><p>reject</p></policy_published>
    ${records.join("")}</feedback>`;
}

/** Stores a month of reports in the queue of a running relay. */
export async function addSampleReports(
  settings: Settings,
  resolver: Resolver,
  domain: string,
): Promise<void> {
  const store = await openStore(settings.queue.url, { visitor: true });
  try {
    const snapshot = await loadSnapshot(settings);
    const dmarc = await openDmarc({ snapshot: () => snapshot, store, resolver, clock, log });
    const today = Math.floor(clock.now() / DAY);
    for (let day = today - DAYS; day < today; day++) {
      await dmarc.ingest(memoryBody(Buffer.from(report(domain, day))), SAMPLES);
    }
    await dmarc.mark(domain, ["Salesforce"], "ours");
  } finally {
    await store.close();
  }
}
