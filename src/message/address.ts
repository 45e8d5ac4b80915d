// Reads and writes address lists (RFC 5322 §3.4). The From address picks the signing key, so
// nothing is guessed: an address is read only where the grammar puts one, and never out of a name,
// a comment or an encoded word.
import { decodeWords, encodeWords } from "./encoded-words.js";
import { toOctets } from "./octets.js";
import {
  contentOf,
  isSignificant,
  joinTokens,
  phraseOf,
  quote,
  type Token,
  tokenize,
  tokensOf,
} from "./tokens.js";

export interface Mailbox {
  /**
   * The decoded display name. If there is none, the comment, as in `root (Cron Daemon)`, or else
   * empty.
   */
  readonly name: string;
  /**
   * The address as written, without comments and white space. A bare name such as `root` has no
   * `@`.
   */
  readonly address: string;
}

interface AddressList {
  /** The mailboxes, including the members of groups. An item that cannot be read is left out. */
  readonly mailboxes: Mailbox[];
  /** Whether receivers could disagree with us, or with each other, on what the addresses are. */
  readonly malformed: boolean;
}

/** One item of an address list: the tokens between two separators. */
export interface ListItem {
  readonly tokens: Token[];
  /** A comma, the colon after a group's name, the semicolon that ends a group, or nothing. */
  readonly separator: string;
}

export function parseAddresses(value: string): Mailbox[] {
  return parseAddressList(value).mailboxes;
}

export function parseAddressList(value: string): AddressList {
  const mailboxes: Mailbox[] = [];
  let malformed = false;
  let inGroup = false;
  for (const { tokens, separator } of listItems(value)) {
    if (separator === ":") {
      malformed ||= inGroup || !tokens.filter(isSignificant).every(isWord);
      inGroup = true;
      continue;
    }
    if (tokens.some(isSignificant)) {
      const mailbox = readMailbox(tokens);
      if (mailbox) mailboxes.push(mailbox);
      malformed ||= !mailbox || namesAnother(tokens, mailbox);
    }
    if (separator === ";") inGroup = false;
  }
  return { mailboxes, malformed };
}

export function* listItems(value: string): Generator<ListItem> {
  let tokens: Token[] = [];
  let inAngles = false;
  for (const token of tokensOf(value)) {
    if (token.text === "<" || token.text === ">") inAngles = token.text === "<";
    if (!inAngles && token.kind === "special" && ",:;".includes(token.text)) {
      yield { tokens, separator: token.text };
      tokens = [];
    } else {
      tokens.push(token);
    }
  }
  yield { tokens, separator: "" };
}

function readMailbox(tokens: readonly Token[]): Mailbox | undefined {
  const open = tokens.findIndex((token) => token.text === "<");
  const words = tokens.slice(open + 1).filter(isSignificant);
  if (open >= 0 && words.pop()?.text !== ">") return undefined;
  const address = readAddress(open < 0 ? words : withoutRoute(words));
  if (address === undefined) return undefined;
  const comment = tokens.findLast((token) => token.kind === "comment");
  const name = phraseOf(tokens.slice(0, Math.max(open, 0))) || (comment ? contentOf(comment) : "");
  return { name: decodeWords(name).trim(), address };
}

/** Removes an obsolete source route (§4.4), as in `<@relay.example:ann@example.com>`. */
function withoutRoute(words: Token[]): Token[] {
  if (words[0]?.text !== "@") return words;
  return words.slice(words.findIndex((word) => word.text === ":") + 1);
}

function readAddress(words: readonly Token[]): string | undefined {
  const address = joinTokens(words);
  if (/[\0-\x1f\x7f]/.test(address)) return undefined;
  const at = words.findIndex((word) => word.text === "@");
  const local = at < 0 ? words : words.slice(0, at);
  // RFC 2047 §5 forbids an encoded word in an address, and yet some readers would decode it.
  if (!isDotted(local) || /=\?[^?]*\?[bq]\?/i.test(address)) return undefined;
  // A bare name that is a quoted string with an `@` in it is refused, because it would be mistaken
  // for an address with a domain.
  if (at < 0) return address.includes("@") ? undefined : address;
  const domain = words.slice(at + 1);
  const [first] = domain;
  if (first?.kind === "literal" && domain.length === 1) {
    return first.text.includes("@") ? undefined : address;
  }
  return isDotted(domain) && domain.every((word) => word.kind === "atom") ? address : undefined;
}

function isWord(token: Token): boolean {
  return token.kind === "atom" || token.kind === "quoted";
}

/** Whether the tokens are one or more words separated by dots. */
function isDotted(words: readonly Token[]): boolean {
  const joined = (word: Token, before: Token | undefined): boolean =>
    before === undefined || before.text.endsWith(".") || word.text.startsWith(".");
  return words.length > 0 && words.every((word, at) => isWord(word) && joined(word, words[at - 1]));
}

/**
 * Whether the display name holds a different address. In `ann@example.com <eve@other.test>`, some
 * mail readers take the first address and some the second.
 */
function namesAnother(tokens: readonly Token[], { address }: Mailbox): boolean {
  const open = tokens.findIndex((token) => token.text === "<");
  const name = tokens.slice(0, Math.max(open, 0)).filter(isSignificant);
  const harmless = (token: Token): boolean =>
    isWord(token) || (token.kind === "literal" && !/[@<>"(,]/.test(token.text));
  return !name.every(harmless) && joinTokens(name).toLowerCase() !== address.toLowerCase();
}

/**
 * Writes a mailbox for a header field, so that its display name cannot be mistaken for an address.
 */
export function formatMailbox({ name, address }: Mailbox): string {
  const spec = formatAddress(address);
  const text = name.replace(/[\0-\x1f\x7f]+/g, " ").trim();
  if (text === "") return spec;
  if (/[^ -~]|=\?|\S{200}/.test(text)) return `${encodeWords(toOctets(text))} <${spec}>`;
  return `${/[()<>[\]:;@\\,."]| {2}/.test(text) ? quote(text) : text} <${spec}>`;
}

/** Writes an address, quoting any text that could otherwise be read as a second one. */
function formatAddress(address: string): string {
  const line = address.replace(/[\0-\x1f\x7f]/g, "");
  const isAddress = (text: string): boolean =>
    readAddress(tokenize(text).filter(isSignificant)) === text;
  if (line === "" || isAddress(line)) return line;
  const at = line.lastIndexOf("@");
  const quoted = at < 0 ? "" : quote(line.slice(0, at)) + line.slice(at);
  return isAddress(quoted) ? quoted : quote(line);
}
