// Delegated keys. With `delegate: ZONE`, a domain publishes a fixed set of CNAMEs once. The key
// records themselves are in ZONE, where rotation can change them without the domain's owner.
import { keyRecordName } from "../dkim/key-record.js";
import { fault, warning, type Finding } from "../dns/finding.js";
import { checkKeyRecord, type KeyCheck } from "../dns/key-check.js";
import type { DnsRecord, TxtRecord } from "../dns/record-formats.js";
import type { Survey } from "../dns/survey.js";
import { recordOf, type DomainKey } from "./generate.js";

export type KeyName = Pick<DomainKey, "domain" | "selector" | "delegate">;

/** Three selectors: one signs, one retires, and one is spare for an urgent replacement. */
export function delegatedSelectors(chain: string): string[] {
  return [chain, `${chain}-b`, `${chain}-c`];
}

/** A key's TXT record, under the name that really holds it: in the delegated zone, if any. */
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
  keys: readonly (DomainKey & { chain?: string | undefined })[],
): DnsRecord[] {
  const aliases = keys
    .filter(({ delegate }) => delegate !== undefined)
    .flatMap((key) =>
      [...delegatedSelectors(key.chain ?? key.selector), key.selector].map((selector) =>
        aliasRecord({ ...key, selector }),
      ),
    );
  const distinct = new Map(aliases.map((alias) => [alias.name, alias]));
  return [...distinct.values(), ...keys.map((key) => keptRecord(key, recordOf(key).value))];
}

/** Looks a key up as a receiver would. If a delegated key is missing, suggests its CNAME. */
export async function checkKey(survey: Survey, key: KeyName, value: string): Promise<KeyCheck> {
  const check = await checkKeyRecord(survey, keptRecord({ ...key, delegate: undefined }, value));
  if (key.delegate === undefined) return check;
  const alias = aliasRecord(key);
  const missing = fault("record-missing", `Publish a CNAME to ${alias.value} at this name.`, alias);
  const findings = check.findings.map((one) => (one.code === missing.code ? missing : one));
  return { ...check, findings };
}

/** Checks the CNAMEs of a chain that hold no key today, since a later rotation will need them. */
export async function checkSpareAliases(
  survey: Survey,
  chain: KeyName,
  inUse: readonly string[],
): Promise<Finding[]> {
  if (chain.delegate === undefined) return [];
  const findings: Finding[] = [];
  for (const selector of delegatedSelectors(chain.selector).filter((it) => !inUse.includes(it))) {
    const alias = aliasRecord({ ...chain, selector });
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
