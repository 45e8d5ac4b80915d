// Who a client is, and what it may do. Nobody submits who is not found here.
import type { AccessSettings, CertificateMatch } from "../../config/access.js";
import type { Submitter } from "../../signing/submitter.js";
import type { ClientCertificate } from "../../smtp/server/contract.js";

export type Rights = Pick<Submitter, "user" | "domains" | "senders" | "allowance">;

interface Entry {
  readonly domains?: readonly string[];
  readonly senders?: Submitter["senders"];
  readonly recipientsPerHour?: number;
}

export class Access {
  readonly users: AccessSettings["users"];
  /** The most specific first. */
  readonly #networks: AccessSettings["networks"];
  readonly #usualAllowance: number | undefined;

  constructor({ users, networks }: AccessSettings, usualAllowance: number | undefined) {
    this.users = users;
    this.#networks = networks.toSorted((a, b) => b.network.prefix - a.network.prefix);
    this.#usualAllowance = usualAllowance;
  }

  ofNetwork(address: string): Rights | undefined {
    const entry = this.#networks.find(({ network }) => network.contains(address));
    return entry && this.#rights(`network ${entry.network.text}`, entry);
  }

  ofUser(user: string): Rights | undefined {
    const entry = this.users.get(user);
    return entry && { user, ...this.#rights(`user ${user}`, entry) };
  }

  ofCertificate(certificate: ClientCertificate): Rights | undefined {
    for (const [user, entry] of this.users) {
      if (entry.certificate.some((match) => matches(match, certificate))) return this.ofUser(user);
    }
    return undefined;
  }

  #rights(
    account: string,
    { domains, senders, recipientsPerHour = this.#usualAllowance }: Entry,
  ): Rights {
    return {
      ...(domains && { domains }),
      ...(senders && { senders }),
      ...(recipientsPerHour !== undefined && { allowance: { account, recipientsPerHour } }),
    };
  }
}

function matches(match: CertificateMatch, { x509, trusted }: ClientCertificate): boolean {
  if ("fingerprint" in match) {
    return x509.fingerprint256.replaceAll(":", "").toLowerCase() === match.fingerprint;
  }
  // A wildcard certificate would be every user under its domain at once.
  return trusted && x509.checkHost(match.name, { wildcards: false }) !== undefined;
}
