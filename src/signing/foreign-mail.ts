// Preserves the author's signature on foreign mail, which is mail from a domain that is not ours.
// Only that signature can pass DMARC, and a repair would break it, so the body and the signed
// fields are passed on as they came. If the next hop turns out to take only 7-bit mail,
// submission/seven-bit.ts converts the message then.
import { isAscii } from "node:buffer";
import { groupBy } from "../base/group-by.js";
import { signsForAny, type Snapshot } from "../directory/directory.js";
import { canonicalDomain, domainOf } from "../message/domain.js";
import { repairFields } from "../message/field-repair.js";
import { repairHeader } from "../message/header-repair.js";
import { fieldValue, type Header, type HeaderField } from "../message/header.js";
import { MAX_LINE } from "../message/octets.js";
import type { Repairs } from "../message/repair.js";
import type { Authorised } from "./addresses/authorise.js";
import { domainsMentioned } from "./addresses/authors.js";
import { isSignature, signedNames } from "./earlier-signatures.js";
import type { Draft } from "./spool/normalise.js";
import { repairReceived, type Received } from "./spool/receive-header.js";

/**
 * Whether the message is from a domain that is not ours, came signed, and will not have its From
 * rewritten.
 */
export async function bearsAuthorsSignature(
  received: Header,
  { header, from, stream }: Authorised,
  { directory, settings }: Snapshot,
): Promise<boolean> {
  if (!received.some(isSignature)) return false;
  const forwarding = stream?.forwarding ?? settings.forwarding;
  if (await signsForAny(directory, [domainOf(from)])) return false;
  if (stream?.rewrite?.from || forwarding?.rewriteFrom) return false;

  const [written, second] = received.filter(({ name }) => name === "from");
  if (!written || second) return false;
  if (header.some(({ raw }) => raw.equals(written.raw))) return true;
  // `authorise` checked the repaired From, but the original is what would be sent. So the original
  // must not mention any of our domains.
  return !(await signsForAny(
    directory,
    domainsMentioned(fieldValue(written)).map(canonicalDomain),
  ));
}

/**
 * Makes a draft of the message as its author signed it, with only the unsigned fields repaired.
 * Returns undefined if SMTP cannot carry the body unrepaired, in which case the signature is lost
 * anyway.
 */
export function asSigned(
  received: Received["asReceived"],
  mail: Authorised,
  { unrepaired, header: repaired }: Draft,
): Draft | undefined {
  if (!unrepaired) return undefined;
  const names = new Set([...signedNames(received.header).keys(), "dkim-signature"]);
  // A signed Bcc is kept only if there is one recipient, so that blind copies stay blind. Gmail
  // signs Bcc in the copy that goes to that recipient.
  if (mail.envelope.recipients.length > 1) for (const name of BLIND) names.delete(name);
  const isSigned = ({ name }: HeaderField): boolean => names.has(name);

  const repairs: Repairs = new Set([...received.repairs, ...unrepaired.repairs]);
  // The draft's header is repaired already. The unsigned fields are repaired again here only to
  // learn which repairs to report.
  const repairable = received.header.filter((field) => !isSigned(field));
  repairHeader(repairReceived(repairable, repairs), repairs);
  const unsigned = groupBy(unrepaired.header.filter((it) => !isSigned(it)).toReversed(), nameOf);
  const inPlace = received.header.flatMap((field) =>
    isSigned(field) ? fitToTravel(field, repairs) : (unsigned.get(field.name)?.pop() ?? []),
  );
  const header = [...inPlace, ...[...unsigned.values()].flat().toReversed()];
  return {
    ...unrepaired,
    header,
    // Raw 8-bit text in a field is sent with 8BITMIME, as Postfix does. SMTPUTF8 would oblige every
    // later server to offer it too, so it is used only for text that has no 7-bit form.
    eightBit: unrepaired.eightBit || header.some(isEightBit),
    utf8Header: repaired.some(isEightBit),
    repairs: [...repairs],
  };
}

const BLIND = ["bcc", "resent-bcc"];

function nameOf({ name }: HeaderField): string {
  return name;
}

function isEightBit({ raw }: HeaderField): boolean {
  return !isAscii(raw);
}

/**
 * Repairs a signed field only if it has a NUL, a bare CR or a long line, which any server may
 * refuse. Folding a long line leaves a relaxed signature valid.
 */
function fitToTravel(field: HeaderField, repairs: Repairs): Header {
  const lines = field.raw.toString("latin1").split("\r\n");
  const unfit = lines.some((line) => line.length > MAX_LINE || /[\0\r]/.test(line));
  return unfit ? repairFields([field], "keep", repairs) : [field];
}
