// The directory says which domains are ours, who may log in, and what each API token may do. The
// From check, signing, SMTP logins and the API ask a `Directory`, and do not look those entries up in
// the settings. Its sources are the settings file (from-settings.ts) and, if `directory` is set, the
// store (domains/ and tenants/). Every look-up is asynchronous, because it may read the store.
//
// A look-up resolves to undefined only when there is no such entry. A source that cannot answer
// must reject, or mail from one of our domains would be taken for foreign mail and leave unsigned.
import type { PasswordHash } from "../config/access.js";
import type { DomainSettings, SigningOverrides } from "../config/domains.js";
import type { Settings } from "../config/schema.js";
import type { Keyring, Signing } from "../keys/keyring.js";
import type { Tenant } from "../store/tenants/records.js";
import type { Rights } from "./rights.js";

export interface Directory {
  /**
   * The domain that signs mail from `name`: itself, or else its nearest parent that covers
   * subdomains. `name` must be in canonical form. With `tenant`, only that tenant's own domains count.
   */
  domain(name: string, tenant?: string): Promise<SigningDomain | undefined>;
  user(name: string): Promise<User | undefined>;
  token(secret: string): Promise<Token | undefined>;
  /** Absent unless `directory` is set. */
  readonly tenants?: Tenants;
}

export interface Tenants {
  get(name: string): Promise<Tenant | undefined>;
  /** Counts recipients against a tenant's limits. Rejects with a `Refusal` if they exceed one. */
  admitRecipients(name: string, count: number): Promise<void>;
  /** Why a tenant's new mail must be held. Undefined unless it is suspended. */
  whyHeld(name: string): Promise<string | undefined>;
  /** Call after changing a tenant or a token, so that this relay sees the change at once. */
  changed(): void;
}

export interface SigningDomain {
  readonly name: string;
  /** True for a domain in the store. The next two members are only for those. */
  readonly isStored?: boolean;
  /** True until its key has been seen in DNS. Its mail must be refused. */
  readonly isUnverified?: boolean;
  readonly tenant?: string;
  /** The name to use in the envelope sender, if it has one. A stored domain's record must have been seen. */
  readonly returnPath?: string;
  readonly onSignError: DomainSettings["onSignError"];
  /** The keys that sign this domain's mail in a stream, or the reason why none can. */
  signing(stream?: SigningOverrides): Signing;
}

export interface User {
  /** Absent for a user who is known only by a client certificate. */
  readonly password?: PasswordHash;
  readonly rights: Rights;
}

/** An API token, without its secret. */
export interface Token {
  readonly name: string;
  /** `tenant` may send a tenant's mail and also manage that tenant's data. */
  readonly role: "admin" | "viewer" | "submit" | "tenant";
  /** The tenant that it belongs to. Absent for the operator's tokens, which are in the settings. */
  readonly tenant?: string;
  readonly rights: Rights;
}

/**
 * The settings and all that was loaded from them. A reload or a rotation makes a new snapshot and
 * never changes an old one. A message keeps the snapshot that it began with, so it never sees a
 * mixture of old and new settings.
 */
export interface Snapshot {
  readonly settings: Settings;
  readonly directory: Directory;
  /** Lists the loaded keys, for rotation and for reports. To sign, ask `directory`. */
  readonly keyring: Keyring;
}

/** Whether we sign for any of these canonical names. Undefined stands for an invalid name. */
export async function signsForAny(
  directory: Directory,
  names: readonly (string | undefined)[],
): Promise<boolean> {
  for (const name of new Set(names)) if (name && (await directory.domain(name))) return true;
  return false;
}
