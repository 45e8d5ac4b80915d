import { fileURLToPath } from "node:url";
import { compileFilter, describeFiltering, type Filter } from "../../src/guard/filter.js";
import { parsePolicy } from "../../src/guard/policy.js";

export const CARDS_AND_SECRETS = fileURLToPath(
  new URL("../../config/cards-and-secrets.yaml", import.meta.url),
);

export function filterText(filter: Filter, text: string, context: string) {
  return describeFiltering(text, filter(text, context));
}

export function filtered(identifiers: object, text: string, context = "", rest = {}) {
  return filterText(compileFilter(parsePolicy({ identifiers, ...rest })), text, context);
}

/** The text after one type has been replaced by a list of strategies. */
export function replaced(key: string, strategies: object | object[], text: string, context = "") {
  return filtered({ [key]: { [`${key}FilterStrategies`]: strategies } }, text, context)
    .filteredText;
}

/** The values that one type finds. */
export function found(key: string, text: string) {
  return filtered({ [key]: {} }, text).spans.map((span) =>
    text.slice(span.characterStart, span.characterEnd),
  );
}
