// Foreign mail is stored with its 8-bit text, to keep its author's signature valid. When a next hop
// offers no 8BITMIME, this makes a 7-bit copy for that one transaction, and signs it afresh. The
// stored message does not change, since another hop or a later attempt may take it as it is.
import { domainOf } from "../message/domain.js";
import { parseHeader, serializeHeader } from "../message/header.js";
import { OverLimit } from "../message/limits.js";
import { isSignature } from "../signing/earlier-signatures.js";
import { makeDraft } from "../signing/make-draft.js";
import { signDraft } from "../signing/sign-draft.js";
import { planSigning, signersFor, type SigningPlan, type Unsigned } from "../signing/signatures.js";
import { repairReceived } from "../signing/spool/receive-header.js";
import type { ConvertedMessage } from "../smtp/client/transaction.js";
import type { Claim } from "../store/queue/records.js";
import type { PrepareContext } from "./prepare.js";

export interface SevenBitCopy extends ConvertedMessage {
  /** Why the copy is unsigned, if the stored message was signed and the copy could not be. */
  readonly unsigned?: Unsigned;
}

/**
 * Returns undefined if the message is not foreign signed mail, or has no 7-bit form. Rejects if the
 * copy cannot be made or signed just now.
 */
export async function sevenBitCopy(
  claim: Claim,
  context: PrepareContext,
): Promise<SevenBitCopy | undefined> {
  const { message, body } = claim;
  const { snapshot, spools, clock } = context;
  const { settings, directory } = snapshot;
  // Our own signatures, which are the topmost fields, are dropped because conversion would break
  // them.
  const fields = parseHeader(claim.header).slice(message.signatures.length);
  const isOurs = (await directory.domain(domainOf(message.from) ?? "")) !== undefined;
  if (!fields.some(isSignature) || (isOurs && message.signatures.length > 0)) return undefined;

  const { signers, unsigned } = await planSigningAgain(claim, context);
  const now = clock.now();
  const received = { header: repairReceived(fields, new Set()), rest: body.read(), repairs: [] };
  const { hostname: domain, limits } = settings;
  const options = { spools, signers, now, domain, limits, eightBit: "convert" } as const;
  const draft = await makeDraft(received, options).catch((error: unknown) => {
    if (error instanceof OverLimit) return undefined;
    throw error;
  });
  // The content of multipart/signed cannot be converted, so the draft may still be 8-bit.
  if (!draft || draft.eightBit) {
    draft?.dispose();
    return undefined;
  }
  try {
    const signed = await signDraft(draft, signers, { now });
    return {
      header: serializeHeader([...signed.fields, ...draft.header]),
      body: draft.body,
      utf8Header: draft.utf8Header,
      unsigned,
      dispose: () => draft.dispose(),
    };
  } catch (error) {
    draft.dispose();
    throw error;
  }
}

/**
 * Chooses signers from the current keys, because those that signed the stored message may have been
 * retired.
 */
async function planSigningAgain(
  { message, recipients }: Claim,
  { snapshot, routing }: PrepareContext,
): Promise<SigningPlan> {
  const [signature] = message.signatures;
  if (!signature) return { signers: [] };
  const domain = await snapshot.directory.domain(signature.domain);
  const stream = snapshot.settings.streams.find(({ name }) => name === message.stream);
  const { signers, unsigned } = planSigning({ domain, stream });
  const recipient = recipients[0]?.address ?? "";
  const route = routing({ recipient, from: message.from, stream: message.stream, report: false });
  return { signers: signersFor(signers, route), unsigned };
}
