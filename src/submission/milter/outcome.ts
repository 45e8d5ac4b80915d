import type { Clock } from "../../base/clock.js";
import type { MilterSettings } from "../../config/milter.js";
import type { Signer } from "../../dkim/sign.js";
import type { KeyLookup, Verdict } from "../../dkim/verify.js";
import type { Repair } from "../../message/repair.js";
import type { Refusal } from "../../message/smtp-reply.js";
import type { Decision } from "../../milter/contract.js";
import type { GuardedSnapshot } from "../../signing/guarded-snapshot.js";
import type { GuardVerdict } from "../../signing/screening.js";
import type { Unsigned } from "../../signing/signatures.js";
import type { SpoolMaker } from "../../signing/spool/spool.js";

/** What the work on one message is given. */
export interface FilterContext {
  readonly snapshot: GuardedSnapshot;
  readonly settings: MilterSettings;
  readonly spools: SpoolMaker;
  readonly lookup: KeyLookup;
  readonly clock: Clock;
  /** Whether no other message is being worked on. */
  readonly isAlone: () => boolean;
}

/** What the MTA is to do with a message, and the facts for the log and the metrics. */
export interface Outcome {
  readonly decision: Decision;
  readonly from?: string;
  readonly stream?: string;
  /** Present if the message was signed. */
  readonly signers?: readonly Signer[];
  /** Why an internal client's message was not signed. */
  readonly unsigned?: Unsigned;
  /** The domain of ours in From, if the client is not one that we sign for. */
  readonly claimed?: string;
  readonly repairs?: readonly Repair[];
  readonly guard?: GuardVerdict;
  /** Present if the message was verified. It is empty if there was no signature. */
  readonly verdicts?: readonly Verdict[];
  /** How many Authentication-Results fields in our name were removed. */
  readonly forged?: number;
  /** Why the message was refused or discarded. */
  readonly refusal?: Refusal;
  /** Frees the new body. Call it once the decision has been sent. */
  readonly dispose?: () => void;
}

export const UNCHANGED: Decision = { kind: "accept", changes: [] };

export function refused(refusal: Refusal): Outcome {
  return { decision: { kind: "refuse", reply: refusal.reply }, refusal };
}
