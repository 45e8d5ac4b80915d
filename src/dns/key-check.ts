// Checks that a key's record is published on every authoritative name server.
import { BlockList, isIPv6 } from "node:net";
import { parseKeyRecord } from "../dkim/key-record.js";
import { lineage } from "../message/domain.js";
import { fault, hasFault, warning, type Finding } from "./finding.js";
import type { TxtRecord } from "./record-formats.js";
import { keyDataOf, looksLikeKey, mistakesIn, type Expected } from "./record-mistakes.js";
import { recordsOf } from "./resolver.js";
import type { Sighting, Survey, Views, Zone } from "./survey.js";

export interface KeyCheck {
  readonly name: string;
  /** True if every server that was to be asked gave our key, with no fault. */
  readonly published: boolean;
  /** The authoritative servers that hold the right record. */
  readonly servers: readonly string[];
  /** Where the record really is, if the name is a CNAME. */
  readonly alias: string | undefined;
  readonly zone: string | undefined;
  /** How long after publication a resolver may still say that there is no record. */
  readonly negativeTtl: number | undefined;
  readonly findings: readonly Finding[];
}

/** Compares DNS with `record`. Any record that holds the same key is accepted. */
export async function checkKeyRecord(survey: Survey, record: TxtRecord): Promise<KeyCheck> {
  const { name } = record;
  const views = await survey.txt(name);
  const expected = expectedOf(record);
  const results = views.sightings.map((seen) => ({ seen, findings: judge(seen, name, expected) }));
  const right = results.filter(({ findings }) => !hasFault(findings)).map(({ seen }) => seen);

  let findings = mergeFindings(results, right.length > 0);
  if (findings.some(({ code }) => code === "record-missing")) {
    const misplaced = await findMisplaced(survey, name, views.zones[0], expected);
    findings = findings.map((one) => (one.code === "record-missing" && misplaced) || one);
  }
  const mendable = ({ level, code }: Finding): boolean =>
    level === "fault" && !["no-answer", "private-key-published"].includes(code);
  const alias = views.sightings.find((seen) => seen.name !== name)?.name;
  const suggestion = { ...record, name: alias ?? name };
  const waits = views.zones.flatMap((zone) => zone.negativeTtl ?? []);
  // An internal zone does not prove that the record is public. With dns.authoritative off, no name
  // server is asked, and the resolver's answer is trusted.
  const askedInside = right.some(({ server }) => server) && views.zones.some(isInternal);
  return {
    name,
    published: !hasFault(findings) && views.indirect === undefined && !askedInside,
    servers: right.flatMap((seen) => seen.server ?? []),
    alias,
    zone: views.zones[0]?.name,
    negativeTtl: waits.length > 0 ? Math.max(...waits) : undefined,
    findings: [
      ...findings.map((finding) => (mendable(finding) ? { ...finding, suggestion } : finding)),
      ...doubts(views),
    ],
  };
}

function expectedOf({ name, value }: TxtRecord): Expected {
  const parsed = parseKeyRecord(value);
  if (parsed.kind !== "key") throw new TypeError(`The record expected at ${name} holds no key.`);
  return { key: parsed.key, data: keyDataOf(value) ?? "" };
}

function judge({ name, answer }: Sighting, asked: string, expected: Expected): Finding[] {
  if (answer.kind === "failed") {
    return [fault("no-answer", `The record cannot be read: ${answer.cause}.`)];
  }
  if (answer.kind === "found" && answer.records.some(looksLikeKey)) {
    return mistakesIn(answer.records, expected);
  }
  if (name !== asked) {
    const message = `The name is a CNAME to ${name}, where there is no key. Publish the record there, or correct the CNAME.`;
    return [fault("alias-dangling", message)];
  }
  return [fault("record-missing", "No key is published at this name. Publish its record.")];
}

/** Merges equal findings from several servers, and names the servers if they disagree. */
function mergeFindings(
  results: readonly { seen: Sighting; findings: readonly Finding[] }[],
  rightSomewhere: boolean,
): Finding[] {
  const distinct = new Map(results.flatMap((one) => one.findings).map((one) => [one.message, one]));
  return [...distinct.values()].map((finding) => {
    const where = results.filter((one) =>
      one.findings.some((it) => it.message === finding.message),
    );
    if (where.length === results.length) return finding;
    const servers = where.map(({ seen }) => seen.server ?? "the resolver").join(", ");
    if (!rightSomewhere || !["record-missing", "alias-dangling"].includes(finding.code)) {
      return { ...finding, message: `On ${servers}: ${finding.message}` };
    }
    const message = `The record is not on ${servers}, so some receivers will not find it. If this lasts more than a few minutes, check that the zone's serial number was raised and that every name server has copied the zone.`;
    return fault("not-on-every-server", message);
  });
}

/** Looks for the record under the wrong names that web forms and zone files commonly give it. */
async function findMisplaced(
  survey: Survey,
  name: string,
  zone: Zone | undefined,
  expected: Expected,
): Promise<Finding | undefined> {
  const [selector = "", domain = ""] = name.split("._domainkey.");
  const origin = zone && lineage(domain).includes(zone.name) ? zone.name : domain;
  const host = name.slice(0, -origin.length - 1);
  const holdsOurs = async (place: string): Promise<boolean> =>
    (await survey.txt(place)).sightings.some(({ answer }) =>
      recordsOf(answer).some((text) => keyDataOf(text)?.startsWith(expected.data.slice(0, 100))),
    );
  if (await holdsOurs(`${name}.${origin}`)) {
    const message = `The record is at ${name}.${origin}: the domain was appended twice. Enter the name as ${host}, or in a zone file end it with a dot.`;
    return fault("domain-appended-twice", message);
  }
  for (const place of [`${selector}.${domain}`, `_domainkey.${domain}`, domain]) {
    if (!(await holdsOurs(place))) continue;
    return fault("wrong-name", `The record is at ${place}. Enter it under the name ${host}.`);
  }
  return undefined;
}

const PRIVATE = new BlockList();
PRIVATE.addSubnet("10.0.0.0", 8);
PRIVATE.addSubnet("172.16.0.0", 12);
PRIVATE.addSubnet("192.168.0.0", 16);
PRIVATE.addSubnet("fc00::", 7, "ipv6");

/**
 * Whether all of a zone's servers have private addresses. Active Directory often keeps an internal
 * zone with the public name, which no receiver sees.
 */
function isInternal({ servers }: Zone): boolean {
  const addresses = servers.flatMap((server) => server.addresses);
  const isPrivate = (one: string): boolean => PRIVATE.check(one, isIPv6(one) ? "ipv6" : "ipv4");
  return addresses.length > 0 && addresses.every(isPrivate);
}

/** Reasons why receivers may see something other than we did. */
function* doubts({ indirect, zones, sightings }: Views): Generator<Finding> {
  if (indirect !== undefined && sightings.some(({ answer }) => answer.kind !== "failed")) {
    yield warning("resolver-only", `This is the resolver's answer, which may be old: ${indirect}.`);
  }
  for (const zone of zones.filter(isInternal)) {
    yield warning(
      "internal-zone",
      `The name servers of ${zone.name} have private addresses, so receivers see another zone than this one. Ask a public resolver, with --server or dns.servers.`,
    );
  }
}
