// Takes authorised mail as far as the moment before signing, as the settings direct: it chooses the
// signers, repairs the message, and has the content guard screen it.
import { bodyHashKind } from "../dkim/sign.js";
import type { MessageLimits } from "../message/limits.js";
import type { Authorised } from "./addresses/authorise.js";
import { asSigned, bearsAuthorsSignature } from "./foreign-mail.js";
import type { GuardedSnapshot } from "./guarded-snapshot.js";
import { makeDraft } from "./make-draft.js";
import { screen, type Screened } from "./screening.js";
import { planSigning, type SigningPlan } from "./signatures.js";
import type { Draft } from "./spool/normalise.js";
import type { Received } from "./spool/receive-header.js";
import type { SpoolMaker } from "./spool/spool.js";

interface DraftContext {
  readonly snapshot: GuardedSnapshot;
  readonly spools: SpoolMaker;
  readonly limits: MessageLimits;
  readonly now: number;
  /** See `RepairOptions`. The milter sets it, because its MTA has the last word on the bytes. */
  readonly repairSignedBinary?: boolean;
}

/** A message that needs only its signatures. */
export interface ReadyToSign {
  readonly plan: SigningPlan;
  /** The repaired message, with any redactions. */
  readonly draft: Draft;
  /** For foreign mail that its author signed, a draft in which that signature is still valid. */
  readonly untouched?: Draft;
  /** What the content guard made of it. Absent if no guard looked at it. */
  readonly screened?: Screened;
  /** Frees the bodies of both drafts. */
  readonly dispose: () => void;
}

/** If it rejects, with a `Refusal` or otherwise, there is nothing to dispose of. */
export async function draftFor(
  { rest, repairs, asReceived }: Received,
  mail: Authorised,
  { snapshot, spools, limits, now, repairSignedBinary }: DraftContext,
): Promise<ReadyToSign> {
  const { settings, guard } = snapshot;
  // The signers are chosen first, so that a bad key refuses the message before its body is read.
  const plan = planSigning(mail);
  const { signers } = plan;
  const isForeign = await bearsAuthorsSignature(asReceived.header, mail, snapshot);
  const options = { spools, limits, eightBit: settings.eightBit, repairSignedBinary };
  const domain = mail.domain?.name ?? settings.hostname;
  const repaired = await makeDraft(
    { header: mail.header, rest, repairs },
    { ...options, signers, now, domain, keepUnrepaired: isForeign },
  );
  let screened: Screened | undefined;
  const dispose = (): void => {
    repaired.dispose();
    repaired.unrepaired?.dispose();
    screened?.draft.dispose();
  };
  try {
    if (guard) {
      const hashes = signers.map(bodyHashKind);
      screened = await screen(guard, repaired, mail.stream, { ...options, hashes });
    }
    const draft = screened?.draft ?? repaired;
    // Redaction has broken the author's signature, so there is none left to preserve.
    const untouched =
      isForeign && draft === repaired ? asSigned(asReceived, mail, draft) : undefined;
    return { plan, draft, untouched, screened, dispose };
  } catch (error) {
    dispose();
    throw error;
  }
}
