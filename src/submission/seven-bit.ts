// Foreign mail is stored with its 8-bit text, to keep its author's signature valid. When a next hop
// offers no 8BITMIME, this makes a 7-bit copy for that one transaction, and signs it afresh. The
// stored message does not change, since another hop or a later attempt may take it as it is.
import { bodyHashKind, signHeader, type Signer } from "../dkim/sign.js";
import { domainOf } from "../message/domain.js";
import { repairHeader } from "../message/header-repair.js";
import { parseHeader, serializeHeader, type HeaderField } from "../message/header.js";
import { OverLimit } from "../message/limits.js";
import { withRequiredFields } from "../message/required-fields.js";
import { isSignature } from "../signing/earlier-signatures.js";
import { planSigning, signersFor, type SigningPlan, type Unsigned } from "../signing/signatures.js";
import { normalise } from "../signing/spool/normalise.js";
import { repairReceived } from "../signing/spool/receive-header.js";
import type { ConvertedMessage } from "../smtp/client/transaction.js";
import type { Claim } from "../store/queue/records.js";
import type { Preparation } from "./prepare.js";

export interface SevenBitCopy extends ConvertedMessage {
  /** Why it lacks the signatures that the stored message has, where it does. */
  readonly unsigned?: Unsigned;
}

/**
 * Undefined where the message is not foreign signed mail, or has no 7-bit form. It rejects where
 * the copy cannot be made or signed just now.
 */
export async function sevenBitCopy(
  claim: Claim,
  preparation: Preparation,
): Promise<SevenBitCopy | undefined> {
  const { message } = claim;
  const { policy, spools, clock } = preparation;
  const { settings, keyring } = policy;
  // Our signatures are the topmost fields, and conversion would break them.
  const fields = parseHeader(claim.header).slice(message.signatures.length);
  const isOurs = keyring.domainFor(domainOf(message.from) ?? "") !== undefined;
  if (!fields.some(isSignature) || (isOurs && message.signatures.length > 0)) return undefined;

  const { signers, unsigned } = planSigningAgain(claim, preparation);
  const now = clock.now();
  const repaired = repairHeader(repairReceived(fields, new Set()), new Set());
  const header = withRequiredFields(repaired, {
    now,
    domain: settings.hostname,
  });
  const draft = await normalise(header, claim.body.read(), {
    spools,
    limits: settings.limits,
    hashes: signers.map(bodyHashKind),
    eightBit: "convert",
  }).catch((error: unknown) => {
    if (error instanceof OverLimit) return undefined;
    throw error;
  });
  // What is inside multipart/signed stays 8-bit.
  if (!draft || draft.eightBit) {
    draft?.dispose();
    return undefined;
  }
  try {
    const sign = async (signer: Signer): Promise<HeaderField> =>
      signHeader(draft.header, await draft.bodyHash(bodyHashKind(signer)), signer, now);
    const signatures = await Promise.all(signers.map(sign));
    return {
      header: serializeHeader([...signatures, ...draft.header]),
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

/** With the keys of today, since those that signed the stored message may have been retired. */
function planSigningAgain(
  { message, recipients }: Claim,
  { policy, routing }: Preparation,
): SigningPlan {
  const [signature] = message.signatures;
  if (!signature) return { signers: [] };
  const domain = policy.keyring.domainFor(signature.domain);
  const stream = policy.settings.streams.find(({ name }) => name === message.stream);
  const { signers, unsigned } = planSigning({ domain, stream }, policy);
  const recipient = recipients[0]?.address ?? "";
  const placement = routing({
    recipient,
    from: message.from,
    stream: message.stream,
    report: false,
  });
  return { signers: signersFor(signers, placement), unsigned };
}
