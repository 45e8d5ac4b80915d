// What can go wrong with keys, SPF and DMARC records, and certificates.
import type { Condition } from "../../base/alerting.js";
import { DAY, HOUR } from "../../base/clock.js";
import { formatUtc } from "../../base/wording.js";
import { keyRecordName } from "../../dkim/key-record.js";
import type { Finding } from "../../dns/finding.js";
import type { DnsRecord } from "../../dns/record-formats.js";
import { rotationStatus } from "../../keys/rotation/status.js";
import { certificatesOf } from "../../net/tls/certificate-expiry.js";
import { DAYS_TO_ACCEPT, isUnread, type RecordType } from "../watch/baselines.js";
import { isLoss, watchedDomains, type WatchedRecord } from "../watch/record-watch.js";
import type { AlertContext, Check } from "./context.js";

/** A look-up that fails is usually our resolver's trouble. One that keeps failing may be the zone's. */
const DNS_SILENCE = HOUR;

const recordLine = ({ name, type, value }: DnsRecord): string => `${name} ${type} ${value}`;

function told(findings: readonly Finding[]): Pick<Condition, "detail" | "cause"> {
  const lines = findings.flatMap(({ message, suggestion }) =>
    suggestion ? [message, `Publish: ${recordLine(suggestion)}`] : message,
  );
  const codes = new Set(findings.map(({ code }) => code));
  return { detail: lines.join("\n"), cause: [...codes].sort().join() };
}

export function keyCheck({ snapshot, keyWatch }: AlertContext): Check {
  const look: Check["look"] = () => {
    const { keyring, settings } = snapshot();
    const checks = new Map(keyWatch.latest().map((check) => [check.name, check]));
    const unchecked = new Set<string>();
    const conditions = keyring.unusable.map(({ domain, selector, cause }): Condition => ({
      subject: keyRecordName(domain, selector),
      domain,
      title: `Key ${selector} of ${domain} cannot sign`,
      detail: `${cause}\nFix the key, and then run \`sealpost reload\`.`,
      clearsWhen: "the key can sign",
      cause: "unusable",
    }));
    for (const { domain, selector, signs } of settings.dns.checkKeys ? keyring.keys : []) {
      if (!signs) continue;
      const subject = keyRecordName(domain, selector);
      const faults = checks.get(subject)?.findings.filter(({ level }) => level === "fault");
      if (!faults) unchecked.add(subject);
      if (!faults?.length) continue;
      const isSilent = faults.every(({ code }) => code === "no-answer");
      const record = `DKIM record ${selector} of ${domain}`;
      conditions.push({
        subject,
        domain,
        title: isSilent ? `DNS gives no answer for ${record}` : `${record} is missing or wrong`,
        ...told(faults),
        clearsWhen: "the record is right, or the key no longer signs",
        after: isSilent ? DNS_SILENCE : 0,
      });
    }
    return { conditions, isUnsure: (subject) => unchecked.has(subject) };
  };
  return { look };
}

export function recordCheck({ snapshot, recordWatch }: AlertContext, type: RecordType): Check {
  const look: Check["look"] = () => {
    const [domains, latest] = [watchedDomains(snapshot().settings), recordWatch.latest()];
    return {
      conditions: [...latest].flatMap(([domain, it]) => troubleWith(domain, type, it[type]) ?? []),
      isUnsure: (domain) => domains.has(domain) && !latest.has(domain),
    };
  };
  return { look };
}

/** A warning that a domain has always had is advice. The console shows it, and no alert is sent. */
function troubleWith(
  domain: string,
  type: RecordType,
  { state, record, findings }: WatchedRecord,
): Condition | undefined {
  const name = `${type.toUpperCase()} record of ${domain}`;
  const about = { subject: domain, domain, clearsWhen: "the record is right" };
  if (state === "fault") {
    const faults = findings.filter(({ level }) => level === "fault");
    return { ...about, title: `The ${name} is broken`, ...told(faults) };
  }
  const losses = findings.filter(isLoss);
  if (losses.length > 0 && record === undefined) {
    return { ...about, title: `The ${name} has gone`, ...told(losses) };
  }
  if (losses.length > 0) {
    const { detail } = told(losses);
    return {
      ...about,
      title: `The ${name} has been weakened`,
      detail: `${detail}\nIt is now: ${record}`,
      clearsWhen: `the record is as strong as before, or has stayed weaker for ${DAYS_TO_ACCEPT} days`,
      cause: detail,
    };
  }
  if (state !== "unknown") return undefined;
  const title = `DNS gives no answer for the ${name}`;
  return { ...about, title, ...told(findings.filter(isUnread)), after: DNS_SILENCE };
}

export function rotationCheck({ snapshot }: AlertContext): Check {
  const look: Check["look"] = () => {
    const { settings, keyring } = snapshot();
    // The operator has only just added a pending domain, and was given its record then.
    const waiting = rotationStatus(settings, keyring).filter(
      ({ domain, needsOperator }) => needsOperator && keyring.signingFor(domain).kind !== "pending",
    );
    const conditions = waiting.map(({ domain, selector, state, next, records }) => ({
      subject: keyRecordName(domain, selector),
      domain,
      title: `Key ${selector} of ${domain} is waiting for you`,
      detail: [next, ...records.map((record) => `Publish: ${recordLine(record)}`)].join("\n"),
      clearsWhen: "the rotation no longer waits for you",
      cause: state,
    }));
    return { conditions };
  };
  return { look };
}

/** The first alert comes this long before the end, or a quarter of a shorter life. */
const CERTIFICATE_NOTICE = 21 * DAY;

export function certificateCheck({ snapshot, clock }: AlertContext): Check {
  const look: Check["look"] = async () => {
    const certificates = await certificatesOf(snapshot().settings);
    const conditions = certificates.flatMap(({ setting, startsAt, expiresAt }): Condition[] => {
      const left = expiresAt - clock.now();
      const notice = Math.min(CERTIFICATE_NOTICE, (expiresAt - startsAt) / 4);
      if (left > notice) return [];
      const verb = left > 0 ? "expires" : "expired";
      const condition = {
        subject: setting,
        title: `The certificate in ${setting} ${verb} on ${formatUtc(expiresAt, "day")}`,
        detail: `Clients that check it refuse to connect from ${formatUtc(expiresAt, "minute")} UTC. Renew it, and then run \`sealpost reload\`: the relay serves the old one until then.`,
        clearsWhen: "the relay serves a newer certificate",
        cause: left <= 0 ? "expired" : left <= notice / 7 ? "urgent" : "near",
      };
      return [condition];
    });
    return { conditions };
  };
  return { look };
}
