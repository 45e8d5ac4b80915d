// Checks one message as a receiver would: DKIM, SPF, DMARC, reverse DNS and the bulk-sender rules.
import { MessageReader } from "../../dkim/message-reader.js";
import { resolverLookup } from "../../dns/key-lookup.js";
import type { ZoneResolver } from "../../dns/resolver.js";
import { checkSpf } from "../../dns/spf-check.js";
import { formatResults, type MethodResult } from "../../message/auth-results.js";
import { decodeWords } from "../../message/encoded-words.js";
import { headerValue, type Header } from "../../message/header.js";
import { checkDmarc } from "../auth/dmarc.js";
import { checkReverseDns } from "../auth/reverse-dns.js";
import { explainMessage } from "../why-broke/explain.js";
import { checklistFor, type ChecklistItem } from "./checklist.js";
import type { Arrival, Findings } from "./findings.js";

/** Plain data, fit for JSON. Its text may quote the message, so escape it for display. */
export interface MailboxReport extends Findings {
  readonly from: string;
  readonly subject: string;
  readonly messageId: string;
  readonly size: number;
  /** The whole field, folded, with its last CRLF. */
  readonly authenticationResults: string;
  readonly checklist: readonly ChecklistItem[];
}

const LONGEST_TEXT = 200;

export function headerOf(message: Buffer): Header {
  const reader = new MessageReader();
  reader.push(message);
  return reader.end();
}

export async function examine(
  message: Buffer,
  arrival: Arrival,
  { resolver, hostname }: { readonly resolver: ZoneResolver; readonly hostname: string },
): Promise<MailboxReport> {
  const header = headerOf(message);
  const [{ signatures }, spf, reverseDns] = await Promise.all([
    explainMessage([message], { lookup: resolverLookup(resolver), at: arrival.receivedAt }),
    checkSpf(resolver, { ...arrival.client, sender: arrival.sender }),
    checkReverseDns(resolver, arrival.client.address),
  ]);
  const dmarc = await checkDmarc(resolver, header, { signatures, spf });
  const findings = { ...arrival, signatures, spf, dmarc, reverseDns };
  const shown = (name: string): string =>
    decodeWords(headerValue(header, name)?.slice(0, 10 * LONGEST_TEXT) ?? "").slice(
      0,
      LONGEST_TEXT,
    );
  return {
    from: shown("from"),
    subject: shown("subject"),
    messageId: shown("message-id"),
    size: message.length,
    ...findings,
    authenticationResults: formatResults({ server: hostname, results: resultsOf(findings) }),
    checklist: checklistFor({ ...findings, header, message }),
  };
}

function resultsOf({ signatures, spf, dmarc, reverseDns, client }: Findings): MethodResult[] {
  const dkim = signatures.map(({ result, cause, code, domain, selector, algorithm = "" }) => {
    const reason = result === "pass" ? "" : (cause ?? code);
    const key = { "header.d": domain, "header.s": selector, "header.a": algorithm };
    return { method: "dkim", result, properties: { reason, ...key } };
  });
  return [
    ...(dkim.length > 0 ? dkim : [{ method: "dkim", result: "none", properties: {} }]),
    { method: "spf", result: spf.result, properties: { [`smtp.${spf.identity}`]: spf.domain } },
    { method: "dmarc", result: dmarc.result, properties: { "header.from": dmarc.domain } },
    { method: "iprev", result: reverseDns.result, properties: { "policy.iprev": client.address } },
  ];
}
