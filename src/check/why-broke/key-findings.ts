// Findings for faults in the key's DNS record or in the signature itself, not in the message.
import { publicDecrypt } from "node:crypto";
import { keyRecordName } from "../../dkim/key-record.js";
import type { VerdictCode } from "../../dkim/verdict.js";
import type { Evidence, Verdict } from "../../dkim/verify.js";
import type { Cause, Finding } from "./finding.js";

const PUBLISH = "Publish the record that `sealpost dns` prints";

const ADVICE: Partial<Record<VerdictCode, readonly [Cause | null, string]>> = {
  "key-missing": [
    "key-missing",
    `${PUBLISH}. If you have, see that the DNS provider did not add the domain a second time.`,
  ],
  "key-unusable": ["key-missing", `${PUBLISH}, whole and without quotation marks.`],
  "key-unsuitable": ["key-mismatch", `${PUBLISH}, in place of this one.`],
  "key-revoked": [
    "key-revoked",
    "Sign with a selector that is still published, and revoke a key only once its mail has arrived.",
  ],
  expired: [
    "expired",
    "Make signatures last longer than mail can wait in the queue. To check old mail as of its arrival, add `--at`.",
  ],
  "weak-hash": [null, "Sign with rsa-sha256."],
  "weak-key": [null, "Make a 2048-bit key with `sealpost keygen`, and publish it."],
  "dns-failure": [
    null,
    "Try again. If it lasts, check the domain's name servers and your resolver.",
  ],
  "signature-malformed": [
    null,
    "The signing program wrote a faulty signature, or a server on the way rewrote it. Fix that program.",
  ],
};

/** The finding for a signature that was rejected before any hash was compared. */
export function findingFor({ code, reason }: Verdict): Finding | undefined {
  const advice = ADVICE[code];
  if (!advice) return undefined;
  const [cause, remedy] = advice;
  const explanation = `${reason.replace(/^the/, "The")}.`;
  return { cause, explanation, diff: [], remedy, proved: true, relaxedSurvives: false };
}

export function keyMismatch({ signature }: Evidence, proved: boolean): Finding {
  const name = keyRecordName(signature.domain, signature.selector);
  return {
    cause: "key-mismatch",
    explanation: `The key published at ${name} is not the key that signed.`,
    diff: [],
    remedy: `${PUBLISH}, and wait for cached copies of the old one to expire (its TTL). Give each new key a new selector.`,
    proved,
    relaxedSurvives: false,
  };
}

/**
 * Whether the published key made this signature, even if the header has since changed. Only the
 * right RSA key decrypts a signature to well-formed padding (RFC 8017 §9.2). Undefined for Ed25519,
 * which has no such test.
 */
export function madeByKey({ signature, key }: Evidence): boolean | undefined {
  if (signature.keyType !== "rsa") return undefined;
  try {
    publicDecrypt(key, signature.value);
    return true;
  } catch {
    return false;
  }
}
