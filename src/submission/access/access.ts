// Recognises the clients that need no password: those on a listed network, and those with a listed
// certificate. Both lists come from the settings alone. Logins are looked up in the directory.
import type { AccessSettings, CertificateMatch } from "../../config/access.js";
import { rightsOf, userRights, type Rights } from "../../directory/rights.js";
import type { ClientCertificate } from "../../smtp/server/contract.js";

export class Access {
  readonly #users: AccessSettings["users"];
  /** Sorted so that the most specific network matches first. */
  readonly #networks: AccessSettings["networks"];
  readonly #defaultRate: number | undefined;

  constructor({ users, networks }: AccessSettings, defaultRate: number | undefined) {
    this.#users = users;
    this.#networks = networks.toSorted((a, b) => b.network.prefix - a.network.prefix);
    this.#defaultRate = defaultRate;
  }

  get hasUsers(): boolean {
    return this.#users.size > 0;
  }

  ofNetwork(address: string): Rights | undefined {
    const entry = this.#networks.find(({ network }) => network.contains(address));
    return entry && rightsOf(`network ${entry.network.text}`, entry, this.#defaultRate);
  }

  ofCertificate(certificate: ClientCertificate): Rights | undefined {
    for (const [user, entry] of this.#users) {
      if (!entry.certificate.some((match) => matches(match, certificate))) continue;
      return userRights(user, entry, this.#defaultRate);
    }
    return undefined;
  }
}

function matches(match: CertificateMatch, { x509, trusted }: ClientCertificate): boolean {
  if ("fingerprint" in match) {
    return x509.fingerprint256.replaceAll(":", "").toLowerCase() === match.fingerprint;
  }
  // Wildcards are refused, or one certificate could act as every user under its domain.
  return trusted && x509.checkHost(match.name, { wildcards: false }) !== undefined;
}
