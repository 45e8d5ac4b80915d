// Signs each copy of a message, and makes its record for the queue. Its bytes never change after
// this.
import { setImmediate } from "node:timers/promises";
import type { Settings } from "../config/schema.js";
import type { Signer } from "../dkim/sign.js";
import { decodeWords } from "../message/encoded-words.js";
import { headerValue, serializeHeader } from "../message/header.js";
import { receivedField } from "../message/received.js";
import type { Tags } from "../message/tags.js";
import type { Authorised } from "../signing/addresses/authorise.js";
import type { ReadyToSign } from "../signing/draft-for.js";
import { signDraft } from "../signing/sign-draft.js";
import { signersFor } from "../signing/signatures.js";
import type { Submitter } from "../signing/submitter.js";
import type { MessageFacts, NewMessage } from "../store/queue/records.js";
import type { Copy } from "./copies.js";

/**
 * Where a message came from: a client, or the relay itself, as a DSN about the message with this
 * queue id.
 */
export type Source = Submitted | { readonly reportOn: string };

export interface Submitted {
  readonly submitter: Submitter;
  readonly tags?: Tags;
  readonly sendAt?: number;
  /** The unsigned message that the copies replace. If they replace all of it, the first takes its id. */
  readonly scheduled?: { readonly id: string; readonly subject: string; readonly isWhole: boolean };
}

/** What the copies of one message have in common. */
interface CopyContext {
  readonly mail: Authorised;
  readonly source: Source;
  /** The Subject for listings: decoded, and without any value that the guard found in it. */
  readonly subject: string;
  readonly settings: Settings;
  readonly now: number;
}

const LONGEST_SUBJECT = 200;
const COPIES_AT_ONCE = 16;

/** Signs a few copies at a time, so that other mail does not wait behind a thousand of them. */
export async function signCopies(
  copies: readonly Copy[],
  signers: readonly Signer[],
  context: CopyContext,
): Promise<NewMessage[]> {
  const messages: NewMessage[] = [];
  const { source } = context;
  const firstId = ("submitter" in source ? source.scheduled?.id : undefined) ?? copies[0]?.id;
  for (let at = 0; at < copies.length; at += COPIES_AT_ONCE) {
    if (at > 0) await setImmediate();
    const some = copies.slice(at, at + COPIES_AT_ONCE);
    messages.push(...(await Promise.all(some.map((copy) => signCopy(copy, signers, context)))));
  }
  return messages.map((it) => (it.id === firstId ? it : { ...it, submissionId: firstId }));
}

async function signCopy(
  copy: Copy,
  planned: readonly Signer[],
  context: CopyContext,
): Promise<NewMessage> {
  const { source, settings, now } = context;
  const { id, draft } = copy;
  const fields = [...copy.own, ...copy.header];
  const signers = signersFor(planned, copy.route);
  const signed = await signDraft({ ...draft, header: fields }, signers, { now });
  const { hostname } = settings;
  const trace =
    "submitter" in source ? [receivedField({ hostname, queueId: id, now, ...source })] : [];
  const header = serializeHeader([...signed.fields, ...trace, ...fields]);
  return {
    id,
    ...sharedFacts(context),
    sender: copy.sender ?? context.mail.envelope.sender,
    messageId: headerValue(copy.header, "message-id") ?? "",
    signatures: signers.map(({ domain, selector }) => ({ domain, selector })),
    size: header.length + draft.body.size,
    eightBit: draft.eightBit,
    utf8Header: draft.utf8Header,
    header,
    body: draft.body,
    recipients: copy.recipients,
  };
}

type OwnFacts = "id" | "messageId" | "signatures" | "size" | "eightBit" | "utf8Header";

/** The facts that are the same in every copy. */
export function sharedFacts({
  mail,
  source,
  subject,
  settings,
  now,
}: CopyContext): Omit<MessageFacts, OwnFacts> {
  const submitted = "submitter" in source ? source : undefined;
  return {
    sender: mail.envelope.sender,
    ret: mail.envelope.ret,
    envid: mail.envelope.envid,
    submitter: describe(source),
    tenant: submitted?.submitter.tenant,
    tags: submitted?.tags,
    sendAt: submitted?.sendAt,
    reportOn: "reportOn" in source ? source.reportOn : undefined,
    from: mail.from,
    subject: (submitted?.scheduled?.subject ?? subject).slice(0, LONGEST_SUBJECT),
    stream: mail.stream?.name ?? "",
    acceptedAt: now,
    expiresAt: now + (mail.stream?.lifetime ?? settings.queue.lifetime),
  };
}

/** The subject is read from the repaired header, where raw 8-bit text has a character set. */
export function subjectOf({ screened, draft }: ReadyToSign): string {
  return screened?.subject ?? decodeWords(headerValue(draft.header, "subject") ?? "");
}

function describe(source: Source): string {
  if ("reportOn" in source) return "the relay";
  const { user, address } = source.submitter;
  return user === undefined ? address : `${user} at ${address}`;
}
