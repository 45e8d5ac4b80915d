// Turns the edits that signing made into changes that an MTA can apply.
//
// No field is inserted by its place in the whole header, because each MTA counts fields that it
// never showed us. A signature depends only on the order among fields of one name, so fields are
// changed or deleted by their place among those, and new ones go at the end.
import { groupBy } from "../../base/group-by.js";
import type { Header, HeaderField } from "../../message/header.js";
import type { Change } from "../../milter/contract.js";
import type { Edits } from "../../signing/sign-draft.js";

export function headerChanges(received: Header, wanted: Header, edits: Edits): Change[] {
  const touched = [...edits.remove, ...edits.insert.map(({ field }) => field)];
  if (touched.length === 0) return [];
  const [before, after] = [groupBy(received, nameOf), groupBy(wanted, nameOf)];
  return [...new Set(touched.map(nameOf))].flatMap((name) =>
    changesAmong(before.get(name) ?? [], after.get(name) ?? []),
  );
}

function changesAmong(before: Header, after: Header): Change[] {
  const changes: Change[] = [];
  let kept = 0;
  for (const field of after) {
    const old = before[kept];
    if (!old) break;
    const isSame = old.raw.equals(field.raw);
    if (!isSame && !canReplace(old, field)) break;
    kept += 1;
    if (!isSame) changes.push({ kind: "changeField", field, position: kept });
  }
  return [
    ...changes,
    ...deletions(before, (_, at) => at >= kept),
    ...after.slice(kept).map((field): Change => ({ kind: "appendField", field })),
  ];
}

/** Sendmail keeps the old spelling of a changed field's name, and an empty value means "delete". */
function canReplace(old: HeaderField, field: HeaderField): boolean {
  const spelling = spellingOf(field);
  return spellingOf(old) === spelling && field.raw.length > `${spelling}:\r\n`.length;
}

/**
 * Deletes some of the fields of one name, the last first. Postfix renumbers the fields after a
 * deletion and Sendmail does not, and in this order that makes no difference.
 */
export function deletions(
  fields: Header,
  isUnwanted: (field: HeaderField, at: number) => boolean,
): Change[] {
  const deletion = (field: HeaderField, at: number): Change[] =>
    isUnwanted(field, at)
      ? [{ kind: "deleteField", name: spellingOf(field), position: at + 1 }]
      : [];
  return fields.flatMap(deletion).toReversed();
}

/**
 * Puts fields at the top, in this order. These changes must come last: once a field stands above
 * Postfix's own Received field, older versions start to count that one too.
 */
export function prepended(fields: Header): Change[] {
  return fields.toReversed().map((field) => ({ kind: "prependField", field }));
}

function nameOf({ name }: HeaderField): string {
  return name;
}

function spellingOf({ raw }: HeaderField): string {
  return raw.toString("latin1", 0, raw.indexOf(":"));
}
