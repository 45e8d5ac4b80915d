// Decides who sent the messages of one row. Only evidence that a forger cannot supply is used: a
// signature or an SPF check that passed, the sending address, and reverse DNS that leads back to it.
// A signature that fails proves nothing, even if it has our selector.
import { isIPv4 } from "node:net";
import type { Network } from "../config/network.js";
import type { Snapshot } from "../directory/directory.js";
import { registeredDomain } from "../dns/dmarc-review.js";
import { isWithin, lineage } from "../message/domain.js";
import type { AuthResult, RowFacts, SourceKind } from "../store/dmarc/records.js";
import { reportedAddress } from "./reading/report.js";
import { KNOWN_SERVICES, type KnownService } from "./services.js";

export const THIS_RELAY = "This relay";
/** The senders that were too many and too small to be kept apart. */
export const OTHER_SOURCES = "Other small sources";

export interface Sender {
  readonly name: string;
  readonly kind: SourceKind;
}

type Service = KnownService & { readonly addresses?: readonly Network[] };

const passed = ({ result }: AuthResult): boolean => result === "pass";

/** Every selector that this relay signs with, or has signed with, as `selector domain`. */
async function ownSelectors(snapshot: Snapshot, domain: string): Promise<Set<string>> {
  const { keys, rotationStates } = snapshot.keyring;
  const own = new Set(keys.map((key) => `${key.selector} ${key.domain}`));
  for (const [name, { rotationState }] of rotationStates) {
    for (const { selector } of rotationState?.keys ?? []) own.add(`${selector} ${name}`);
  }
  // A domain that was added through the API is not in the keyring.
  const signing = (await snapshot.directory.domain(domain))?.signing();
  for (const signer of signing?.kind === "sign" ? signing.signers : []) {
    own.add(`${signer.selector} ${signer.domain}`);
  }
  return new Set([...own].map((entry) => entry.toLowerCase()));
}

/** Whether an Internet provider made the name from the address. Its domain is not the sender's. */
function isGeneric(host: string, address: string): boolean {
  const numbers = new Set(host.match(/\d+/g)?.map(Number));
  const octets = isIPv4(address) ? address.split(".").map(Number) : [];
  return octets.length > 0 && octets.every((octet) => numbers.has(octet));
}

/**
 * Whether a mailbox provider only passed on what another sender signed. Its own customers' mail
 * has its selectors, or passes SPF.
 */
function isForwardedBy({ selectors }: Service, { dkim, spf, signatures }: RowFacts): boolean {
  if (!selectors || !dkim || spf) return false;
  const used = signatures.filter(passed).flatMap(({ selector }) => selector ?? []);
  return used.length > 0 && !used.some((selector) => selectors.includes(selector));
}

export class Identifier {
  readonly #organisation: string;
  readonly #selectors: ReadonlySet<string>;
  readonly #hostname: string;
  readonly #addresses: ReadonlySet<string>;
  /** The domains of the servers that this relay hands its mail to. */
  readonly #upstreams: ReadonlySet<string>;
  readonly #services: readonly Service[];

  static async for(snapshot: Snapshot, domain: string): Promise<Identifier> {
    return new Identifier(snapshot, domain, await ownSelectors(snapshot, domain));
  }

