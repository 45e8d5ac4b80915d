// The `name=value; name=value` lists of signatures and key records (RFC 6376 §3.2).

export type Tags = ReadonlyMap<string, string>;

interface TagList {
  /** What could be read, even where there is a fault. */
  readonly tags: Tags;
  /** Why the list as a whole is invalid, as a clause. */
  readonly fault?: string;
}

const TAG_NAME = /^[A-Za-z][A-Za-z0-9_]*$/;

export function parseTagList(text: string): TagList {
  const tags = new Map<string, string>();
  const specs = text.split(";");
  if (specs.at(-1)?.trim() === "") specs.pop();

  let fault: string | undefined;
  for (const spec of specs) {
    const equals = spec.indexOf("=");
    const name = spec.slice(0, Math.max(equals, 0)).trim();
    if (!TAG_NAME.test(name)) fault ??= `${quoted(spec.trim())} is not of the form name=value`;
    else if (tags.has(name)) fault ??= `the tag ${quoted(name)} appears twice`;
    else tags.set(name, spec.slice(equals + 1).trim());
  }
  return fault === undefined ? { tags } : { tags, fault };
}

/** The items of a value such as `h=From : To`, in lower case. */
export function colonList(value: string): string[] {
  return value.split(":").map((item) => item.trim().toLowerCase());
}

/** Base64 that may be folded anywhere. Undefined where it holds anything else. */
export function decodeBase64(value: string): Buffer | undefined {
  const digits = value.replace(/[ \t\r\n]+/g, "").replace(/==?$/, "");
  return /[^A-Za-z0-9+/]/.test(digits) ? undefined : Buffer.from(digits, "base64");
}

/** Quotes untrusted text for use in a message, and cuts it at 40 characters. */
export function quoted(text: string): string {
  return JSON.stringify(text.length > 40 ? `${text.slice(0, 40)}…` : text);
}
