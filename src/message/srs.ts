// The Sender Rewriting Scheme. A forwarder cannot pass SPF with the original envelope sender, so it
// wraps that address in one of its own, and unwraps it if a bounce comes back. SRS has no RFC. This
// is the "guarded" form that Mail::SRS defines:
//
//   ann@a.test             becomes  SRS0=HASH=DAY=a.test=ann@ours
//   SRS0=REST@first.test   becomes  SRS1=HASH=first.test==REST@ours
//
// The hash shows that we made the address, so strangers cannot relay through us. An SRS1 address
// leads back to the first forwarder, however many follow it. It has no date, because the first
// forwarder checks its own.
import { createHmac, timingSafeEqual } from "node:crypto";
import { DAY } from "../base/clock.js";
import { canonicalDomain, domainOf } from "./domain.js";

export interface Srs {
  /** The domain of the addresses that we make. */
  readonly domain: string;
  /** The first secret makes addresses, and any of them verifies one. */
  readonly secrets: readonly string[];
  readonly hashLength: number;
}

export type Reversal =
  | { readonly kind: "valid"; readonly address: string }
  | { readonly kind: "forged" | "stale" };

export const SRS_DAYS = 21;

const BASE32 = "ABCDEFGHIJKLMNOPQRSTUVWXYZ234567";
/** The day is written in two digits of base 32, so it wraps around. */
const DAYS_IN_CYCLE = 1024;

const SRS0 = /^SRS0[-+=]([^=]+)=([A-Z2-7]{2})=([^=]+)=(.+)$/i;
const SRS1 = /^SRS1[-+=]([^=]+)=([^=]+)=([-+=].+)$/i;

/** Wraps an envelope sender, which must have a domain. */
export function srsForward(sender: string, srs: Srs, now: number): string {
  const { local, host } = split(sender);
  const wrap = (tag: string, ...parts: string[]): string => {
    const hash = hashOf(parts, srs.secrets[0] ?? "", srs.hashLength);
    return join([tag, hash, ...parts].join("="), srs.domain);
  };
  const [, , firstForwarder, rest] = SRS1.exec(local) ?? [];
  if (firstForwarder && rest) return wrap("SRS1", firstForwarder, rest);
  if (/^SRS0[-+=]./i.test(local)) return wrap("SRS1", host, local.slice("SRS0".length));
  const day = Math.floor(now / DAY) % DAYS_IN_CYCLE;
  return wrap("SRS0", BASE32.charAt(day >> 5) + BASE32.charAt(day & 31), host, local);
}

/**
 * Unwraps an address with whichever scheme made it. Returns undefined if it is not an SRS address at
 * one of their domains.
 */
export function srsReverse(
  address: string,
  schemes: readonly Srs[],
  now: number,
): Reversal | undefined {
  const { local } = split(address);
  const candidates = schemes.filter(({ domain }) => domain === domainOf(address));
  if (candidates.length === 0 || !/^SRS[01][-+=]/i.test(local)) return undefined;

  const [, hash = "", ...parts] = SRS0.exec(local) ?? SRS1.exec(local) ?? [];
  if (!candidates.some((srs) => verifies(hash, parts, srs))) return { kind: "forged" };
  const [host = "", user = ""] = parts.slice(-2);
  // The hash does not show where the host ends and the user begins. Whoever holds an address could
  // move text of their own choosing, such as "@victim.test", from the user into the host.
  if (!isHost(host)) return { kind: "forged" };
  if (parts.length === 2) return { kind: "valid", address: join(`SRS0${user}`, host) };
  if (!isFresh(parts[0] ?? "", now)) return { kind: "stale" };
  return { kind: "valid", address: join(user, host) };
}

function isHost(host: string): boolean {
  return canonicalDomain(host) !== undefined || /^\[(?:IPv6:)?[\da-f:.]+\]$/i.test(host);
}

function hashOf(parts: readonly string[], secret: string, length: number): string {
  const hmac = createHmac("sha1", secret).update(lowerAscii(parts.join("")));
  return hmac.digest("base64").slice(0, length);
}

/** Letter case is ignored, because some servers change the case of a whole address. */
function verifies(hash: string, parts: readonly string[], { secrets, hashLength }: Srs): boolean {
  const given = Buffer.from(lowerAscii(hash));
  if (given.length < hashLength) return false;
  return secrets.some((secret) => {
    const expected = Buffer.from(lowerAscii(hashOf(parts, secret, given.length)));
    return expected.length === given.length && timingSafeEqual(expected, given);
  });
}

/** Tomorrow's date is accepted too, since another relay's clock may be a little ahead of ours. */
function isFresh(stamp: string, now: number): boolean {
  const digit = (at: number): number => BASE32.indexOf(stamp.charAt(at).toUpperCase());
  const age = (Math.floor(now / DAY) - (digit(0) * 32 + digit(1))) & (DAYS_IN_CYCLE - 1);
  return age <= SRS_DAYS || age === DAYS_IN_CYCLE - 1;
}

/** Other implementations hash bytes, and so leave letters outside ASCII as they are. */
function lowerAscii(text: string): string {
  return text.replace(/[A-Z]+/g, (letters) => letters.toLowerCase());
}

/** Splits an address, and takes the quotes off its local part. */
function split(address: string): { local: string; host: string } {
  const at = address.lastIndexOf("@");
  const written = address.slice(0, Math.max(at, 0));
  const local = /^"(.+)"$/.exec(written)?.[1]?.replace(/\\(.)/g, "$1") ?? written;
  return { local, host: address.slice(at + 1) };
}

function join(local: string, host: string): string {
  const needsQuotes = /[\s()[\],;:@"\\]/.test(local);
  return `${needsQuotes ? `"${local.replace(/["\\]/g, "\\$&")}"` : local}@${host}`;
}
