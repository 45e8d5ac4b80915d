// signing/ turns a submitted message into a signed one. It knows nothing of the queue or of routes,
// so the relay, the `sign` command and the library all use it. The steps, in order:
//
// 1. `receiveHeader` (spool/) reads the header and repairs the syntax of its fields.
// 2. `authorise` (addresses/) decides whose mail it is, and whether the client may send it.
// 3. `planSigning` chooses the signers, as a `SigningPlan`.
// 4. `makeDraft` spools the body and finishes the repairs, which gives a `Draft`.
// 5. `screen` lets the content guard refuse, hold or redact the draft.
// 6. `signDraft`, in this file, makes the signatures.
//
// `draftFor` runs steps 3 to 5 as the settings say. `signMessage` runs 1, 4 and 6 for a caller that
// brings its own keys. Two rules hold throughout: whatever a later server would change is changed
// before step 6 and never after it, and mail from a configured domain is never silently unsigned.
import { bodyHashKind, signHeader, type Signer } from "../dkim/sign.js";
import type { Body } from "../message/body.js";
import type { Header, HeaderField } from "../message/header.js";
import type { Draft } from "./spool/normalise.js";

export interface SignedDraft {
  /** The DKIM-Signature fields, one for each signer. They go above the draft's header. */
  readonly fields: Header;
  /** For a caller that changes the received message in place, and does not send the draft itself. */
  edits(received: Header): Edits;
}

/** The changes that turn a received message into the draft that was signed. */
export interface Edits {
  /** The received fields to delete. */
  readonly remove: Header;
  /** The fields to insert afterwards, in this order, each with its index in the draft's header. */
  readonly insert: readonly { readonly index: number; readonly field: HeaderField }[];
  /** The body to put in place of the received one. Absent if that needed no change. */
  readonly body?: Body;
}

/**
 * Signs a draft once for each signer, at the time `now`. Set `alone` if the process has no other
 * work: RSA then runs on this thread, which is faster than a trip to the thread pool.
 */
export async function signDraft(
  draft: Draft,
  signers: readonly Signer[],
  { now, alone = false }: { readonly now: number; readonly alone?: boolean },
): Promise<SignedDraft> {
  const sign = async (signer: Signer): Promise<HeaderField> =>
    signHeader(draft.header, await draft.bodyHash(bodyHashKind(signer)), signer, now, { alone });
  const fields = await Promise.all(signers.map(sign));
  return { fields, edits: (received) => editsBetween(received, draft) };
}

/** A repair keeps the object of each field that it leaves alone, so fields compare by identity. */
function editsBetween(received: Header, { header, body, bodyChanged }: Draft): Edits {
  const positions = new Map(received.map((field, position) => [field, position]));
  const kept = new Set<HeaderField>();
  let last = -1;
  const insert = header.flatMap((field, index) => {
    const position = positions.get(field) ?? -1;
    if (position <= last) return [{ index, field }];
    last = position;
    kept.add(field);
    return [];
  });
  const remove = received.filter((field) => !kept.has(field));
  return { remove, insert, body: bodyChanged ? body : undefined };
}
