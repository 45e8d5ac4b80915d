// Finds which header fields broke a signature. Candidate changes come from the original, or from
// what servers are known to do. If undoing a set of them makes the signature verify, those were the
// changes.
import { groupBy } from "../../base/group-by.js";
import { canonicalField } from "../../dkim/header-hash.js";
import { parseSignature, signsHeader, type Signature } from "../../dkim/signature.js";
import type { Evidence } from "../../dkim/verify.js";
import type { Header, HeaderField } from "../../message/header.js";
import type { Budget } from "./budget.js";
import type { FieldChange } from "./header-findings.js";

const OWN = "dkim-signature";

/** Matches a subject tag, such as `[EXTERNAL]`, `***SPAM***`, `{Spam?}`, `(list)` or `EXT:`. */
const TAG = String.raw`(?:\[[^\]]{1,60}\]:?|\*{1,5}[^*]{1,60}\*{1,5}|\{[^}]{1,60}\}|\([^)]{1,60}\)|\w[\w -]{0,29}:)`;
const SUBJECT_TAGS = [
  new RegExp(String.raw`(?<=^[^:]{7}: ?)${TAG} ?`),
  new RegExp(String.raw`(?<=^[^:]{7}: ?)${TAG} ?${TAG} ?`),
  new RegExp(String.raw`(?<=^[^:]{7}: (?:re|fwd?): )${TAG} ?`, "i"),
  new RegExp(String.raw` ${TAG}(?=\r\n$)`),
];

/** The signed fields that differ between two copies. `own` is the signature in the sent one. */
export function differences(
  signature: Signature,
  sent: Header,
  received: Header,
  own: Signature | undefined,
): FieldChange[] {
  const [was, is] = [byName(sent), byName(received)];
  const changes = [...timesSigned(signature)]
    .filter(([name]) => name !== OWN)
    .map(([name, times]) => ({
      name,
      times,
      before: was.get(name) ?? [],
      after: is.get(name) ?? [],
    }));
  if (own) changes.push({ name: OWN, times: 1, before: [own.field], after: [signature.field] });

  const method = signature.canonicalization.header;
  const covered = (fields: Header, times: number): Buffer =>
    Buffer.concat(fields.slice(-times).map((field) => canonicalField(field, method)));
  return changes.filter(
    ({ before, after, times }) => !covered(before, times).equals(covered(after, times)),
  );
}

/** Lists the changes that servers commonly make to these signed fields, the likeliest first. */
export function guesses(signature: Signature, received: Header): FieldChange[] {
  const fields = byName(received);
  const signed = [...timesSigned(signature)].filter(([name]) => name !== OWN).slice(0, 50);
  const guess = (
    earlier: (name: string, after: Header, times: number) => Header[],
  ): FieldChange[] =>
    signed.flatMap(([name, times]) => {
      const after = fields.get(name) ?? [];
      return earlier(name, after, times).map((before) => ({ name, before, after }));
    });
  const refolds = signature.canonicalization.header === "simple" ? guess(beforeRefolding) : [];
  return [...guess(beforeEditing), ...guess(beforeAdding), ...refolds];
}

function beforeEditing(name: string, fields: Header): Header[] {
  if (name === "subject") {
    return variants(fields, (text) => SUBJECT_TAGS.map((tag) => text.replace(tag, "")));
  }
  if (name === "content-transfer-encoding") {
    return variants(fields, (text) =>
      ["8bit", "7bit"].map((label) => `${text.slice(0, name.length)}: ${label}\r\n`),
    );
  }
  const dropped = name === "mime-version" && fields.length === 0;
  return dropped ? [[{ name, raw: Buffer.from("MIME-Version: 1.0\r\n") }]] : [];
}

function beforeAdding(_name: string, fields: Header, times: number): Header[] {
  if (fields.length > 1) return [fields.slice(1), fields.slice(0, -1)];
  // If `h=` lists a name more often than it occurs, it was oversigned, so the field was there at
  // signing and cannot have been added.
  return fields.length === times ? [[]] : [];
}

function beforeRefolding(_name: string, fields: Header): Header[] {
  return variants(fields, (text) => [
    text.replace(/\r\n(?=[ \t])/g, ""),
    text.replace(/\r\n[ \t]+/g, " "),
    text.replace(/: +/, ":"),
    text.replace(/^Message-Id/, "Message-ID"),
  ]);
}

/** Applies each of `edit`'s alternatives to the bottom field, which is the one signed first. */
function variants(fields: Header, edit: (text: string) => string[]): Header[] {
  const last = fields.at(-1);
  if (!last) return [];
  const text = last.raw.toString("latin1");
  const others = [...new Set(edit(text))].filter((other) => other !== text);
  return others.map((other) =>
    fields.with(-1, { name: last.name, raw: Buffer.from(other, "latin1") }),
  );
}

/** Finds changes whose undoing makes the signature verify. Tries all together, then the fewest. */
export function proveChanges(
  { signature, key }: Evidence,
  received: Header,
  changes: readonly FieldChange[],
  budget: Budget,
): readonly FieldChange[] | undefined {
  const names = new Set(signature.names);
  const signed = received.filter((field) => names.has(field.name));
  const cost = signed.reduce((sum, { raw }) => sum + raw.length, signature.field.raw.length) * 16;

  for (const chosen of selections(changes)) {
    if (!budget.spend(cost)) return undefined;
    const ownField = chosen.find(({ name }) => name === OWN)?.before[0];
    const own = ownField ? parseSignature(ownField) : signature;
    const fields = chosen.filter(({ name }) => name !== OWN);
    const undone = new Set(fields.map(({ name }) => name));
    const header = [
      ...signed.filter((field) => !undone.has(field.name)),
      ...fields.flatMap(({ before }) => before),
    ];
    if (!("fault" in own) && signsHeader(own, header, key)) return chosen;
  }
  return undefined;
}

/**
 * Yields sets of changes to try, with one change per field name at most. Larger sets are drawn from
 * fewer, likelier changes, to limit the number of combinations.
 */
function* selections(changes: readonly FieldChange[]): Generator<readonly FieldChange[]> {
  const distinct = new Set(changes.map(({ name }) => name)).size === changes.length;
  if (distinct && changes.length > 0) yield changes;
  for (const [index, among] of [100, 20, 9, 8, 8, 8, 8].entries()) {
    yield* choose(changes.slice(0, among), index + 1);
  }
}

function choose(changes: readonly FieldChange[], size: number): FieldChange[][] {
  if (size === 0) return [[]];
  return changes.flatMap((first, index) => {
    const rest = changes.slice(index + 1).filter(({ name }) => name !== first.name);
    return choose(rest, size - 1).map((others) => [first, ...others]);
  });
}

function byName(header: Header): Map<string, HeaderField[]> {
  return groupBy(header, ({ name }) => name);
}

function timesSigned({ names }: Signature): Map<string, number> {
  const times = new Map<string, number>();
  for (const name of names) times.set(name, (times.get(name) ?? 0) + 1);
  return times;
}
