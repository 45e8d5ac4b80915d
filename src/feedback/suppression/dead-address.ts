// Decides whether a bounce says that the address does not exist. When in doubt the answer is no,
// because a wrong yes cuts a real person off for good, while a wrong no costs one more bounce.
import { domainOf } from "../../message/domain.js";
import { quotedReply } from "./quoted-reply.js";

/** A reply that matches one of these is about something else, whatever its code. */
const ANOTHER_CAUSE = [
  // The sender's address, or our account.
  /\bsender\b|\bsending\b|mail from|\bfrom:? (?:address|header|domain)|return.path|reverse.path/,
  /authenticat|\bauth\b|log ?in\b|\brelay(?:ing)?\b(?! recipient table)|not verified|sandbox/,
  /storedrv\.submission/,
  // We are blocked.
  /spam|block|black.?list|deny.?list|\b(?:rbl|dnsbl|spf|dkim|dmarc|ptr|rdns|helo|ehlo)\b/,
  /polic(?:y|ies)|reputation|banned|\bip\b|client host|abuse|virus|prohibited|not (?:allowed|permitted)/,
  // The mailbox exists, or may work again soon.
  /quota|\bfull\b|storage|too (?:many|much|large|big)|\brate\b|limit|throttl|temporar|try (?:again )?later/,
  // The mail never reached the server that could tell.
  /\bloop(?:s|ing)?\b|hop count|soft error|servfail|timed? ?out|unable to reach|connection refused/,
];

const WHO = "(?:user|recipient|mailbox|address|addressee|account)";

const NO_SUCH_ADDRESS = [
  new RegExp(`\\b(?:no such|unknown|invalid|non-?existent) (?:local |e-?mail )?${WHO}\\b`),
  new RegExp(`\\b${WHO}(?: name)?(?: is| was)? (?:unknown|not found|not known)\\b`),
  new RegExp(`\\b${WHO}(?: that you tried to reach)? (?:does not|doesn't|no longer) exists?\\b`),
  /\bno mailbox (?:here )?by that name|not our customer|not a valid mailbox|recip(?:ient)? ?not ?found/,
  // Yahoo and AOL, with 554 or 552 and no enhanced code.
  /user doesn't have an? \S+ account/,
];

/**
 * RFC 3463 §3.2: no such mailbox, no such system, a malformed address, and a mailbox that has moved
 * and left no address. 5.1.10 is the null MX of RFC 7505, and Microsoft's "recipient not found".
 * 5.1.7 and 5.1.8 are about the sender.
 */
const SAYS_SO = /^5\.1\.(?:1|2|3|6|10)$/;

/** Codes that servers use for many causes, so the reply's words must decide. */
const VAGUE = /^5\.(?:0\.0|0\.350|1\.(?:0|351)|2\.[01]|3\.0|4\.[14]|5\.[0-4]|7\.1)$/;

/** The names of block lists, and the address of a client in a link that looks it up. */
const BLOCK_LIST =
  /spam|block|black|rbl|dnsbl|\bbl\.|sorbs|barracuda|uceprotect|abuse|senderscore|reputation|\bip=|\d+(?:\.\d+){3}/;

/** The domains of Outlook.com's mailboxes, such as hotmail.co.uk and live.com.au. */
const OUTLOOK_DOMAIN =
  /^(?:(?:outlook|hotmail|live)\.(?:com?\.)?[a-z]{2}|(?:outlook|hotmail|live|msn)\.com)$/;

/** The names of Outlook.com's servers, and the reference number that they add to this reply. */
const OUTLOOK_SERVER = /\.(?:protection\.outlook|hotmail)\.com\b(?![.-]\w)|\bs2017062302\b/i;

interface Bounce {
  /** The enhanced code, or `5.0.0` where a permanent failure has none. */
  readonly status: string;
  /** The server's reply, or a report's Diagnostic-Code. */
  readonly text: string;
  /** The recipient. */
  readonly address?: string;
  /** The server that gave the reply. */
  readonly peer?: string;
}

/**
 * Separates addresses and links from the words, because they can contain any word: `spam-desk@…`.
 */
function splitText(text: string): { words: string; links: string[] } {
  const pieces = text
    .toLowerCase()
    .split(/\s+/)
    .filter((piece) => piece.includes("://") || !piece.includes("@"));
  return {
    words: pieces.filter((piece) => !piece.includes("://")).join(" "),
    links: pieces.filter((piece) => /:\/\/|\.[a-z]{2,}\//.test(piece)),
  };
}

function isFromOutlook({ address = "", peer = "", text }: Bounce): boolean {
  return OUTLOOK_DOMAIN.test(domainOf(address) ?? "") || OUTLOOK_SERVER.test(`${peer} ${text}`);
}

export function isDeadAddress(bounce: Bounce): boolean {
  const { status, text, opening } = quotedReply(bounce.status, bounce.text);
  if ([bounce.status, opening, text].some((it) => /^4(?:\d\d\b|\.\d\.\d)/.test(it))) return false;
  const { words, links } = splitText(text);
  // A gateway's opening words are never evidence that the address is dead, but can show another
  // cause. For example, a server that verifies our sender's address quotes the refusal of that
  // address. Host names in the opening are ignored.
  const context = splitText(opening).words.replace(/\b(?:host|server) \S+\.\S+/g, "");
  if (ANOTHER_CAUSE.some((pattern) => pattern.test(`${context} ${words}`))) return false;

  if (NO_SUCH_ADDRESS.some((pattern) => pattern.test(words))) {
    return SAYS_SO.test(status) || VAGUE.test(status);
  }
  // From here on, the code is the only evidence of a dead address. Some servers give 5.1.3 for a
  // block, with nothing but a link to the block list.
  if (links.some((link) => BLOCK_LIST.test(link))) return false;
  if (status === "5.1.3" && links.length > 0 && !/address|syntax/.test(words)) return false;
  // Microsoft 365 gives this reply for an address that is not in the tenant's directory. Its other
  // 5.4.1 is "Relay Access Denied".
  if (status === "5.4.1") return words.includes("recipient address rejected: access denied");
  // From Outlook.com this means "no such address". Other servers use the same words for any
  // refusal.
  if (status === "5.5.0") {
    return words.includes("action not taken: mailbox unavailable") && isFromOutlook(bounce);
  }
  return SAYS_SO.test(status);
}