  private constructor({ settings }: Snapshot, domain: string, selectors: ReadonlySet<string>) {
    const { dmarc, dns, upstream, routes, hostname } = settings;
    const hops = [...upstream, ...[...routes.values()].flatMap((route) => route.upstream)];
    const hosts = hops.flatMap((hop) => ("host" in hop ? hop.host : []));
    const added = [...(dmarc?.services ?? [])].map(([name, service]) => ({ name, ...service }));
    this.#organisation = registeredDomain(domain);
    this.#selectors = selectors;
    this.#hostname = hostname;
    const bound = hops.flatMap((hop) => ("sourceAddress" in hop && hop.sourceAddress) || []);
    this.#addresses = new Set(
      [...(dns.sendingAddresses ?? []), ...bound].map((it) => reportedAddress(it)),
    );
    this.#upstreams = new Set(hosts.map((host) => registeredDomain(host)));
    this.#services = [...added, ...KNOWN_SERVICES];
  }

  /** Whether a domain is the one that is reported on, or is related to it. */
  isOwn(domain: string): boolean {
    return isWithin(domain, this.#organisation);
  }

  identify(facts: RowFacts | null): Sender {
    if (!facts) return { name: OTHER_SOURCES, kind: "unknown" };
    if (facts.sender) return facts.sender;
    const relay = { name: THIS_RELAY, kind: "relay" } as const;
    if (this.#isRelayAddress(facts)) return relay;
    const signedHere = facts.signatures.some(
      (it) => passed(it) && this.#selectors.has(`${it.selector} ${it.domain}`),
    );
    if (facts.via && !facts.spf) return { name: this.#nameOf(facts), kind: "forwarder" };
    if (signedHere) {
      return this.#cameDirectly(facts) ? relay : { name: this.#nameOf(facts), kind: "forwarder" };
    }
    const service = this.#serviceOf(facts);
    if (service && isForwardedBy(service, facts)) {
      return { name: this.#nameOf(facts), kind: "forwarder" };
    }
    if (service) return { name: service.name, kind: "service" };
    // A forwarder keeps the signature, and sends from an address that SPF does not list. One that
    // changes the envelope sender looks like any service, unless we know who signed.
    const envelopePassed = facts.envelope !== undefined && passed(facts.envelope);
    const forwarded =
      facts.dkim && (!envelopePassed || (!facts.spf && this.#signingService(facts)));
    return { name: this.#nameOf(facts), kind: forwarded ? "forwarder" : "unknown" };
  }

  #isRelayAddress({ address, host }: RowFacts): boolean {
    if (address === undefined) return false;
    return this.#addresses.has(address) || host === this.#hostname;
  }

  /** Whether mail that this relay signed reached the receiver without a forwarder. */
  #cameDirectly({ spf, envelope, host }: RowFacts): boolean {
    if (spf || (host && this.#upstreams.has(registeredDomain(host)))) return true;
    if (envelope && passed(envelope)) {
      return this.isOwn(envelope.domain) || this.#upstreams.has(registeredDomain(envelope.domain));
    }
    // With no SPF record and no known address, nothing tells this relay from a forwarder.
    const knowsAddress = this.#addresses.size > 0;
    return !knowsAddress && (!envelope || envelope.result === "none");
  }

  #serviceOf(facts: RowFacts): Service | undefined {
    const { address, host, envelope, signatures, spf } = facts;
    const proved = [...signatures, ...(envelope ? [envelope] : [])].filter(passed);
    const domains = [...proved.map(({ domain }) => domain), ...(host ? [host] : [])];
    const byAddress = this.#services.find(({ addresses }) =>
      addresses?.some((network) => address && network.contains(address)),
    );
    const byDomain = domains
      .flatMap(lineage)
      .map((name) => this.#services.find((service) => service.domains.includes(name)));
    return byAddress ?? byDomain.find(Boolean) ?? (spf ? this.#signingService(facts) : undefined);
  }

  #signingService({ signatures }: RowFacts): Service | undefined {
    const own = signatures.filter((it) => passed(it) && this.isOwn(it.domain));
    return this.#services.find(({ selectors }) =>
      own.some(({ selector = "" }) => selectors?.includes(selector)),
    );
  }

  /** A name that stays the same when the sender changes its addresses, where there is one. */
  #nameOf({ address = "", host, envelope, signatures }: RowFacts): string {
    const foreign = (it: AuthResult | undefined): boolean =>
      it !== undefined && passed(it) && !this.isOwn(it.domain);
    const proved = [envelope, ...signatures].find(foreign);
    if (proved) return registeredDomain(proved.domain);
    if (!host || isGeneric(host, address)) return address || "No address given";
    return this.isOwn(host) ? host : registeredDomain(host);
  }
}
