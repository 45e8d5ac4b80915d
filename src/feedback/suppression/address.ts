import { canonicalDomain } from "../../message/domain.js";
import { suppressionKey } from "../../store/suppressions/records.js";

const LONGEST = 500;

/** U+FFFD and invisible characters would make an entry that matches nobody. */
const MAILBOX = /^(?:[^\s\p{C}\ufffd@<>(),;:"\\]+|"(?:[^"\\\p{C}]|\\[ -~])+")@([^@]+)$/u;

/**
 * Extracts and normalises the address in text such as `Ann <Ann@Example.com>` or a `mailto:` link.
 * Returns undefined unless the text is exactly one address.
 */
export function listedAddress(text: string): string | undefined {
  if (text.length > LONGEST) return undefined;
  const bare = text.replace(/[\u200b\u200e\u200f\u2060\ufeff]/g, "").trim();
  const [, name = "", inner = bare] = /^([^<>]*)<([^<>]+)>$/.exec(bare) ?? [];
  const address = inner.trim().replace(/^(?:mailto|smtp):/i, "");
  // Refuse `ann@example.com, Bob <bob@example.com>`, because the first address would be lost.
  if (name.includes("@") && !name.includes(address)) return undefined;
  const domain = MAILBOX.exec(address)?.[1] ?? "";
  const valid = canonicalDomain(domain) !== undefined || /^\[[\w:.]+\]$/.test(domain);
  // Refuse `*@example.com`. Wildcards are not supported, so the entry would silently do nothing.
  return valid && !address.startsWith("*@") ? suppressionKey(address) : undefined;
}
