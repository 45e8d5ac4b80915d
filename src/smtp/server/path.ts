// Parses the argument of MAIL and RCPT (RFC 5321 §4.1.2). An address is kept as the client wrote
// it, except that a dot after its domain is removed.
import { isUtf8 } from "node:buffer";
import { isIPv4, isIPv6 } from "node:net";
import { canonicalDomain } from "../../message/domain.js";
import type { Envelope, EnvelopeRecipient, Notify } from "../../message/envelope.js";
import { withoutFinalDot } from "../../message/final-dot.js";
import { Refusal } from "../../message/smtp-reply.js";

export interface Path {
  /** Empty for `<>`. It may be a bare name, such as `root`. */
  readonly address: string;
  /** The ESMTP parameters by upper-case name, with xtext decoded. */
  readonly parameters: Readonly<Record<string, string | true>>;
}

const COMMANDS = {
  MAIL: {
    form: "MAIL FROM",
    status: "5.1.7",
    parameters: ["SIZE", "BODY", "SMTPUTF8", "RET", "ENVID", "AUTH"],
  },
  RCPT: { form: "RCPT TO", status: "5.1.3", parameters: ["NOTIFY", "ORCPT"] },
};

/** Printers and scripts put a space after the colon, or a name, or leave the brackets out. */
const COMMAND =
  /^(?:MAIL +FROM|RCPT +TO) *: *(?:(?:[^<>@= ][^<>@=]*)?<((?:[^<>"]|"(?:[^"\\]|\\.)*")*|[^<>]*)>|([^<> ]+))(?: |$)/i;
/** Text with no angle bracket outside quotes. */
const UNBRACKETED = String.raw`(?:[^<>"]|"(?:[^"\\]|\\.)*")*`;
/** Libraries put brackets around what already has them: `<Ann Lee <ann@example.com>>`. */
const NESTED = new RegExp(`^([^<>@=]*)<((?:${UNBRACKETED}<)+)(${UNBRACKETED})>(?: *>)+(?= |$)`);
/** RFC 5321 §4.1.1.3: a source route is ignored. */
const SOURCE_ROUTE = /^@[^:]+:/;
const MAILBOX = /^(?:[^\s()[\],;:@"\\]+|"(?:[^"\\]|\\.)*")(?:@(.+))?$/;
/** Characters that could break a line, or be invisible, in a header, a command or a log. */
const UNSAFE = /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069\u200b\u2060\ufeff]/u;
/** RFC 5321 §4.5.3.1.3, less the brackets. */
const LONGEST_ADDRESS = 254;

export function parsePath(verb: keyof typeof COMMANDS, line: Buffer): Path {
  const { form, status, parameters } = COMMANDS[verb];
  const text = withoutNesting(line.toString().replaceAll("\t", " "));
  const [matched, bracketed, bare] = COMMAND.exec(text) ?? [];
  if (matched === undefined) {
    throw new Refusal("address", 501, status, `Write ${form}:<address>`);
  }
  const address = (bracketed ?? bare ?? "").trim().replace(SOURCE_ROUTE, "");
  const isNullSender = verb === "MAIL" && bracketed?.trim() === "";
  const rest = text.slice(matched.length);
  // A display name is dropped, so it may be in any character set.
  const utf8 = isUtf8(line) || !(address + rest).includes("\ufffd");
  const fault = isNullSender ? undefined : addressFault(address, utf8);
  if (fault) throw new Refusal("address", 501, status, `The address ${fault}`);
  return { address: withoutFinalDot(address), parameters: parseParameters(rest, parameters) };
}

/** Keeps the innermost brackets, unless the text around them names a second address. */
function withoutNesting(command: string): string {
  return command.replace(NESTED, (whole, start: string, names: string, address: string) => {
    const unquoted = names.replace(/"(?:[^"\\]|\\.)*"/g, "").split("<");
    const isAnother = (name: string): boolean =>
      name.includes("@") && name.trim().toLowerCase() !== address.trim().toLowerCase();
    return unquoted.some(isAnother) ? whole : `${start}<${address}>`;
  });
}

/** What is wrong with an address, as words that can follow "The address". */
export function addressFault(address: string, utf8 = true): string | undefined {
  if (!utf8) return "is not in UTF-8";
  if (UNSAFE.test(address)) return "holds a control character";
  // RFC 5321 allows this inside quotes, but many next hops would read what follows as parameters.
  if (/[<>]/.test(address)) return "holds an angle bracket, which other servers take for its end";
  if (Buffer.byteLength(address) > LONGEST_ADDRESS) return `is over ${LONGEST_ADDRESS} bytes long`;
  const [mailbox, domain] = MAILBOX.exec(address) ?? [];
  if (mailbox === undefined) return "is not of the form name@domain";
  return domain === undefined || isDomain(domain) ? undefined : "has no valid domain";
}

function isDomain(domain: string): boolean {
  const [, v6, literal] = /^\[(IPv6:)?([\da-f:.]+)\]$/i.exec(domain) ?? [];
  if (literal === undefined) return !/\s/.test(domain) && canonicalDomain(domain) !== undefined;
  return v6 === undefined ? isIPv4(literal) : isIPv6(literal);
}

function badParameter(text: string): Refusal {
  return new Refusal("parameter", 501, "5.5.4", text);
}

function parseParameters(text: string, known: readonly string[]): Path["parameters"] {
  const parameters: Record<string, string | true> = {};
  for (const word of text.split(" ")) {
    if (word === "") continue;
    const equals = word.indexOf("=");
    const name = (equals < 0 ? word : word.slice(0, equals)).toUpperCase();
    if (!known.includes(name)) {
      throw new Refusal("parameter", 555, "5.5.4", `The parameters here are ${known.join(", ")}`);
    }
    if (name in parameters) throw badParameter(`${name} is given twice`);
    parameters[name] = equals < 0 || decodeXtext(name, word.slice(equals + 1));
  }
  return parameters;
}

/** RFC 3461 §4. These values are written into reports and into commands to the next hop. */
function decodeXtext(name: string, xtext: string): string {
  const value = xtext.replace(/(?:\+[\dA-F]{2})+/gi, (run) =>
    Buffer.from(run.replaceAll("+", ""), "hex").toString(),
  );
  const longest = name === "ENVID" ? 100 : 500;
  if (value.length > longest) throw badParameter(`${name} is over ${longest} characters long`);
  if ((name === "ENVID" ? /[^ -~]/ : UNSAFE).test(value)) {
    throw badParameter(`${name} holds a character that is not printable`);
  }
  return value;
}

const NOTIFY: readonly Notify[] = ["NEVER", "SUCCESS", "FAILURE", "DELAY"];

/** The envelope that a MAIL command begins, once its parameters have been checked. */
export function senderOf({ address, parameters }: Path): Omit<Envelope, "recipients"> {
  const { RET: ret, ENVID: envid } = parameters;
  return {
    sender: address,
    ...(typeof ret === "string" && { ret: ret.toUpperCase() === "FULL" ? "FULL" : "HDRS" }),
    ...(typeof envid === "string" && { envid }),
  };
}

export function recipientOf({ address, parameters }: Path): EnvelopeRecipient {
  const { NOTIFY: notify, ORCPT: orcpt } = parameters;
  const asked = typeof notify === "string" && notify.toUpperCase().split(",");
  return {
    address,
    ...(asked && { notify: NOTIFY.filter((word) => asked.includes(word)) }),
    ...(typeof orcpt === "string" && { orcpt }),
  };
}
