// Guarantee 2, for other people's mail. Only the author's signature can pass DMARC for it, and a
// repair would break that signature. So the body and the signed fields are passed on as they came.
// If the next hop turns out to take only 7-bit mail, seven-bit.ts converts the message then.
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

/** Whether the message is from a domain that is not ours, came signed, and keeps its From. */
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
  // The From check read the repaired field. The written one must not pass for an address of ours.
  return !(await signsForAny(
    directory,
    domainsMentioned(fieldValue(written)).map(canonicalDomain),
  ));
}

/**
 * The message as its author signed it, with only its unsigned fields repaired. Undefined where the
 * body cannot travel without repair, so that the signature is lost in any case.
 */
export function asSigned(
  received: Received["asReceived"],
  mail: Authorised,
  { unrepaired, header: repaired }: Draft,
): Draft | undefined {
  if (!unrepaired) return undefined;
  const names = new Set([...signedNames(received.header).keys(), "dkim-signature"]);
  // Blind copies stay blind. Gmail signs Bcc in the copy that goes to that one recipient.
  if (mail.envelope.recipients.length > 1) for (const name of BLIND) names.delete(name);
  const isSigned = ({ name }: HeaderField): boolean => names.has(name);

  const repairs: Repairs = new Set([...received.repairs, ...unrepaired.repairs]);
  // Only to learn which repairs to report: the draft's header has had them all.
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
    // Raw 8-bit text in a field goes under 8BITMIME, as Postfix passes it on. SMTPUTF8 would oblige
    // every later hop to offer that too, so it is kept for what has no 7-bit form.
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

/** No hop has to take a NUL, a bare CR or a long line. Folding leaves a relaxed signature valid. */
function fitToTravel(field: HeaderField, repairs: Repairs): Header {
  const lines = field.raw.toString("latin1").split("\r\n");
  const unfit = lines.some((line) => line.length > MAX_LINE || /[\0\r]/.test(line));
  return unfit ? repairFields([field], "keep", repairs) : [field];
}
