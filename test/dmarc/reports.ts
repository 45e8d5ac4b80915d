// Writes aggregate reports as receivers do.
import { gzipSync } from "node:zlib";

export const DAY = 86_400_000;

export interface Row {
  ip: string;
  count?: number;
  /** Domain, selector and result. */
  dkim?: [string, string, string];
  /** Domain and result. */
  spf?: [string, string];
  reason?: string;
  /** The domain in From. */
  from?: string;
}

export function recordXml(row: Row) {
  const { ip, count = 1, dkim, spf = ["example.com", "fail"], reason, from = "example.com" } = row;
  const aligned = (domain?: string, result?: string) =>
    domain === "example.com" && result === "pass" ? "pass" : "fail";
  return `<record><row><source_ip>${ip}</source_ip><count>${count}</count><policy_evaluated>
    <disposition>none</disposition><dkim>${aligned(dkim?.[0], dkim?.[2])}</dkim><spf>${aligned(...spf)}</spf>
    ${reason ? `<reason><type>${reason}</type></reason>` : ""}</policy_evaluated></row>
    <identifiers><header_from>${from}</header_from></identifiers><auth_results>
    ${dkim ? `<dkim><domain>${dkim[0]}</domain><selector>${dkim[1]}</selector><result>${dkim[2]}</result></dkim>` : ""}
    <spf><domain>${spf[0]}</domain><result>${spf[1]}</result></spf></auth_results></record>`;
}

export function reportXml(
  rows: Row[],
  { at = Date.now() - DAY, reporter = "receiver.example", p = "none", domain = "example.com" } = {},
) {
  const begin = Math.floor(at / DAY) * 86_400;
  return `<?xml version="1.0"?><feedback><report_metadata><org_name>${reporter}</org_name>
    <report_id>${begin}</report_id><date_range><begin>${begin}</begin><end>${begin + 86_399}</end></date_range>
    </report_metadata><policy_published><domain>${domain}</domain><p>${p}</p></policy_published>
    ${rows.map(recordXml).join("")}</feedback>`;
}

export function reportMail(xml: string, from: string, level = 6) {
  const packed = gzipSync(xml, { level }).toString("base64").replace(/.{76}/g, "$&\r\n");
  return `From: dmarc@${from}\r\nTo: reports@example.com\r\nSubject: Report\r\nContent-Type: application/gzip\r\nContent-Transfer-Encoding: base64\r\n\r\n${packed}\r\n`;
}

const OWN: [string, string] = ["example.com", "pass"];
export const RELAY: Row = {
  ip: "192.0.2.25",
  count: 300,
  dkim: ["example.com", "s1", "pass"],
  spf: OWN,
};
export const MICROSOFT: Row = {
  ip: "192.0.2.80",
  count: 90,
  dkim: ["example.com", "selector1", "pass"],
  spf: OWN,
};
export const FORGER: Row = { ip: "203.0.113.66", count: 40, dkim: ["example.com", "s1", "fail"] };
export const SALESFORCE: Row = {
  ip: "198.51.100.7",
  count: 20,
  dkim: ["salesforce.com", "s1", "pass"],
  spf: ["bounce.salesforce.com", "pass"],
};
