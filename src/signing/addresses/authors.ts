// Reads the From field, which picks the signing key, and mends it where its meaning is plain.
import { signsForAny, type Directory } from "../../directory/directory.js";
import { formatMailbox, parseAddressList, type Mailbox } from "../../message/address.js";
import { domainOf } from "../../message/domain.js";
import { decodeWords } from "../../message/encoded-words.js";
import type { Envelope } from "../../message/envelope.js";
import { makeField } from "../../message/field.js";
import { fieldValue, type Header } from "../../message/header.js";
import { Refusal } from "../../message/smtp-reply.js";
import { complete, isBare } from "./bare-names.js";

/** A domain ends at white space, at punctuation, or at a word processor's quote or dash. */
const AT_DOMAIN = /@[\s[]*((?:[\w.-]|[^\s\0-\x7f\u2010-\u201f])+)/g;

export interface Addressed {
  readonly header: Header;
  readonly envelope: Envelope;
  /** Empty if there is no author, or if From cannot be read. */
  readonly authors: readonly Mailbox[];
  /** The value of a From that receivers could read in different ways. */
  readonly unreadable?: string;
}

/** Reads the authors from From. `home` is the domain that completes a bare name. */
export async function readAuthors(
  header: Header,
  envelope: Envelope,
  home: string | undefined,
  directory: Directory,
): Promise<Addressed> {
  const [field, second] = header.filter(({ name }) => name === "from");
  // RFC 6376 §8.15: with two From fields, a verifier checks one and a reader may be shown the
  // other.
  if (second) {
    throw new Refusal("two-from", 550, "5.6.0", "The message has more than one From field");
  }

  const value = field ? fieldValue(field) : "";
  const { mailboxes, malformed } = parseAddressList(value);
  const mail = { header, envelope, authors: mailboxes };
  if (malformed && !/^[^@<]*<\s*>$/.test(value)) {
    const author = plainlyMeant(value, envelope.sender);
    // Only our own From is repaired. Foreign mail may carry its author's signature.
    const isOurs = author && (await signsForAny(directory, [domainOf(author.address)]));
    if (isOurs) return withAuthors(mail, [author]);
    return { ...mail, authors: [], unreadable: value };
  }
  // `'ann@example.com'` is valid syntax with an invalid domain. It must not pass as foreign mail.
  const garbled = mailboxes.filter(({ address }) => domainOf(address) === undefined);
  const meant = garbled.flatMap(({ address }) =>
    domainsMentioned(address).map((it) => domainOf(`@${it}`)),
  );
  if (await signsForAny(directory, meant)) return { ...mail, authors: [], unreadable: value };
  if (mailboxes.length === 0) {
    return envelope.sender === ""
      ? mail
      : withAuthors(mail, [{ name: "", address: envelope.sender }]);
  }
  if (!mailboxes.some(({ address }) => isBare(address))) return mail;
  const authors = joinSplitName(mailboxes);
  return withAuthors(
    mail,
    authors.map((it) => ({ ...it, address: complete(it.address, home) })),
  );
}

/**
 * Finds the author that a malformed From clearly means. Programs put an unquoted name before an
 * address, as in `Acme Corp, Inc. <a@example.com>`, or give a name alone. If the name contains no
 * address, there is only one way to read that.
 */
function plainlyMeant(value: string, sender: string): Mailbox | undefined {
  const [, before = value, given] =
    /^([^<>]*)<([^<>]*)>$/.exec(value) ?? /^([^<>@]* )([^\s<>@]+@[^\s<>]+)$/.exec(value) ?? [];
  const name = decodeWords(before).replace(/\s+/g, " ").replaceAll(" ,", ",").trim();
  if ((given === undefined ? /@/ : /\S@\S/).test(name)) return undefined;
  const { mailboxes, malformed } = parseAddressList(`<${given ?? sender}>`);
  const [only] = mailboxes;
  return only && !malformed ? { name, address: only.address } : undefined;
}

/** Reads `Doe, Jane <jane@example.com>` as one person whose name should have been quoted. */
function joinSplitName(mailboxes: readonly Mailbox[]): readonly Mailbox[] {
  const words = mailboxes.slice(0, -1).map(({ address }) => address);
  const last = mailboxes.at(-1);
  if (!last?.name || !words.every(isBare)) return mailboxes;
  return [{ name: [...words, last.name].join(", "), address: last.address }];
}

export function withAuthors(
  { header, envelope }: Addressed,
  authors: readonly Mailbox[],
): Addressed {
  const from = makeField("From", authors.map(formatMailbox).join(", "));
  const index = header.findIndex(({ name }) => name === "from");
  return { header: index < 0 ? [...header, from] : header.with(index, from), envelope, authors };
}

/** Every domain that an unreadable From might be taken for, or was meant to have. */
export function domainsMentioned(value: string): string[] {
  const outsideEncodedWords = value.replace(/=\?[^?\s]*\?[bq]\?[^?\s]*\?=/gi, " ");
  // An encoded word beside a plain address is only a display name, so it is skipped. If there is no
  // plain address, the encoded word is all that a reader sees, so it is decoded.
  const text = outsideEncodedWords.includes("@") ? outsideEncodedWords : decodeWords(value);
  // Also try typos for a single dot: `example..com`, `example. com`, `example,com`.
  const retyped = text.replace(/[\s.,]+/g, (run) => (/[.,]/.test(run) ? "." : " "));
  const found = [...text.matchAll(AT_DOMAIN), ...retyped.matchAll(AT_DOMAIN)];
  return found.map(([, domain = ""]) => domain.replace(/^\.|\.$/g, ""));
}
