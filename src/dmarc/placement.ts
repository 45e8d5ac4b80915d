// Says which domain's figures an aggregate report belongs to, and under which policy its mail was
// judged. Receivers describe both unreliably, so the report is compared with the record in DNS.
import { DAY } from "../base/clock.js";
import { parsePolicy } from "../dns/dmarc-record.js";
import { TreeWalk, type WalkResolver } from "../dns/tree-walk.js";
import type { NewReport } from "../store/dmarc/records.js";
import { levelOf } from "./policy-level.js";
import type { AggregateReport } from "./reading/report.js";

/** Today's record says nothing about a report that ended longer ago than this. */
const FRESH_FOR = 2 * DAY;

/** `age` is the time since the report's period ended. */
export async function placeReport(
  resolver: WalkResolver,
  { domain, policy: tags }: AggregateReport,
  age: number,
): Promise<Pick<NewReport, "domain" | "policy">> {
  const found = await new TreeWalk(resolver).policyFor(domain);
  // Some receivers name the subdomain in From, although the record is its parent's. The advice on
  // that record must see this mail. Their `p` may be the parent's `p` or its `sp`, so it is not used.
  if (found.kind === "found" && found.domain !== domain && found.record.psd !== "y") {
    return { domain: found.domain, policy: "" };
  }
  const p = parsePolicy(tags.p);
  if (!p) return { domain, policy: "" };

  // Older receivers do not report `t`, newer ones do not report `pct`, and some write sp=none or
  // pct=0 for a tag that is absent. If `p` agrees, the record in DNS supplies those three.
  const record = found.kind === "found" && age <= FRESH_FOR ? found.record : undefined;
  const now = record?.policies?.p === p ? record : undefined;
  const sp = now?.policies?.sp ?? parsePolicy(tags.sp) ?? p;
  const testing = tags.testing === "y" || !!now?.testing;
  const pct = Math.min(Number(tags.pct) || 100, now?.pct ?? 100);
  return { domain, policy: levelOf({ p, sp }, { testing, pct }) };
}
