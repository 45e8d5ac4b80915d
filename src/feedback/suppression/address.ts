import { canonicalDomain } from "../../message/domain.js";
import { suppressionKey } from "../../store/suppressions/records.js";

const LONGEST = 500;

/** U+FFFD and invisible characters would make an entry that matches nobody. */
const MAILBOX = /^(?:[^\s\p{C}\ufffd@<>(),;:"\\]+|"(?:[^"\\\p{C}]|\\[ -~])+")@([^@]+)$/u;

/**
 * The address in some text, as the list spells it: `Ann <Ann@Example.com>` and `mailto:` links
 * too. Undefined where the text is not one address.
 */
export function listedAddress(text: string): string | undefined {
  if (text.length > LONGEST) return undefined;
  const bare = text.replace(/[\u200b\u200e\u200f\u2060\ufeff]/g, "").trim();
  const [, name = "", inner = bare] = /^([^<>]*)<([^<>]+)>$/.exec(bare) ?? [];
  const address = inner.trim().replace(/^(?:mailto|smtp):/i, "");
  // In `ann@example.com, Bob <bob@example.com>`, the first would be lost.
  if (name.includes("@") && !name.includes(address)) return undefined;
  const domain = MAILBOX.exec(address)?.[1] ?? "";
  const valid = canonicalDomain(domain) !== undefined || /^\[[\w:.]+\]$/.test(domain);
  // `*@example.com` is a wish to suppress a domain, which would silently do nothing.
  return valid && !address.startsWith("*@") ? suppressionKey(address) : undefined;
}
