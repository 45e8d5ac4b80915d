// Prints DNS records in the form that each kind of DNS host takes.
import { lineage } from "../message/domain.js";

export interface DnsRecord {
  /** The full name, with no final dot. The value of a CNAME is written the same way. */
  readonly name: string;
  readonly type: "TXT" | "CNAME";
  readonly value: string;
  /** The zone that holds the record, if it cannot be worked out from the name. */
  readonly zone?: string;
}

export interface TxtRecord extends DnsRecord {
  readonly type: "TXT";
}

export const RECORD_FORMATS = ["table", "bind", "nsupdate", "powershell", "json"] as const;

export type RecordFormat = (typeof RECORD_FORMATS)[number];

export const TTL_SECONDS = 3600;

/** RFC 1035 §3.3: a TXT record is a list of strings, each of 255 bytes at most. */
export function splitTxt(value: string, longest = 255): string[] {
  const strings = [""];
  let room = longest;
  for (const char of value) {
    const size = Buffer.byteLength(char);
    if (size > room) {
      strings.push("");
      room = longest;
    }
    strings[strings.length - 1] += char;
    room -= size;
  }
  return strings;
}

/**
 * Web forms and Windows DNS take a name relative to its zone. By default that is the domain after
 * `_domainkey`; `zone` says otherwise, for a subdomain whose records are in its parent's zone.
 */
export function formatRecords(
  records: readonly DnsRecord[],
  format: RecordFormat,
  { zone }: { readonly zone?: string | undefined } = {},
): string {
  switch (format) {
    case "table":
      return records.map((record) => tableEntry(record, record.zone ?? zone)).join("\n\n");
    case "bind":
      return records.map(zoneEntry).join("\n");
    case "nsupdate":
      return records.map(update).join("\n");
    case "powershell":
      return records.map((record) => windowsCommand(record, record.zone ?? zone)).join("\n");
    case "json":
      return JSON.stringify(records, ["name", "type", "value"], 2);
  }
}

function relativeName(name: string, given: string | undefined): { host: string; zone: string } {
  const parents = lineage(name);
  const domain = parents[parents.findIndex((parent) => parent.startsWith("_domainkey.")) + 1] ?? "";
  const zone = given !== undefined && parents.includes(given) ? given : domain;
  return { host: name === zone ? "@" : name.slice(0, -zone.length - 1), zone };
}

function tableEntry({ name, type, value }: DnsRecord, given?: string): string {
  const { host, zone } = relativeName(name, given);
  return [
    `Name   ${name}`,
    `Host   ${host}   (for a form that adds .${zone} itself)`,
    `Type   ${type}`,
    `Value  ${value}`,
  ].join("\n");
}

/** RFC 1035 §5.1. */
function quotedStrings(value: string): string[] {
  const escape = (char: string): string => `\\${String(char.charCodeAt(0)).padStart(3, "0")}`;
  return splitTxt(value).map((string) => `"${string.replace(/["\\\u0000-\u001f]/g, escape)}"`);
}

function zoneEntry({ name, type, value }: DnsRecord): string {
  if (type === "CNAME") return `${name}. ${TTL_SECONDS} IN CNAME ${value}.`;
  return `${name}. ${TTL_SECONDS} IN TXT ( ${quotedStrings(value).join("\n\t")} )`;
}

/**
 * Each record is sent as its own update, since records may be in different zones. An old record at
 * a selector is deleted first, because two there would make verification fail.
 */
function update({ name, type, value }: DnsRecord): string {
  const data = type === "CNAME" ? `${value}.` : quotedStrings(value).join(" ");
  return [
    // A domain's own name holds other TXT records too, which must stay.
    ...(name.includes("._domainkey.") ? [`update delete ${name}. TXT`] : []),
    `update add ${name}. ${TTL_SECONDS} ${type} ${data}`,
    "send",
  ].join("\n");
}

const LONGEST_WINDOWS_STRING = 254;

/**
 * The cmdlet takes one string, too short for a 2048-bit key. Microsoft's example of joining two
 * with a line break is reported to fail (windows-powershell-docs #3745). So dnscmd is given several.
 */
function windowsCommand({ name, type, value }: DnsRecord, given?: string): string {
  const literal = (text: string): string => `'${text.replace(/['\u2018-\u201b]/g, "$&$&")}'`;
  const relative = relativeName(name, given);
  const [zone, host] = [literal(relative.zone), literal(relative.host)];
  if (type === "CNAME") {
    return `Add-DnsServerResourceRecordCName -ZoneName ${zone} -Name ${host} -HostNameAlias ${literal(value)}`;
  }
  const strings = splitTxt(value, LONGEST_WINDOWS_STRING).map(literal);
  if (strings.length === 1) {
    return `Add-DnsServerResourceRecord -ZoneName ${zone} -Name ${host} -Txt -DescriptiveText ${literal(value)}`;
  }
  return [
    "# This value is too long for Add-DnsServerResourceRecord.",
    `dnscmd.exe . /RecordAdd ${zone} ${host} TXT ${strings.join(" ")}`,
  ].join("\n");
}
