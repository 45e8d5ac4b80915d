import { bodyHashKind, type Signer } from "../dkim/sign.js";
import { repairHeader } from "../message/header-repair.js";
import { withRequiredFields } from "../message/required-fields.js";
import { normalise, type Draft, type NormaliseOptions } from "./spool/normalise.js";
import type { Received } from "./spool/receive-header.js";

export interface DraftOptions extends Omit<NormaliseOptions, "hashes"> {
  /** Knowing the signers in advance lets the body be hashed as it arrives. */
  readonly signers: readonly Signer[];
  /** The time for a missing Date, and the domain for a missing Message-ID. */
  readonly now: number;
  readonly domain: string;
}

/**
 * Reads the rest of a message into a spool, and makes all the repairs that remain. The draft lists
 * these after the repairs that `receiveHeader` made. The caller disposes of it.
 */
export async function makeDraft(
  received: Omit<Received, "asReceived">,
  options: DraftOptions,
): Promise<Draft> {
  const repairs = new Set(received.repairs);
  const header = withRequiredFields(repairHeader(received.header, repairs), options);
  const hashes = options.signers.map(bodyHashKind);
  const draft = await normalise(header, received.rest, { ...options, hashes });
  return repairs.size === 0
    ? draft
    : { ...draft, repairs: [...new Set([...repairs, ...draft.repairs])] };
}
