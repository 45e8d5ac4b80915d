// Whether an address has a name that leads back to it: the `iprev` test of RFC 8601 §3.
import { isIPv4, SocketAddress } from "node:net";
import type { ZoneResolver } from "../../dns/resolver.js";
import { canonicalDomain } from "../../message/domain.js";

export interface ReverseDns {
  readonly result: "pass" | "fail" | "permerror" | "temperror";
  /** Why, as a clause to show to the user. */
  readonly reason: string;
  /** On a pass, the name that leads back to the address, in canonical form. */
  readonly name?: string | undefined;
}

/** §3 asks for a limit, since the client controls how many names its DNS returns. */
const MOST_NAMES = 5;

export async function checkReverseDns(
  resolver: ZoneResolver,
  address: string,
): Promise<ReverseDns> {
  const pointers = await resolver.ptr(reverseName(address));
  if (pointers.kind === "failed") return { result: "temperror", reason: pointers.cause };
  if (pointers.kind !== "found") {
    return { result: "permerror", reason: `${address} has no PTR record` };
  }
  const names = pointers.records.slice(0, MOST_NAMES);
  const answers = await Promise.all(
    names.map((name) => (isIPv4(address) ? resolver.a(name) : resolver.aaaa(name))),
  );
  const wanted = reverseName(address);
  const at = answers.findIndex(
    (answer) => answer.kind === "found" && answer.records.map(reverseName).includes(wanted),
  );
  const name = names[at];
  if (name) return { result: "pass", reason: `${address} is ${name}`, name: canonicalDomain(name) };
  const failed = answers.find((answer) => answer.kind === "failed");
  if (failed) return { result: "temperror", reason: failed.cause };
  return { result: "fail", reason: `${address} points to ${names[0]}, which does not point back` };
}

/** The name that holds an address's PTR record (RFC 1035 §3.5, RFC 3596 §2.5). */
export function reverseName(address: string): string {
  if (isIPv4(address)) return `${address.split(".").toReversed().join(".")}.in-addr.arpa`;
  const plain = new SocketAddress({ address, family: "ipv6" }).address;
  const [head = [], tail = []] = plain.split("::").map((half) => half.split(":").filter(Boolean));
  const zeros = Array.from({ length: 8 - head.length - tail.length }, () => "0");
  const digits = [...head, ...zeros, ...tail].map((group) => group.padStart(4, "0")).join("");
  return `${digits.split("").toReversed().join(".")}.ip6.arpa`;
}
