// Chooses who signs a message. Mail from a configured domain is never silently unsigned: it is
// signed, or it is refused, or the plan gives a reason that the caller logs and counts.
import { causeOf } from "../base/problem.js";
import type { SigningDomain } from "../directory/directory.js";
import type { Signer } from "../dkim/sign.js";
import type { RecipientRoute } from "../message/routing.js";
import { Refusal } from "../message/smtp-reply.js";
import type { Authorised } from "./addresses/authorise.js";

export interface Unsigned {
  readonly reason: "unknown-domain" | "pending" | "sign-error" | "srs-return";
  readonly cause?: string;
}

/** The signers for a message. If there are none, `unsigned` says why. */
export interface SigningPlan {
  readonly signers: readonly Signer[];
  readonly unsigned?: Unsigned;
}

export function planSigning(mail: Pick<Authorised, "domain" | "stream">): SigningPlan {
  if (mail.domain === undefined) return { signers: [], unsigned: { reason: "unknown-domain" } };
  const signing = mail.domain.signing(mail.stream);
  if (signing.kind === "sign") return { signers: signing.signers };
  if (signing.kind === "pending") return { signers: [], unsigned: { reason: "pending" } };
  return planAfterFailure(mail.domain, signing.cause, signing.forClient);
}

/** Calls `sign` with the plan's signers. If that fails, `onSignError` decides what happens. */
export async function signAsPlanned<T>(
  { signers, unsigned }: SigningPlan,
  { domain }: Pick<Authorised, "domain">,
  sign: (signers: readonly Signer[]) => Promise<T>,
): Promise<{ readonly signed: T; readonly unsigned?: Unsigned }> {
  try {
    return { signed: await sign(signers), unsigned };
  } catch (error) {
    if (domain === undefined || unsigned) throw error;
    const plan = planAfterFailure(domain, causeOf(error));
    return { signed: await sign(plan.signers), unsigned: plan.unsigned };
  }
}

/** Refuses the message with a temporary error, unless its domain has `onSignError: pass`. */
function planAfterFailure(domain: SigningDomain, cause: string, forClient?: string): SigningPlan {
  if (domain.onSignError === "pass") {
    return { signers: [], unsigned: { reason: "sign-error", cause } };
  }
  const why = forClient ? `: ${forClient}` : ". The relay's log says why";
  const text = `Mail from ${domain.name} cannot be signed just now${why}`;
  // The cause names the relay's files, so it is logged and not sent to the client.
  throw Object.assign(new Refusal("sign-error", 451, "4.3.5", text), { cause });
}

/**
 * Adapts the signers to an upstream. Fields that it rewrites are left unsigned. If it accepts only
 * one signature, RSA is chosen, because not every receiver can check Ed25519.
 */
export function signersFor(
  signers: readonly Signer[],
  { rewrites, oneSignature }: RecipientRoute,
): readonly Signer[] {
  const rsa = signers.filter(({ key }) => key.algorithm === "rsa");
  const chosen = oneSignature ? [...rsa, ...signers].slice(0, 1) : signers;
  if (rewrites.length === 0) return chosen;
  return chosen.map((signer) => ({ ...signer, policy: { ...signer.policy, unsigned: rewrites } }));
}
