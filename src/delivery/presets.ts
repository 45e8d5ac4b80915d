// Default limits and known quirks of the large providers and receivers. docs/routes.md says which
// figures they publish, and which are our own cautious choices.
import type { Provider } from "../config/upstream.js";

/** The limits on sending to one destination. */
export interface Shaping {
  readonly connections: number;
  readonly messagesPerConnection: number;
  /** Absent where there is no limit. */
  readonly messagesPerMinute?: number;
}

export interface Preset {
  readonly shaping: Shaping;
  readonly recipientsPerMessage: number;
  /** The header fields that the provider rewrites, in lower case. */
  readonly rewrites: readonly string[];
  /** Whether the provider refuses a message that we have signed more than once. */
  readonly oneSignature: boolean;
  /** Whether it refuses `MAIL FROM:<>`. */
  readonly refusesNullSender?: boolean;
}

/** RFC 5321 §4.5.3.1.8: every server must accept this many recipients in one transaction. */
export const RECIPIENTS_PER_MESSAGE = 100;

const ANY_RELAY: Preset = {
  shaping: { connections: 20, messagesPerConnection: 1000 },
  recipientsPerMessage: RECIPIENTS_PER_MESSAGE,
  rewrites: [],
  oneSignature: false,
};

const PROVIDERS: Readonly<Record<Provider, Preset>> = {
  ses: {
    shaping: { connections: 10, messagesPerConnection: 100, messagesPerMinute: 840 },
    recipientsPerMessage: 50,
    rewrites: ["date", "message-id", "feedback-id"],
    oneSignature: true,
    refusesNullSender: true,
  },
  microsoft365: {
    ...ANY_RELAY,
    shaping: { connections: 3, messagesPerConnection: 100, messagesPerMinute: 30 },
  },
  google: {
    ...ANY_RELAY,
    shaping: { connections: 3, messagesPerConnection: 100, messagesPerMinute: 60 },
  },
};

export function presetFor(provider: Provider | undefined): Preset {
  return provider ? PROVIDERS[provider] : ANY_RELAY;
}

const ANY_RECEIVER: Shaping = { connections: 5, messagesPerConnection: 50 };

/** The shaping of each large receiver, keyed by its best-known domain. */
const RECEIVERS: ReadonlyMap<string, Shaping> = new Map([
  ["gmail.com", { connections: 5, messagesPerConnection: 50, messagesPerMinute: 300 }],
  ["yahoo.com", { connections: 3, messagesPerConnection: 20, messagesPerMinute: 120 }],
  ["outlook.com", { connections: 3, messagesPerConnection: 50, messagesPerMinute: 120 }],
]);

/**
 * The shaping for a receiving domain, given the operator's limits for all domains. Those can slow
 * mail to a large receiver, but never speed it up.
 */
export function receiverShaping(domain: string, limits: Partial<Shaping>): Shaping {
  const known = RECEIVERS.get(domain);
  if (!known) return { ...ANY_RECEIVER, ...limits };
  const least = (key: keyof Shaping): number =>
    Math.min(known[key] ?? Infinity, limits[key] ?? Infinity);
  return {
    connections: least("connections"),
    messagesPerConnection: least("messagesPerConnection"),
    messagesPerMinute: least("messagesPerMinute"),
  };
}

const under = (name: string, endings: string): string[] =>
  endings.split(" ").map((ending) => `${name}.${ending}`);

const OTHER_DOMAINS = {
  "gmail.com": ["googlemail.com"],
  // yahoo.co.jp belongs to another company.
  "yahoo.com": [
    ...under("yahoo", "ca co.id co.in co.nz co.uk com.ar com.au com.br com.hk com.mx com.ph"),
    ...under("yahoo", "com.sg com.tw de dk es fr gr ie in it no se"),
    ...under("aol", "co.uk com de fr"),
    "aim.com",
    "rocketmail.com",
    "verizon.net",
    "ymail.com",
  ],
  "outlook.com": [
    ...under("hotmail", "be ca co.jp co.uk com com.ar com.au com.br de es fr it nl se"),
    ...under("live", "be ca co.uk com com.au com.mx de dk fr it nl se"),
    ...under("outlook", "com.au com.br de es fr it jp"),
    "msn.com",
  ],
};

const RECEIVER_OF = new Map(
  Object.entries(OTHER_DOMAINS).flatMap(([receiver, domains]) =>
    domains.map((domain) => [domain, receiver]),
  ),
);

/**
 * Maps a large receiver's domains to its best-known one, because the receiver counts our mail to
 * all of them together. Any other domain maps to itself.
 */
export function receiverOf(domain: string): string {
  return RECEIVER_OF.get(domain) ?? domain;
}
