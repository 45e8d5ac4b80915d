import type { KeyObject } from "node:crypto";
import { bitsOf, type DkimKey } from "../dkim/key.js";

/** RFC 8301 §3.2: verifiers refuse keys under `least`, and need not accept keys over `most`. */
export const RSA_BITS = { least: 1024, advised: 2048, most: 4096 } as const;

/** A SHA-256 digest does not fit in the signature of a key smaller than this. */
const FEWEST_USABLE_BITS = 496;

/** Each `message` starts with the `source` that was passed in. */
type Strength =
  | { readonly kind: "sound" }
  | { readonly kind: "warning" | "refused"; readonly message: string };

interface Use {
  /** How messages name the key, usually by its file. */
  readonly source: string;
  readonly hash?: "sha256" | "sha1" | undefined;
  readonly allowWeak?: boolean | undefined;
  /** The setting or flag that allows a weak key, for the message to name. */
  readonly optIn?: string;
}

/** Decides whether a key may sign. A key that receivers refuse (RFC 8301) needs `allowWeak`. */
export function judgeStrength(key: KeyObject, use: Use): Strength {
  const { source, hash, allowWeak, optIn = "allowWeak: true" } = use;
  const bits = bitsOf(key);
  if (bits === undefined) return { kind: "sound" };
  const size = `${source} is a ${bits}-bit key`;
  const replace = `\`sealpost keygen\` makes a ${RSA_BITS.advised}-bit one.`;
  const weak = (message: string): Strength =>
    allowWeak
      ? { kind: "warning", message }
      : { kind: "refused", message: `${message} To sign with it anyway, use ${optIn}.` };

  if (bits < FEWEST_USABLE_BITS) {
    return { kind: "refused", message: `${size}, too small to sign with. ${replace}` };
  }
  if (bits < RSA_BITS.least) return weak(`${size}, which receivers refuse (RFC 8301). ${replace}`);
  if (hash === "sha1") {
    return weak(`${source} is used with SHA-1, which receivers refuse (RFC 8301).`);
  }
  if (bits < RSA_BITS.advised) {
    return { kind: "warning", message: `${size}, less than RFC 8301 advises. ${replace}` };
  }
  if (bits > RSA_BITS.most) {
    return { kind: "warning", message: `${size}, more than receivers have to accept. ${replace}` };
  }
  return { kind: "sound" };
}

/** Such as `rsa-2048` or `ed25519`. */
export function describeKey(key: DkimKey): string {
  return key.algorithm === "rsa" ? `rsa-${bitsOf(key.publicKey)}` : key.algorithm;
}
