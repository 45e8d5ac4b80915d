// How records are laid out in rows, and read back.
import { groupBy } from "../../../base/group-by.js";
import type { EnvelopeRecipient, Notify } from "../../../message/envelope.js";
import type { Tags } from "../../../message/tags.js";
import type { MessageFacts, NewMessage, RecipientState, SignatureRef } from "../records.js";

export type MessageRow = {
  id: string;
  sender: string;
  ret: "FULL" | "HDRS" | null;
  envid: string | null;
  submitter: string;
  tenant: string | null;
  report_on: string | null;
  author: string;
  message_id: string;
  subject: string;
  stream: string;
  signatures: string;
  size: number;
  eight_bit: number;
  utf8_header: number;
  accepted_at: number;
  expires_at: number;
  submission_id: string | null;
  tags: string | null;
  send_at: number | null;
  signing_terms: string | null;
};

export type RecipientRow = {
  queue_id: string;
  position: number;
  address: string;
  notify: string | null;
  orcpt: string | null;
  destination: string;
  stream: string;
  state: RecipientState;
  due_at: number | null;
  lease: string | null;
  attempts: number;
  warned: number;
  reason: string;
  changed_at: number;
};

export type ContentRow = {
  queue_id: string;
  body_id: string | null;
  body_size: number;
  header: Uint8Array;
  body: Uint8Array | null;
  header_crc: number | null;
  body_crc: number | null;
};

/** The states in which a message's bytes are still needed, as an SQL list. */
export const UNFINISHED = "('queued', 'held', 'failed')";

/**
 * A signature as it is stored. Neither name can hold a space or a slash, so a search for this text
 * finds only that key.
 */
export function signatureText({ domain, selector }: SignatureRef): string {
  return ` ${domain}/${selector} `;
}

function signaturesOf(text: string): SignatureRef[] {
  return (text.match(/\S+/g) ?? []).map((name) => {
    const [domain = "", selector = ""] = name.split("/");
    return { domain, selector };
  });
}

export function messageRow(message: MessageFacts & Pick<NewMessage, "signingTerms">): MessageRow {
  return {
    id: message.id,
    sender: message.sender,
    ret: message.ret ?? null,
    envid: message.envid ?? null,
    submitter: message.submitter,
    tenant: message.tenant ?? null,
    report_on: message.reportOn ?? null,
    author: message.from,
    message_id: message.messageId,
    subject: message.subject,
    stream: message.stream,
    signatures: message.signatures.map(signatureText).join(""),
    size: message.size,
    eight_bit: Number(message.eightBit),
    utf8_header: Number(message.utf8Header),
    accepted_at: Math.round(message.acceptedAt),
    expires_at: Math.round(message.expiresAt),
    submission_id: message.submissionId ?? null,
    tags: message.tags ? JSON.stringify(message.tags) : null,
    send_at: message.sendAt ?? null,
    signing_terms: message.signingTerms ?? null,
  };
}

export function factsOf(row: MessageRow): MessageFacts {
  return {
    id: row.id,
    sender: row.sender,
    ...(row.ret !== null && { ret: row.ret }),
    ...(row.envid !== null && { envid: row.envid }),
    submitter: row.submitter,
    ...(row.tenant !== null && { tenant: row.tenant }),
    ...(row.report_on !== null && { reportOn: row.report_on }),
    from: row.author,
    messageId: row.message_id,
    subject: row.subject,
    stream: row.stream,
    signatures: signaturesOf(row.signatures),
    size: row.size,
    eightBit: row.eight_bit === 1,
    utf8Header: row.utf8_header === 1,
    acceptedAt: row.accepted_at,
    expiresAt: row.expires_at,
    ...(row.submission_id !== null && { submissionId: row.submission_id }),
    ...(row.tags !== null && { tags: JSON.parse(row.tags) as Tags }),
    ...(row.send_at !== null && { sendAt: row.send_at }),
  };
}

export function tagRows({ id, tags }: MessageRow): { queue_id: string; tag: string }[] {
  if (tags === null) return [];
  const pairs = Object.entries(JSON.parse(tags) as Tags);
  return pairs.map(([name, value]) => ({ queue_id: id, tag: `${name}=${value}` }));
}

export function envelopeRecipientOf(row: RecipientRow): EnvelopeRecipient {
  return {
    address: row.address,
    ...(row.notify !== null && { notify: row.notify.split(",").filter(Boolean) as Notify[] }),
    ...(row.orcpt !== null && { orcpt: row.orcpt }),
  };
}

/** Rows by the message that they belong to, each list in the order given. */
export function byMessage<Part extends { queue_id: string }>(rows: Part[]): Map<string, Part[]> {
  return groupBy(rows, (row) => row.queue_id);
}

const LONGEST_TEXT = 1000;

/** Text from outside, cut to a length that is worth keeping. */
export const clip = (text: string): string => text.slice(0, LONGEST_TEXT);
