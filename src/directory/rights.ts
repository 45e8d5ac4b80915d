import type { AddressPattern } from "../config/streams.js";

/** What a network, a user or an API token may send. */
export interface Rights {
  /** The name of the user or token. Absent for a client that is let in by its network. */
  readonly user?: string;
  /** The tenant whose mail it sends. Absent for the operator's own clients. */
  readonly tenant?: string;
  /** The streams that a tenant's mail may take. Absent if the client may take any. */
  readonly streams?: readonly string[];
  /** The pools of addresses that a tenant's mail may leave from. Absent if it may use any. */
  readonly pools?: readonly string[];
  /** The From domains that it may use, with their subdomains. Absent if it may use any. */
  readonly domains?: readonly string[];
  /** The envelope senders that it may use. Absent if it may use any. */
  readonly senders?: readonly AddressPattern[];
  /** How many recipients it may have in an hour, and the name that the store counts them under. */
  readonly quota?: { readonly account: string; readonly recipientsPerHour: number };
}

type Entry = Pick<Rights, "domains" | "senders"> & { readonly recipientsPerHour?: number };

/** `defaultRate` is `limits.recipientsPerHour`, which applies if the entry sets no rate. */
export function rightsOf(account: string, entry: Entry, defaultRate: number | undefined): Rights {
  const { domains, senders, recipientsPerHour = defaultRate } = entry;
  return {
    ...(domains && { domains }),
    ...(senders && { senders }),
    ...(recipientsPerHour !== undefined && { quota: { account, recipientsPerHour } }),
  };
}

export function userRights(user: string, entry: Entry, defaultRate: number | undefined): Rights {
  return { user, ...rightsOf(`user ${user}`, entry, defaultRate) };
}
