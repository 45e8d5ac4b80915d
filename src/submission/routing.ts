/** What decides where one recipient's mail goes. */
export interface Routable {
  readonly recipient: string;
  /** The first address in From. */
  readonly from: string;
  readonly stream: string;
  /** Whether it is a delivery report of ours. */
  readonly report: boolean;
}

/** What intake must know of a recipient's way out before it signs. */
export interface Placement {
  readonly destination: string;
  /** Lower-case names of the fields that the upstream rewrites, which are left unsigned. */
  readonly rewrites: readonly string[];
  /** Whether the upstream refuses a message that we have signed more than once. */
  readonly oneSignature: boolean;
}

/** Delivery owns the routes, and the relay hands intake this view of them. */
export type Routing = (mail: Routable) => Placement;
