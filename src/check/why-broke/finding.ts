export type Cause =
  | "footer-added"
  | "body-reencoded"
  | "body-whitespace"
  | "body-changed"
  | "header-refolded"
  | "header-changed"
  | "header-added"
  | "header-removed"
  | "key-missing"
  | "key-mismatch"
  | "key-revoked"
  | "expired";

/** One thing that went wrong with a signature. Its text may quote the message. */
export interface Finding {
  /** Null if the result's `code` is explanation enough, as for a DNS failure. */
  readonly cause: Cause | null;
  /** The field at fault, as the message spells it. */
  readonly header?: string;
  /** What happened, as a sentence. */
  readonly explanation: string;
  /** A few lines: `-` for what was signed, `+` for what arrived. */
  readonly diff: readonly string[];
  readonly remedy: string;
  /** Whether the hashes or DNS confirm the finding. If not, it is the likeliest explanation. */
  readonly proved: boolean;
  /** Whether `relaxed` would have ignored the change. Null where that is unknown. */
  readonly relaxedSurvives: boolean | null;
}

/** Ends the remedy for a server that cannot be stopped from changing mail. */
export const SIGN_LAST = "or put Sealpost after that server, so that it signs last.";

export const USE_RELAXED = "Set `canonicalization: relaxed/relaxed` for this domain.";

export const COMPARE =
  "Save the message as it was signed, and compare: `sealpost verify --original SENT RECEIVED`.";

export const SEND_SMALLER =
  "This message is too large to search. Send a smaller one the same way, and verify that.";
