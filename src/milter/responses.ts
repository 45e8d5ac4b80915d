// Writes a handler's decision as packets.
import type { HeaderField } from "../message/header.js";
import { toOctets } from "../message/octets.js";
import { formatReply } from "../message/smtp-reply.js";
import { NotPermitted, type Change, type Decision } from "./contract.js";
import type { Terms } from "./negotiation.js";
import { encodePacket } from "./packets.js";
import { ACTION, OPTION, RESPONSE } from "./protocol.js";

export const CONTINUE = encodePacket(RESPONSE.continue);
export const PROGRESS = encodePacket(RESPONSE.progress);

const LONGEST_CHUNK = 65_535;
/** RFC 5321 §4.5.3.1.5 allows a reply line 512 bytes. */
const LONGEST_TEXT = 480;

const ACTION_FOR: Readonly<Record<Change["kind"], number>> = {
  ...ACTION,
  deleteField: ACTION.changeHeader,
  changeField: ACTION.changeHeader,
  appendField: ACTION.addHeader,
  prependField: ACTION.addHeader,
};

export function checkPermitted(decision: Decision, { actions }: Terms): void {
  if (decision.kind !== "accept") return;
  const barred = decision.changes.find(({ kind }) => !(actions & ACTION_FOR[kind]));
  if (!barred) return;
  throw new NotPermitted(
    `the MTA does not allow the change ${barred.kind}. Set it to use version 6 of the milter protocol`,
  );
}

/** Sends a decision. Everything but a new body goes in one write. */
export async function sendDecision(
  decision: Decision,
  terms: Terms,
  write: (bytes: Buffer) => Promise<void> | void,
): Promise<void> {
  if (decision.kind === "discard") return write(encodePacket(RESPONSE.discard));
  if (decision.kind === "refuse") {
    // The MTA reads the reply as a printf format, in which a percent sign is written twice.
    const text = plainText(formatReply(decision.reply)).replaceAll("%", "%%");
    return write(encodePacket(RESPONSE.reply, text));
  }
  const packets: Buffer[] = [];
  for (const change of decision.changes) {
    if (change.kind !== "replaceBody") {
      packets.push(packetFor(change, terms));
      continue;
    }
    if (change.body.size === 0) packets.push(encodePacket(RESPONSE.replaceBody));
    for await (const chunk of change.body.read()) {
      for (let at = 0; at < chunk.length; at += LONGEST_CHUNK) {
        packets.push(encodePacket(RESPONSE.replaceBody, chunk.subarray(at, at + LONGEST_CHUNK)));
      }
      // The last chunk waits for the packets that follow it, so a small body needs no extra write.
      if (packets.length > 1) await write(Buffer.concat(packets.splice(0, packets.length - 1)));
    }
  }
  return write(Buffer.concat([...packets, CONTINUE]));
}

function packetFor(change: Exclude<Change, { kind: "replaceBody" }>, terms: Terms): Buffer {
  switch (change.kind) {
    case "deleteField":
      return encodePacket(RESPONSE.changeHeader, change.position, change.name, "");
    case "changeField":
      return encodePacket(RESPONSE.changeHeader, change.position, ...split(change.field, terms));
    case "appendField":
      return encodePacket(RESPONSE.addHeader, ...split(change.field, terms));
    case "prependField":
      return encodePacket(RESPONSE.insertHeader, 0, ...split(change.field, terms));
    case "quarantine":
      return encodePacket(RESPONSE.quarantine, plainText(change.reason));
    default:
      return encodePacket(RESPONSE[change.kind], `<${toOctets(change.address)}>`);
  }
}

/** A field's name and value. The MTA wants LF alone, and may add the leading space itself. */
function split({ raw }: HeaderField, { options }: Terms): [name: string, value: string] {
  const colon = raw.indexOf(":");
  const value = raw.toString("latin1", colon + 1, raw.length - 2).replaceAll("\r\n", "\n");
  const sent = options & OPTION.leadingSpace ? value : value.replace(/^ (?=.)/s, "");
  return [raw.toString("latin1", 0, colon), sent];
}

function plainText(text: string): string {
  return text.slice(0, LONGEST_TEXT).replace(/[^ -~]/g, "?");
}
