import { canonicalField } from "../../dkim/header-hash.js";
import type { Header, HeaderField } from "../../message/header.js";
import { SIGN_LAST, USE_RELAXED, type Finding } from "./finding.js";
import { shortDiff } from "./short-diff.js";

/** Every field of one name, as it was signed and as it arrived. */
export interface FieldChange {
  readonly name: string;
  readonly before: Header;
  readonly after: Header;
}

export function headerFinding({ name, before, after }: FieldChange): Finding {
  const header = spelling(before[0] ?? after[0]) ?? name;
  const known = { header, proved: true, relaxedSurvives: false };
  const diff = shortDiff(textOf(before), textOf(after));

  if (after.length > before.length) {
    const explanation = `A ${header} field was added after signing.`;
    return { cause: "header-added", ...known, explanation, diff, remedy: remedyForAdded(header) };
  }
  if (after.length < before.length) {
    const explanation = `A signed ${header} field was removed.`;
    const remedy = `Find the server that removes it and stop that, ${leaveOut(header)}`;
    return { cause: "header-removed", ...known, explanation, diff, remedy };
  }
  if (relaxed(before) === relaxed(after)) {
    return {
      cause: "header-refolded",
      ...known,
      explanation: `The ${header} field's folding, spacing or letter case was changed after signing.`,
      diff: shortDiff(textOf(before), textOf(after), true),
      remedy: USE_RELAXED,
      relaxedSurvives: true,
    };
  }
  const explanation = `The ${header} field was changed after signing.`;
  return { cause: "header-changed", ...known, explanation, diff, remedy: remedyForChanged(header) };
}

function remedyForAdded(header: string): string {
  return header.toLowerCase() === "from"
    ? "Treat the message as forged: a second From shows the reader a sender who did not sign it."
    : `Have the sender set ${header} itself, or take it out of \`oversign\`, ${SIGN_LAST}`;
}

function remedyForChanged(header: string): string {
  if (/^subject$/i.test(header)) {
    return `Switch off the rule that tags or edits subjects, ${SIGN_LAST}`;
  }
  return /^(?:date|message-id)$/i.test(header)
    ? "Amazon SES rewrites this field: set `upstream.provider: ses`. With another provider, " +
        `list \`headers\` without ${header}.`
    : `Find the server that rewrites it and stop that, ${leaveOut(header)}`;
}

function leaveOut(header: string): string {
  const always = /^(?:from$|dkim-signature$|list-unsubscribe|cfbl-|x-sealpost-token$)/i.test(
    header,
  );
  return always ? SIGN_LAST : `or list \`headers\` without ${header}, ${SIGN_LAST}`;
}

function spelling(field: HeaderField | undefined): string | undefined {
  return field?.raw.toString("latin1", 0, Math.min(field.name.length, 100));
}

function textOf(fields: Header): string {
  return fields.map(({ raw }) => raw.toString()).join("");
}

function relaxed(fields: Header): string {
  return fields.map((field) => canonicalField(field, "relaxed").toString("latin1")).join("");
}
