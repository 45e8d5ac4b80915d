// With `delegate: ZONE`, a domain publishes a fixed set of CNAMEs once, and its keys are in ZONE.
import { keyRecordName } from "../dkim/key-record.js";
import { fault, warning, type Finding } from "../dns/finding.js";
import { checkKeyRecord, type KeyCheck } from "../dns/key-check.js";
import type { DnsRecord, TxtRecord } from "../dns/record-formats.js";
import type { Survey } from "../dns/survey.js";
import { recordOf, type DomainKey } from "./generate.js";

export type KeyName = Pick<DomainKey, "domain" | "selector" | "delegate">;

/** One to sign, one to retire, and one for a key that must be replaced meanwhile. */
export function delegatedSelectors(line: string): string[] {
  return [line, `${line}-b`, `${line}-c`];
}

/** The TXT record where it is really kept. */
export function keptRecord({ domain, selector, delegate }: KeyName, value: string): TxtRecord {
  const name = keyRecordName(domain, selector);
  if (delegate === undefined) return { name, type: "TXT", value };
  return { name: `${name}.${delegate}`, type: "TXT", value, zone: delegate };
}

export function aliasRecord(key: KeyName): DnsRecord {
  const name = keyRecordName(key.domain, key.selector);
  return { name, type: "CNAME", value: keptRecord(key, "").name };
}

/** All that must be published for these keys: the domains' CNAMEs, then the keys themselves. */
export function recordsFor(
  keys: readonly (DomainKey & { line?: string | undefined })[],
): DnsRecord[] {
  const aliases = keys
    .filter(({ delegate }) => delegate !== undefined)
    .flatMap((key) =>
      [...delegatedSelectors(key.line ?? key.selector), key.selector].map((selector) =>
        aliasRecord({ ...key, selector }),
      ),
    );
  const distinct = new Map(aliases.map((alias) => [alias.name, alias]));
  return [...distinct.values(), ...keys.map((key) => keptRecord(key, recordOf(key).value))];
}

/** Looks for a key as a receiver would. For a delegated one, what mends its absence is a CNAME. */
export async function checkKey(survey: Survey, key: KeyName, value: string): Promise<KeyCheck> {
  const check = await checkKeyRecord(survey, keptRecord({ ...key, delegate: undefined }, value));
  if (key.delegate === undefined) return check;
  const alias = aliasRecord(key);
  const missing = fault("record-missing", `Publish a CNAME to ${alias.value} at this name.`, alias);
  const findings = check.findings.map((one) => (one.code === missing.code ? missing : one));
  return { ...check, findings };
}

/** The CNAMEs of a line that hold no key today, and that a later rotation will need. */
export async function checkSpareAliases(
  survey: Survey,
  line: KeyName,
  inUse: readonly string[],
): Promise<Finding[]> {
  if (line.delegate === undefined) return [];
  const findings: Finding[] = [];
  for (const selector of delegatedSelectors(line.selector).filter((it) => !inUse.includes(it))) {
    const alias = aliasRecord({ ...line, selector });
    const { sightings, indirect } = await survey.txt(alias.name);
    const direct = indirect === undefined && sightings.every(({ server }) => server !== undefined);
    const answer = direct ? undefined : await survey.resolver.cname(alias.name);
    const targets = answer?.kind === "found" ? answer.records : sightings.map(({ name }) => name);
    if (targets.some((target) => target.toLowerCase() === alias.value)) continue;
    const message = `${alias.name} is not a CNAME to ${alias.value}, which a later rotation will need.`;
    findings.push(warning("alias-missing", message, alias));
  }
  return findings;
}
