// Divides one submission into copies, which are queued as separate messages that share a body.
// Upstreams that need different signatures each get a copy. If the stream has opted in to feedback,
// each recipient gets a copy with header fields of its own.
import type { Stream } from "../config/streams.js";
import type { Header, HeaderField } from "../message/header.js";
import type { RecipientRoute, Routing } from "../message/routing.js";
import { Refusal } from "../message/smtp-reply.js";
import type { Authorised } from "../signing/addresses/authorise.js";
import {
  oversignedNames,
  signedFields,
  withRoomForOneSignature,
} from "../signing/earlier-signatures.js";
import { TOKEN_FIELD, TOKEN_FIELDS, type Personal } from "../signing/personalisation.js";
import type { Draft } from "../signing/spool/normalise.js";
import { newQueueId } from "../store/queue/queue-id.js";
import type { NewRecipient } from "../store/queue/records.js";

export interface Copy {
  readonly id: string;
  /** The draft that supplies the copy's body. */
  readonly draft: Draft;
  /** The header to send in place of the draft's. Copies with the same header share one object. */
  readonly header: Header;
  /** The fields that only this copy has. */
  readonly own: Header;
  /** Its own envelope sender, if its domain has a return path. */
  readonly sender?: string;
  /** The route of the first recipient. The other recipients' routes need the same signatures. */
  readonly route: RecipientRoute;
  readonly recipients: readonly NewRecipient[];
}

interface Original {
  readonly mail: Authorised;
  readonly draft: Draft;
  /** For foreign mail, the message as its author signed it. */
  readonly untouched?: Draft;
  readonly weSign: boolean;
  readonly personal?: Personal;
  /** Whether the message is one of the relay's own DSNs. */
  readonly report: boolean;
  /** Why the message must be held, if the guard or its tenant's suspension says so. */
  readonly hold?: string;
  readonly now: number;
  /** The id for the first copy, if it has been given out already. */
  readonly firstId?: string;
}

/**
 * The limit on the headers of all copies together, which stay in memory until they are committed.
 */
const MOST_HEADER_BYTES = 64 * 2 ** 20;

export function needsFeedback(stream: Stream | undefined, header: Header): boolean {
  if (stream?.suppress || stream?.feedbackId || stream?.cfblAddress) return true;
  return header.some(({ name }) => TOKEN_FIELDS.includes(name));
}

export function planCopies(original: Original, routing: Routing): Copy[] {
  const { personal, now } = original;
  const groups = group(original, routing);
  const forms = new Map<boolean, Form>();
  return groups.map(({ route, recipients }, index) => {
    const { oneSignature } = route;
    const form = forms.get(oneSignature) ?? formFor(original, oneSignature);
    if (personal?.fieldsFor && !forms.has(oneSignature)) refuseExcess(form.header, groups.length);
    forms.set(oneSignature, form);

    const id = (index === 0 && original.firstId) || newQueueId(now);
    const sentTo = recipients.find(({ state }) => state !== "suppressed");
    const own = ((sentTo && personal?.fieldsFor?.(id, sentTo.address)) ?? []).filter(form.mayAdd);
    const sender = sentTo && personal?.senderFor?.(id);
    return { id, sender, draft: form.draft, header: form.header, own, route, recipients };
  });
}

/**
 * The message as it goes to one kind of upstream: one that accepts a single signature, or any
 * other.
 */
interface Form extends Pick<Copy, "draft" | "header"> {
  readonly mayAdd: (field: HeaderField) => boolean;
}

function formFor(original: Original, oneSignature: boolean): Form {
  const { untouched, weSign, personal } = original;
  // If our signature will replace the author's, there is none to preserve, so the repaired draft is
  // used.
  const draft = untouched && !(oneSignature && weSign) ? untouched : original.draft;
  const barred = draft === untouched ? oversignedNames(draft.header) : undefined;
  const mayAdd = ({ name }: HeaderField): boolean => !barred?.has(name);

  const shared = personal?.shared.filter(mayAdd) ?? [];
  const kept = withoutStrayTokens(draft.header, personal).filter(
    ({ name }) => !shared.some((field) => field.name === name),
  );
  const header = [...shared, ...kept];
  return {
    draft,
    header: oneSignature ? withRoomForOneSignature(header, weSign) : header,
    mayAdd,
  };
}

/**
 * Removes feedback tokens that must not be sent: ours for another recipient, and any that no
 * signature covers, which a client must have made up. A token that an earlier Sealpost signed
 * stays, because removing it would break that signature.
 */
function withoutStrayTokens(header: Header, personal: Personal | undefined): Header {
  if (!header.some(({ name }) => TOKEN_FIELDS.includes(name))) return header;
  const signed = signedFields(header);
  return header.filter(
    (field) => (field.name !== TOKEN_FIELD || signed.has(field)) && !personal?.isMisplaced(field),
  );
}

interface Group {
  readonly route: RecipientRoute;
  readonly recipients: NewRecipient[];
}

/**
 * Groups the recipients that can share a copy. Suppressed recipients form one group, whose content
 * is never stored.
 */
function group({ mail, personal, report, hold }: Original, routing: Routing): Group[] {
  const groups = new Map<string | number, Group>();
  const stream = mail.stream?.name ?? "";
  const waiting = hold === undefined ? "queued" : "held";
  for (const [position, recipient] of mail.envelope.recipients.entries()) {
    const route = routing({ recipient: recipient.address, from: mail.from, stream, report });
    const why = personal?.suppressed.get(recipient.address);
    const state = why === undefined ? waiting : "suppressed";
    const needs = personal?.fieldsFor ? position : [route.oneSignature, ...route.rewrites].join();
    const key = state === "suppressed" ? state : needs;
    const found = groups.get(key) ?? { route, recipients: [] };
    const { destination } = route;
    found.recipients.push({ destination, state, reason: why ?? hold, ...recipient });
    groups.set(key, found);
  }
  return [...groups.values()];
}

function refuseExcess(header: Header, copies: number): void {
  const size = header.reduce((sum, { raw }) => sum + raw.length, 0);
  const most = Math.max(Math.floor(MOST_HEADER_BYTES / size), 1);
  if (copies <= most) return;
  const text = `Each recipient gets a copy, and a header of ${size} bytes allows ${most}. Send to fewer at a time`;
  throw new Refusal("size", 552, "5.3.4", text);
}
