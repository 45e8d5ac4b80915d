// Each domain as an operator sees it: whether it signs, with which keys, and what DNS says of them.
import { groupBy } from "../base/group-by.js";
import type { WatchedRecord, WatchedRecords } from "../check/watch/record-watch.js";
import type { Snapshot } from "../directory/directory.js";
import { keyRecordName } from "../dkim/key-record.js";
import { bitsOf } from "../dkim/key.js";
import { hasFault, type Finding } from "../dns/finding.js";
import type { DnsRecord, TxtRecord } from "../dns/record-formats.js";
import { keptRecord, recordsFor } from "../keys/delegation.js";
import { recordOf } from "../keys/generate.js";
import type { WatchedKey } from "../keys/key-watch.js";
import type { LoadedKey } from "../keys/keyring.js";
import type { KeyStatus } from "../keys/rotation/status.js";

/** `unknown`: no server answered. `unchecked`: not asked yet, or `dns.checkKeys` is off. */
export const DNS_STATES = ["ok", "fault", "unknown", "unchecked"] as const;

/** The same for SPF and DMARC, where a record that is missing or weak is a `warning`. */
export const RECORD_STATES = [...DNS_STATES, "warning"] as const;

export interface RecordStatus extends Partial<
  Pick<WatchedRecord, "name" | "record" | "checkedAt">
> {
  readonly state: (typeof RECORD_STATES)[number];
  readonly findings: readonly Finding[];
}

const UNCHECKED: RecordStatus = { state: "unchecked", findings: [] };

export interface DomainKeyStatus {
  readonly selector: string;
  /** False for a key that is waiting for its record, or is retiring. */
  readonly signs: boolean;
  readonly algorithm: string;
  /** For RSA. */
  readonly bits?: number;
  /** When its file was written. Absent for a key that is in the settings. */
  readonly createdAt?: number;
  /** The record that should be published in DNS. */
  readonly record: TxtRecord;
  /** With `delegate`: the CNAMEs that the domain itself publishes. */
  readonly aliases: readonly DnsRecord[];
  /** The result of the relay's last DNS check, which runs each hour, or sooner after a fault. */
  readonly dns: {
    readonly state: (typeof DNS_STATES)[number];
    readonly checkedAt?: number;
    readonly findings: readonly Finding[];
  };
}

export interface DomainStatus {
  readonly domain: string;
  /** `pending`: its mail leaves unsigned until the record is seen. `broken`: see `unusable`. */
  readonly state: "signing" | "pending" | "broken";
  readonly keys: readonly DomainKeyStatus[];
  readonly unusable: readonly { readonly selector: string; readonly cause: string }[];
  readonly spf: RecordStatus;
  readonly dmarc: RecordStatus;
}

export function describeDomains(
  { settings, keyring }: Snapshot,
  watched: readonly WatchedKey[],
  policies: ReadonlyMap<string, WatchedRecords> | undefined,
): DomainStatus[] {
  const checks = new Map(watched.map((check) => [check.name, check]));
  const keys = groupBy(keyring.keys, ({ domain }) => domain);
  const unusable = groupBy(keyring.unusable, ({ domain }) => domain);
  return [...settings.domains.keys()].map((domain) => {
    const { kind } = keyring.signingFor(domain);
    return {
      domain,
      state: kind === "sign" ? "signing" : kind,
      keys: (keys.get(domain) ?? []).map((key) => statusOfKey(key, checks)),
      unusable: (unusable.get(domain) ?? []).map(({ selector, cause }) => ({ selector, cause })),
      spf: policies?.get(domain)?.spf ?? UNCHECKED,
      dmarc: policies?.get(domain)?.dmarc ?? UNCHECKED,
    };
  });
}

/**
 * Rotation looks at DNS every few minutes. Until it does, it would go on asking for a record that
 * the watch has already seen.
 */
export function withLatestDns(stages: KeyStatus[], watched: readonly WatchedKey[]): KeyStatus[] {
  const published = new Set(watched.flatMap((check) => (check.published ? check.name : [])));
  const next = "Its record is in DNS. Rotation takes its next step within a few minutes.";
  return stages.map((stage) =>
    stage.state === "generated" && published.has(keyRecordName(stage.domain, stage.selector))
      ? { ...stage, next, needsOperator: false, records: [] }
      : stage,
  );
}

/** Caches each key's records. Exporting a thousand public keys at every scrape would be slow. */
const records = new WeakMap<LoadedKey, Pick<DomainKeyStatus, "record" | "aliases">>();

function recordsOf(key: LoadedKey): Pick<DomainKeyStatus, "record" | "aliases"> {
  const found = records.get(key) ?? {
    record: keptRecord(key, recordOf(key).value),
    aliases: recordsFor([key]).filter(({ type }) => type === "CNAME"),
  };
  records.set(key, found);
  return found;
}

function statusOfKey(loaded: LoadedKey, checks: ReadonlyMap<string, WatchedKey>): DomainKeyStatus {
  const check = checks.get(keyRecordName(loaded.domain, loaded.selector));
  return {
    selector: loaded.selector,
    signs: loaded.signs,
    algorithm: loaded.key.algorithm,
    bits: bitsOf(loaded.key.publicKey),
    createdAt: loaded.modified,
    ...recordsOf(loaded),
    dns: { state: dnsState(check), checkedAt: check?.checkedAt, findings: check?.findings ?? [] },
  };
}

function dnsState(check: WatchedKey | undefined): DomainKeyStatus["dns"]["state"] {
  if (!check) return "unchecked";
  if (!hasFault(check.findings)) return "ok";
  return hasFault(check.findings.filter(({ code }) => code !== "no-answer")) ? "fault" : "unknown";
}
