// Parsers of option values, for commander. They load no schema, so that `sign` starts quickly.
import { InvalidArgumentError } from "commander";
import { parseDuration } from "../../config/measures.js";

/** Makes an option's parser. If `parse` returns undefined, the error says what was `expected`. */
export function parsedBy<T>(
  expected: string,
  parse: (value: string) => T | undefined,
): (value: string) => T {
  return (value) => {
    const parsed = parse(value);
    if (parsed === undefined) throw new InvalidArgumentError(`It must be ${expected}.`);
    return parsed;
  };
}

/** The parser of an option that may be given more than once. */
export function repeatable(value: string, earlier: readonly string[] = []): string[] {
  return [...earlier, value];
}

/** Makes a parser for a duration such as 90s. It returns milliseconds, and refuses 0. */
export function durationArgument(examples: string): (value: string) => number {
  return parsedBy(
    `a time with its unit, such as ${examples}`,
    (it) => parseDuration(it) || undefined,
  );
}
