// The private keys that a plan signs with.
import type { KeyObject } from "node:crypto";
import { errorCode, Problem } from "../base/problem.js";
import { parsePrivateKey, readPrivateKey } from "../keys/key-file.js";
import { judgeStrength } from "../keys/strength.js";
import { MAP_ADVICE, type Conf } from "./conf.js";
import { where, type Findings } from "./finding.js";
import { namesOf, plannedFor, type Plan } from "./plan.js";
import type { Signature } from "./signer.js";

export interface ImportedKey {
  readonly domain: string;
  readonly selector: string;
  /** The private key itself, since the import writes it to a file. */
  readonly key: KeyObject;
  /** Whether it signs only with `allowWeak`. */
  readonly weak: boolean;
}

const MOST_FAULTS_LISTED = 20;

/** Reads the plan's keys. One error lists the keys that fail, so they can be fixed together. */
export async function readKeys(
  conf: Conf,
  plan: Plan,
  hash: "sha1" | undefined,
  findings: Findings,
): Promise<ImportedKey[]> {
  const read = keyReader(conf);
  const keys = new Map<string, ImportedKey>();
  const faults = new Set<string>();
  for (const signature of signaturesKept(plan)) {
    const { domain, selector } = signature;
    const name = namesOf([signature]);
    try {
      const key = await read(signature);
      const first = keys.get(name);
      if (!first) {
        keys.set(name, { domain, selector, key, weak: isWeak(key, hash, signature, findings) });
      } else if (!first.key.equals(key)) {
        findings.differs(
          signature.key,
          `${name} has more than one key, and DNS can hold only one. The first is kept; \`sealpost dns --check\` says whether it is the published one.`,
        );
      }
    } catch (error) {
      if (!(error instanceof Problem)) throw error;
      const advice = errorCode(error.cause) === "ENOENT" ? ` ${MAP_ADVICE}` : "";
      faults.add(`${where(signature.key)}: ${error.message}${advice}`);
    }
  }
  if (faults.size === 0) return [...keys.values()];
  const listed = [...faults].slice(0, MOST_FAULTS_LISTED);
  if (faults.size > listed.length) listed.push(`And ${faults.size - listed.length} more.`);
  throw new Problem(["Nothing is imported, since a key cannot be used.", ...listed].join("\n  "));
}

/**
 * The signatures whose keys are imported, each domain's usual ones first. A path with a `*` is
 * skipped if the same selector already has a usual key.
 */
function signaturesKept(plan: Plan): Signature[] {
  const usual = [...plan.domains.values()].flatMap(({ signatures }) => signatures);
  const others = plan.cases.flatMap((sender) => {
    const planned = new Set(plannedFor(plan, sender).map((it) => namesOf([it])));
    return sender.signatures.filter((it) => planned.has(namesOf([it])));
  });
  const known = new Set(usual.map((it) => namesOf([it])));
  const isVague = (it: Signature): boolean => "path" in it.source && it.source.path.includes("*");
  return [...usual, ...others.filter((it) => !(isVague(it) && known.has(namesOf([it]))))];
}

/** Many domains may share a key, so each is read once. */
function keyReader(conf: Conf): (signature: Signature) => Promise<KeyObject> {
  const known = new Map<string, Promise<KeyObject>>();
  return ({ source }) => {
    const id = JSON.stringify(source);
    const key =
      known.get(id) ??
      ("path" in source
        ? readPrivateKey(conf.locate(source.path))
        : parsePrivateKey(Buffer.from(source.inline), {
            source: "The third field, which is a path only if it starts with /, ./ or ../,",
          }));
    known.set(id, key);
    return key;
  };
}

function isWeak(
  key: KeyObject,
  hash: "sha1" | undefined,
  signature: Signature,
  findings: Findings,
): boolean {
  const use = { source: `The key of ${namesOf([signature])}`, hash };
  const allowed = judgeStrength(key, { ...use, allowWeak: true });
  if (allowed.kind === "refused") throw new Problem(allowed.message);
  if (allowed.kind === "warning") findings.note(signature.key, allowed.message);
  return judgeStrength(key, use).kind === "refused";
}
