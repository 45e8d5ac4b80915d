import type { AddressPattern, Stream } from "../config/streams.js";
import { domainOf, isWithin } from "../message/domain.js";
import { decodeWords } from "../message/encoded-words.js";
import { fieldValue, type Header } from "../message/header.js";
import { matchesWildcard } from "../message/wildcard.js";
import type { Submitter } from "./submitter.js";

/** What a stream's `match` looks at. */
interface Traits {
  readonly from: string;
  /** The envelope sender, which is empty for the null sender. */
  readonly sender: string;
  readonly submitter: Submitter;
  readonly header: Header;
}

/** Chooses the first stream whose conditions all hold, among those that the client may take. */
export function chooseStream(streams: readonly Stream[], traits: Traits): Stream | undefined {
  const assigned = traits.submitter.streams;
  return streams.find(
    ({ name, match }) => (assigned?.includes(name) ?? true) && matches(match, traits),
  );
}

function matches(match: Stream["match"], { from, sender, submitter, header }: Traits): boolean {
  return (
    anyOf(match.from, (pattern) => matchesAddress(pattern, from)) &&
    anyOf(match.sender, (pattern) => matchesSender(pattern, sender)) &&
    // A tenant names its own tokens, so their names prove nothing.
    anyOf(match.user, (user) => user === submitter.user && submitter.tenant === undefined) &&
    anyOf(match.network, (network) => network.contains(submitter.address)) &&
    anyOf(match.listener, (listener) => listener === submitter.listener) &&
    [...(match.header ?? [])].every(([name, values]) => hasField(header, name, values))
  );
}

/** Whether any of a condition's choices holds. A condition that is not set always holds. */
function anyOf<T>(choices: readonly T[] | undefined, holds: (choice: T) => boolean): boolean {
  return choices?.some(holds) ?? true;
}

function matchesSender(pattern: AddressPattern | "<>", sender: string): boolean {
  return pattern === "<>" ? sender === "" : sender !== "" && matchesAddress(pattern, sender);
}

function hasField(header: Header, name: string, values: readonly string[]): boolean {
  const fields = header.filter((field) => field.name === name);
  const present = fields.map((field) => decodeWords(fieldValue(field)).toLowerCase());
  return present.some((value) => values.includes("*") || values.includes(value));
}

export function matchesAddress(pattern: AddressPattern, address: string): boolean {
  const at = address.lastIndexOf("@");
  const local = at < 0 ? address : address.slice(0, at);
  if (!matchesWildcard(pattern.local ?? "*", local.toLowerCase())) return false;
  if (pattern.domain === undefined) return true;
  const domain = domainOf(address) ?? "";
  return pattern.subdomains ? isWithin(domain, pattern.domain) : domain === pattern.domain;
}
