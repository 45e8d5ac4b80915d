// Reads sendmail's command line. It follows getopt, which commander cannot: flags may be joined, as
// in `-ti`, and a value may be joined to its flag, as in `-fann@example.com` and `-oi`.
import { parseAddressList } from "../../message/address.js";
import type { Envelope, Notify } from "../../message/envelope.js";
import { withoutFinalDot } from "../../message/final-dot.js";
import { addressFault } from "../../smtp/server/path.js";
import { EX, SendmailFailure } from "./sysexits.js";

export interface SendmailArguments {
  mode: "send" | "smtp" | "list" | "aliases" | "help";
  recipients: string[];
  /** Whether recipients are also read from the header (`-t`). */
  readsHeader: boolean;
  /** Whether a line that holds only a dot is text (`-i`), and not the end of the message. */
  keepsDots: boolean;
  sender?: string;
  fullName?: string;
  notify?: Notify[];
  ret?: Envelope["ret"];
  envid?: string;
  config?: string;
}

const TAKES_VALUE = "ABCFLNORVXbdefhopr";
/** Flags that tune Sendmail's own delivery or logging, and so have nothing to do here. */
const IGNORED = "ABGLUXdehmnpv";
const MODES: Readonly<Record<string, SendmailArguments["mode"]>> = {
  m: "send",
  s: "smtp",
  p: "list",
  i: "aliases",
};
const NOTIFY: readonly Notify[] = ["NEVER", "SUCCESS", "FAILURE", "DELAY"];

function wrongUse(text: string): SendmailFailure {
  return new SendmailFailure(EX.USAGE, text);
}

export function parseArguments(args: readonly string[]): SendmailArguments {
  const parsed: SendmailArguments = {
    mode: "send",
    recipients: [],
    readsHeader: false,
    keepsDots: false,
  };
  const lists: string[] = [];
  const words = args.values();
  for (const word of words) {
    if (word === "--help") return { ...parsed, mode: "help" };
    if (word === "--") lists.push(...words);
    else if (word.startsWith("--")) throw unknown(word);
    else if (word.startsWith("-")) readFlags(word, words, parsed);
    else lists.push(word);
  }
  parsed.recipients = lists.flatMap((list) => addressesIn(list, "The recipient", EX.USAGE));
  if (parsed.mode !== "send" && (lists.length > 0 || parsed.readsHeader)) {
    throw wrongUse("-bs, -bp and -bi take no recipients, and no -t.");
  }
  if (parsed.mode === "send" && parsed.recipients.length === 0 && !parsed.readsHeader) {
    throw wrongUse("Name a recipient, or add -t to take the recipients from To, Cc and Bcc.");
  }
  return parsed;
}

function unknown(flag: string): SendmailFailure {
  return wrongUse(`${JSON.stringify(flag)} is not supported. Add --help to see the options.`);
}

function readFlags(
  word: string,
  rest: Iterator<string, undefined>,
  parsed: SendmailArguments,
): void {
  for (let at = 1; at < word.length; at++) {
    const flag = word.charAt(at);
    if (TAKES_VALUE.includes(flag)) {
      const value = word.slice(at + 1) || rest.next().value;
      if (value === undefined) throw wrongUse(`-${flag} needs a value.`);
      return applyValue(flag, value, parsed);
    }
    if (flag === "t") parsed.readsHeader = true;
    else if (flag === "i") parsed.keepsDots = true;
    else if (flag === "I") parsed.mode = "aliases";
    else if (flag === "q") throw wrongUse("-q is not supported. Use `sealpost queue retry`.");
    else if (!IGNORED.includes(flag)) throw unknown(`-${flag}`);
  }
}

function applyValue(flag: string, value: string, parsed: SendmailArguments): void {
  if (flag === "f" || flag === "r") parsed.sender = readSender(value);
  else if (flag === "F") parsed.fullName = value;
  else if (flag === "C") parsed.config = value;
  else if (flag === "N") parsed.notify = readNotify(value);
  else if (flag === "R") parsed.ret = readRet(value);
  else if (flag === "V") parsed.envid = readEnvid(value);
  else if (flag === "o") parsed.keepsDots ||= /^i(?:t|true)?$/i.test(value);
  else if (flag === "O") parsed.keepsDots ||= /^IgnoreDots(?:=[ty].*)?$/i.test(value);
  else if (flag === "b") {
    const mode = value.length === 1 ? MODES[value] : undefined;
    if (!mode) throw unknown(`-b${value}`);
    parsed.mode = mode;
  }
}

/** Reads an address list. If any part cannot be read it throws, so that nobody is silently left out. */
export function addressesIn(list: string, what: string, status: number): string[] {
  const { mailboxes, malformed } = parseAddressList(list);
  const refuse = (text: string, fault: string): never => {
    throw new SendmailFailure(status, `${what} ${JSON.stringify(text.slice(0, 300))} ${fault}.`);
  };
  if (malformed) refuse(list, 'cannot be read. Write name@domain, or "Name" <name@domain>');
  return mailboxes.map(({ address }) => {
    const fault = addressFault(address, !address.includes("\ufffd"));
    return fault ? refuse(address, fault) : withoutFinalDot(address);
  });
}

function readSender(value: string): string {
  if (/^\s*(?:<\s*>\s*)?$/.test(value)) return "";
  const [sender, second] = addressesIn(value, "The sender", EX.USAGE);
  if (sender === undefined || second !== undefined) throw wrongUse("-f takes one address.");
  return sender;
}

/** RFC 3461 §4.1: NEVER stands alone. */
function readNotify(value: string): Notify[] {
  const words = new Set(
    value
      .toUpperCase()
      .split(",")
      .map((word) => word.trim()),
  );
  const notify = NOTIFY.filter((word) => words.has(word));
  if (notify.length === words.size && (words.size === 1 || !words.has("NEVER"))) return notify;
  throw wrongUse("-N takes never, or any of success, failure and delay, with commas between them.");
}

function readRet(value: string): Envelope["ret"] {
  const ret = value.toUpperCase();
  if (ret === "FULL" || ret === "HDRS") return ret;
  throw wrongUse("-R takes full or hdrs.");
}

function readEnvid(value: string): string {
  if (/^[ -~]{1,100}$/.test(value)) return value;
  throw wrongUse("-V takes 1 to 100 printable ASCII characters.");
}
