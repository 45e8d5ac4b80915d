// Tags are an application's own labels on a message, such as `order=1042`. They are returned in the
// message's events and can be searched for, but they are never sent to a recipient.
import { decodeWords } from "./encoded-words.js";
import { fieldValue, type Header } from "./header.js";
import { Refusal } from "./smtp-reply.js";

export type Tags = Readonly<Record<string, string>>;

const TAGS_FIELD = "x-sealpost-tags";
const MOST_TAGS = 50;
const LONGEST = 256;

/**
 * Removes each `X-Sealpost-Tags: a=1, b=2` field, and returns its tags together with those that were
 * `given` beside the message. Throws a `Refusal` if any is malformed.
 */
export function takeTags(header: Header, given?: Tags): { header: Header; tags?: Tags } {
  const fields = header.filter(({ name }) => name === TAGS_FIELD);
  if (fields.length === 0 && !given) return { header };
  const tags = new Map<string, string>();
  for (const [name, value] of Object.entries(given ?? {})) add(tags, name, value);
  for (const pair of fields.flatMap((field) => decodeWords(fieldValue(field)).split(","))) {
    if (pair.trim() === "") continue;
    const at = pair.indexOf("=");
    if (at < 0) throw bad(`X-Sealpost-Tags has ${shown(pair)}. Write it as name=value, name=value`);
    add(tags, pair.slice(0, at).trim(), pair.slice(at + 1).trim());
  }
  return {
    header: header.filter(({ name }) => name !== TAGS_FIELD),
    tags: tags.size > 0 ? Object.fromEntries(tags) : undefined,
  };
}

function add(tags: Map<string, string>, name: string, value: string): void {
  if (!/^[\w.-]+$/.test(name) || name.length > LONGEST) {
    const rule = `1 to ${LONGEST} ASCII letters, digits, dots, hyphens and underscores`;
    throw bad(`A tag is named ${shown(name)}, but a name must be ${rule}`);
  }
  if (value.length > LONGEST || /[\p{Cc}\p{Cs}]/u.test(value)) {
    throw bad(`The value of tag ${name} must be one line of at most ${LONGEST} characters`);
  }
  if ((tags.get(name) ?? value) !== value) throw bad(`Tag ${name} is given two values`);
  if (tags.set(name, value).size > MOST_TAGS) throw bad(`A message may have ${MOST_TAGS} tags`);
}

const shown = (text: string): string => JSON.stringify(text.trim().slice(0, 40));
const bad = (text: string): Refusal => new Refusal("tags", 550, "5.6.0", text);
