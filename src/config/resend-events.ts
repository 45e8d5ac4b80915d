/** Resend's name for each event that has one. Several of ours share `domain.updated`. */
export const RESEND_NAMES = {
  accepted: "email.sent",
  delivered: "email.delivered",
  deferred: "email.delivery_delayed",
  bounced: "email.bounced",
  complained: "email.complained",
  suppressed: "email.suppressed",
  "domain.created": "domain.created",
  "domain.verified": "domain.updated",
  "domain.failing": "domain.updated",
  "domain.recovered": "domain.updated",
  "domain.lost": "domain.updated",
  "domain.rotating": "domain.updated",
  "domain.rotated": "domain.updated",
  "domain.deleted": "domain.deleted",
} as const;

type OurEvent = keyof typeof RESEND_NAMES;

const PAIRS = Object.entries(RESEND_NAMES) as [OurEvent, string][];

export const RESEND_EVENTS = [...new Set(Object.values(RESEND_NAMES))];

/** Our events that an endpoint gets if it lists these of Resend's. */
export function fromResendEvents(names: readonly string[]): OurEvent[] {
  return PAIRS.filter(([, theirs]) => names.includes(theirs)).map(([ours]) => ours);
}

export function toResendEvents(names: readonly string[]): string[] {
  return [...new Set(PAIRS.filter(([ours]) => names.includes(ours)).map(([, theirs]) => theirs))];
}
