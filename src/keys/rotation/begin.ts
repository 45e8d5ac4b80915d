// How a key enters the ledger: as the operator's own, or newly made to succeed another.
import { rename } from "node:fs/promises";
import { DAY } from "../../base/clock.js";
import { causeOf, errorCode, Problem } from "../../base/problem.js";
import { formatUtc } from "../../base/wording.js";
import { parseKeyRecord } from "../../dkim/key-record.js";
import { delegatedSelectors } from "../delegation.js";
import { createDomainKey, fingerprintOf, recordOf, type KeyKind } from "../generate.js";
import { keyPath } from "../key-file.js";
import { RSA_BITS } from "../strength.js";
import { isFinished, isWaiting, type Entry } from "./state.js";
import { enter, type Work } from "./work.js";

/** Taken for the TTL of a record that could not be asked about. Few resolvers keep one longer. */
export const UNKNOWN_TTL = DAY;

/** Notes the operator's keys, and follows the operator's changes to them. */
export function adoptKeys(work: Work): void {
  const { rotationState, rules, clock } = work;
  for (const key of work.keys) {
    const { line, selector, modified = clock.now() } = key;
    if (line === undefined) continue;
    const fingerprint = fingerprintOf(key.key);
    const known = rotationState.keys.find((entry) => entry.selector === selector);
    if (!known) {
      const pending = rules.pending && rotationState.releasedAt === undefined;
      const [state, since] = pending
        ? (["generated", clock.now()] as const)
        : (["active", Math.floor(Math.min(modified, clock.now()))] as const);
      const { value } = recordOf(key);
      rotationState.keys.push({ line, selector, state, since, made: false, fingerprint, value });
    } else if (!known.made && (isWaiting(known) || known.state === "active")) {
      if (isWaiting(known) && !rules.pending) enter(work, known, "active");
      if (known.fingerprint === fingerprint) continue;
      Object.assign(known, { fingerprint, value: recordOf(key).value });
      enter(work, known, known.state === "active" ? "active" : "generated");
    }
  }
}

/** The lines that the settings call for, and that have a key or are to be given their first. */
export function linesOf({ keys, rules, rotationState, keyring, domain }: Work): string[] {
  const lost = keyring.lacking.filter((key) => key.domain === domain);
  const lines = new Set([
    ...keys.flatMap(({ line }) => line ?? []),
    ...lost.flatMap(
      (key) => rotationState.keys.find(({ selector }) => selector === key.selector)?.line ?? [],
    ),
    ...keyring.unusable.flatMap((one) =>
      one.awaited && one.domain === domain ? rules.selectors : [],
    ),
  ]);
  return [...lines];
}

/**
 * Makes the next key of a line, unless one is waiting. The file comes first: a crash then leaves a
 * key that nothing names, and never a name with no key.
 */
export async function beginRotation(work: Work, line: string): Promise<void> {
  const { domain, rotationState, settings } = work;
  const own = rotationState.keys.filter((entry) => entry.line === line);
  if (own.some(isWaiting)) return;
  const selector = nextSelector(work, line);
  await setAside(work, selector, `unused-${work.clock.now()}`);
  const kind = kindOf(own.find(({ state }) => state === "active"));
  const made = await inTurn(() =>
    createDomainKey({ folder: settings.keys, domain, selector, ...kind }),
  );

  const before = own.find((entry) => entry.selector === selector);
  rotationState.keys = rotationState.keys.filter((entry) => entry !== before);
  rotationState.keys.push({
    line,
    selector,
    state: "generated",
    since: work.clock.now(),
    made: true,
    fingerprint: fingerprintOf(made.key),
    value: made.record.value,
    ttl: before && (before.ttl ?? UNKNOWN_TTL),
  });
  await work.save();
}

let making: Promise<unknown> = Promise.resolve();

/** One key at a time, since mail is signed and spooled on the same few threads. */
function inTurn<T>(make: () => Promise<T>): Promise<T> {
  const made = making.then(make);
  making = made.catch(() => {});
  return made;
}

/** Like its predecessor, but never weak. */
function kindOf(active: Entry | undefined): KeyKind {
  const record = active && parseKeyRecord(active.value);
  if (record?.kind !== "key") return {};
  const bits = record.key.asymmetricKeyDetails?.modulusLength;
  if (bits === undefined) return { algorithm: "ed25519" };
  return { bits: Math.min(Math.max(Math.ceil(bits / 8) * 8, RSA_BITS.advised), RSA_BITS.most) };
}

function nextSelector(work: Work, line: string): string {
  const { domain, rules, rotationState, settings } = work;
  const entryAt = (name: string): Entry | undefined =>
    rotationState.keys.find(({ selector }) => selector === name);
  const isOperators = (name: string): boolean =>
    (!entryAt(name) && work.keys.some(({ selector }) => selector === name)) ||
    work.namedFiles.has(keyPath(settings.keys, domain, name));
  if (rules.delegate === undefined) {
    const day = formatUtc(work.clock.now(), "day").replaceAll("-", "");
    for (let count = 1; ; count++) {
      const name = count === 1 ? `${line}-${day}` : `${line}-${day}-${count}`;
      if (!entryAt(name) && !isOperators(name)) return name;
    }
  }
  const [free] = delegatedSelectors(line)
    .map((name) => ({ name, entry: entryAt(name) }))
    .filter(
      ({ name, entry }) =>
        !isOperators(name) && (!entry || (entry.line === line && isFinished(entry))),
    )
    .toSorted((a, b) => (a.entry?.goneAt ?? 0) - (b.entry?.goneAt ?? 0));
  if (free) return free.name;
  throw new Problem(
    `Each of ${delegatedSelectors(line).join(", ")} still holds a key of ${domain}. The next rotation can begin once one is revoked.`,
  );
}

/** Renames a key's file so that nothing signs with it, unless another domain may. */
export async function setAside(work: Work, selector: string, suffix: string): Promise<void> {
  const file = keyPath(work.settings.keys, work.domain, selector);
  if (work.namedFiles.has(file)) return;
  await rename(file, `${file}.${suffix}`).catch((error: unknown) => {
    if (errorCode(error) !== "ENOENT") {
      throw new Problem(`Cannot rename ${file}: ${causeOf(error)}.`);
    }
  });
}
