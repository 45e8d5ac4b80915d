// The words by which spreadsheets and mail services say why an address is suppressed.
import type { SuppressionReason } from "../../store/suppressions/records.js";

const REASON_WORDS: readonly (readonly [SuppressionReason, RegExp])[] = [
  ["complaint", /^(?:(?:spam)?complain(?:ts?|ed)|spam(?:reports?)?|abuse)$/],
  ["bounce", /^(?:(?:hard)?bounce[ds]?|cleaned|invalid)$/],
  ["unsubscribe", /^(?:(?:global|group)?unsub(?:scribe[ds]?)?|opt(?:ed)?out)$/],
  ["manual", /^manual(?:suppression)?$/],
];

export const lettersOf = (text: string): string =>
  text.toLowerCase().replace(/\(utc\)|[^\p{L}\d@]/gu, "");

/** Postmark lists an unsubscribe as a `ManualSuppression` whose origin is `Recipient`. */
export function reasonNamed(text: string, origin = ""): SuppressionReason | undefined {
  const letters = lettersOf(text);
  const reason = REASON_WORDS.find(([, words]) => words.test(letters))?.[0];
  return reason === "manual" && lettersOf(origin) === "recipient" ? "unsubscribe" : reason;
}
