// A message is routed before it is signed, because some upstreams need it signed in a certain way.
// delivery/ owns the routes and submission/ asks about them. These are the types that they share.

/** The stream of the relay's own alerts. No stream in the settings can have this name. */
export const ALERT_STREAM = "(alerts)";

/** The facts that decide where one recipient's mail goes. */
export interface Routable {
  readonly recipient: string;
  /** The first address in From. */
  readonly from: string;
  readonly stream: string;
  /** Whether the message is one of the relay's own DSNs. */
  readonly report: boolean;
}

/** Where one recipient's mail is queued, and how its upstream needs it to be signed. */
export interface RecipientRoute {
  readonly destination: string;
  /** Lower-case names of the fields that the upstream rewrites, which are left unsigned. */
  readonly rewrites: readonly string[];
  /** Whether the upstream refuses a message that has more than one DKIM-Signature. */
  readonly oneSignature: boolean;
}

/** delivery/ implements this, and relay/ passes it to submission/. */
export type Routing = (mail: Routable) => RecipientRoute;
