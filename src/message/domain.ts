import { domainToASCII } from "node:url";

const LABELS = /^(?:[a-z0-9_-]{1,63}\.)*[a-z0-9_-]{1,63}$/;
/** A word processor's dashes and quotes, which the URL parser would take as letters of a label. */
const TYPESET = /[\u2010-\u201f]/;

/**
 * A domain in the one form that we compare and sign: lower case, A-labels, no final dot.
 * Undefined where the text is no domain name.
 */
export function canonicalDomain(text: string): string | undefined {
  if (isCanonical(text)) return text;
  if (TYPESET.test(text)) return undefined;
  // Only international names go through the URL parser, because it would also decode `%2e` and cut
  // the name at `/`.
  const international = /[\u0080-\uffff]/.test(text) && !/[\0-,/:-@[-^`{-\x7f]/.test(text);
  const domain = (international ? domainToASCII(text) : text.toLowerCase()).replace(/\.$/, "");
  return isCanonical(domain) ? domain : undefined;
}

function isCanonical(text: string): boolean {
  return text.length <= 253 && LABELS.test(text);
}

/** The canonical domain of an address, or undefined where it has none. */
export function domainOf(address: string): string | undefined {
  const at = address.lastIndexOf("@");
  return at < 0 ? undefined : canonicalDomain(address.slice(at + 1));
}

/** Whether `domain` is `parent` or a subdomain of it. Both must be canonical. */
export function isWithin(domain: string, parent: string): boolean {
  return domain === parent || domain.endsWith(`.${parent}`);
}

/** A canonical domain and then each of its parents: `a.b.c`, `b.c`, `c`. */
export function lineage(domain: string): string[] {
  return domain.split(".").map((_, index, labels) => labels.slice(index).join("."));
}
