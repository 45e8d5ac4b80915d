// Formats the addresses and parameters of MAIL and RCPT. Everything is quoted or encoded, so that
// no value can end its command or add to it.
import { canonicalDomain } from "../../message/domain.js";
import type { Envelope, EnvelopeRecipient } from "../../message/envelope.js";
import { hasEightBit } from "../../message/octets.js";

const QUOTED = /^"(?:[^"\\]|\\.)*"$/;
const NEEDS_QUOTES = /[ "(),:;<>@[\\\]]/;
const DOMAIN = /^(?:[\w.-]+|\[[\w:.]+\])$/;

/** RFC 3461 §4.2. */
const LONGEST_ORCPT = 500;

/**
 * Formats an address for MAIL or RCPT (RFC 5321 §4.1.2), or gives undefined if it is not valid
 * there. The domain becomes A-labels, so that only a local part can need SMTPUTF8.
 */
export function wireAddress(address: string): string | undefined {
  if (address === "" || /\p{Cc}/u.test(address)) return undefined;
  const at = address.lastIndexOf("@");
  if (at < 0) return quoted(address);
  const written = address.slice(at + 1);
  const domain = DOMAIN.test(written) ? written : canonicalDomain(written);
  return domain && `${quoted(address.slice(0, at))}@${domain}`;
}

function quoted(local: string): string {
  if (!NEEDS_QUOTES.test(local) || QUOTED.test(local)) return local;
  return `"${local.replace(/["\\]/g, "\\$&")}"`;
}

/** RFC 3461 §4. */
function xtext(text: string): string {
  return text.replace(/[^!-*,-<>-~]+/g, (run) =>
    Buffer.from(run).toString("hex").toUpperCase().replace(/../g, "+$&"),
  );
}

/** RFC 6533 §3 has a 7-bit form for an address that is not ASCII, which any server can take. */
export function sevenBitAddress(address: string): string {
  const escape = (char: string): string =>
    `\\x{${(char.codePointAt(0) ?? 0).toString(16).toUpperCase().padStart(2, "0")}}`;
  return address.replace(/[^!-~]|[+=\\]/gu, escape);
}

function originalRecipient(orcpt: string): string {
  if (!hasEightBit(orcpt)) return xtext(orcpt);
  return `utf-8;${sevenBitAddress(orcpt.slice(orcpt.indexOf(";") + 1))}`;
}

export function mailDsnParameters({ ret, envid }: Envelope): string {
  return (ret ? ` RET=${ret}` : "") + (envid ? ` ENVID=${xtext(envid)}` : "");
}

export function rcptDsnParameters({ notify, orcpt }: EnvelopeRecipient): string {
  const original = orcpt && ` ORCPT=${originalRecipient(orcpt)}`;
  const fits = original && original.length <= LONGEST_ORCPT + 1;
  return (notify?.length ? ` NOTIFY=${notify.join(",")}` : "") + (fits ? original : "");
}
