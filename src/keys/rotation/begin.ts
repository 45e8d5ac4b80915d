// How a key enters the rotation state: adopted from the operator, or newly made to succeed another.
import { rename } from "node:fs/promises";
import { DAY } from "../../base/clock.js";
import { causeOf, errorCode, Problem } from "../../base/problem.js";
import { formatUtc } from "../../base/wording.js";
import { parseKeyRecord } from "../../dkim/key-record.js";
import { bitsOf } from "../../dkim/key.js";
import { delegatedSelectors } from "../delegation.js";
import { createDomainKey, fingerprintOf, recordOf, type KeyKind } from "../generate.js";
import { keyPath } from "../key-file.js";
import { RSA_BITS } from "../strength.js";
import { enter, type DomainContext } from "./context.js";
import { isFinished, isWaiting, type Entry } from "./state.js";

/** The TTL to assume when a record's own is unknown. Few resolvers cache for longer than a day. */
export const UNKNOWN_TTL = DAY;

/** Adds the operator's keys to the rotation state, and updates those that have been replaced. */
export function adoptKeys(context: DomainContext): void {
  const { rotationState, rules, clock } = context;
  for (const key of context.keys) {
    const { chain, selector, modified = clock.now() } = key;
    if (chain === undefined) continue;
    const fingerprint = fingerprintOf(key.key);
    const known = rotationState.keys.find((entry) => entry.selector === selector);
    if (!known) {
      const pending = rules.pending && rotationState.releasedAt === undefined;
      const [state, since] = pending
        ? (["generated", clock.now()] as const)
        : (["active", Math.floor(Math.min(modified, clock.now()))] as const);
      const { value } = recordOf(key);
      rotationState.keys.push({
        line: chain,
        selector,
        state,
        since,
        made: false,
        fingerprint,
        value,
      });
    } else if (!known.made && (isWaiting(known) || known.state === "active")) {
      if (isWaiting(known) && !rules.pending) enter(context, known, "active");
      if (known.fingerprint === fingerprint) continue;
      Object.assign(known, { fingerprint, value: recordOf(key).value });
      enter(context, known, known.state === "active" ? "active" : "generated");
    }
  }
}

/** The chains that the settings name, and that have a key or are due to get their first. */
export function chainsOf({ keys, rules, rotationState, keyring, domain }: DomainContext): string[] {
  const lost = keyring.lacking.filter((key) => key.domain === domain);
  const chains = new Set([
    ...keys.flatMap(({ chain }) => chain ?? []),
    ...lost.flatMap(
      (key) => rotationState.keys.find(({ selector }) => selector === key.selector)?.line ?? [],
    ),
    ...keyring.unusable.flatMap((one) =>
      one.awaited && one.domain === domain ? rules.selectors : [],
    ),
  ]);
  return [...chains];
}

/**
 * Makes the next key of a chain, unless one is already waiting. The file is written before the
 * state, so a crash can leave an unused file but never an entry without its key.
 */
export async function beginRotation(context: DomainContext, chain: string): Promise<void> {
  const { domain, rotationState, settings } = context;
  const own = rotationState.keys.filter((entry) => entry.line === chain);
  if (own.some(isWaiting)) return;
  const selector = nextSelector(context, chain);
  await setAside(context, selector, `unused-${context.clock.now()}`);
  const kind = kindOf(own.find(({ state }) => state === "active"));
  const made = await inTurn(() =>
    createDomainKey({ folder: settings.keys, domain, selector, ...kind }),
  );

  const before = own.find((entry) => entry.selector === selector);
  rotationState.keys = rotationState.keys.filter((entry) => entry !== before);
  rotationState.keys.push({
    line: chain,
    selector,
    state: "generated",
    since: context.clock.now(),
    made: true,
    fingerprint: fingerprintOf(made.key),
    value: made.record.value,
    ttl: before && (before.ttl ?? UNKNOWN_TTL),
  });
  await context.save();
}

let making: Promise<unknown> = Promise.resolve();

/** Makes one key at a time, because the same thread pool also signs and spools mail. */
function inTurn<T>(make: () => Promise<T>): Promise<T> {
  const made = making.then(make);
  making = made.catch(() => {});
  return made;
}

/** A new key has the algorithm and size of its predecessor, kept within 2048 to 4096 bits. */
function kindOf(active: Entry | undefined): KeyKind {
  const record = active && parseKeyRecord(active.value);
  if (record?.kind !== "key") return {};
  const bits = bitsOf(record.key);
  if (bits === undefined) return { algorithm: "ed25519" };
  return { bits: Math.min(Math.max(Math.ceil(bits / 8) * 8, RSA_BITS.advised), RSA_BITS.most) };
}

function nextSelector(context: DomainContext, chain: string): string {
  const { domain, rules, rotationState, settings } = context;
  const entryAt = (name: string): Entry | undefined =>
    rotationState.keys.find(({ selector }) => selector === name);
  const isOperators = (name: string): boolean =>
    (!entryAt(name) && context.keys.some(({ selector }) => selector === name)) ||
    context.namedFiles.has(keyPath(settings.keys, domain, name));
  if (rules.delegate === undefined) {
    const day = formatUtc(context.clock.now(), "day").replaceAll("-", "");
    for (let count = 1; ; count++) {
      const name = count === 1 ? `${chain}-${day}` : `${chain}-${day}-${count}`;
      if (!entryAt(name) && !isOperators(name)) return name;
    }
  }
  const [free] = delegatedSelectors(chain)
    .map((name) => ({ name, entry: entryAt(name) }))
    .filter(
      ({ name, entry }) =>
        !isOperators(name) && (!entry || (entry.line === chain && isFinished(entry))),
    )
    .toSorted((a, b) => (a.entry?.goneAt ?? 0) - (b.entry?.goneAt ?? 0));
  if (free) return free.name;
  throw new Problem(
    `Each of ${delegatedSelectors(chain).join(", ")} still holds a key of ${domain}. The next rotation can begin once one is revoked.`,
  );
}

/** Renames a key's file so that nothing signs with it. A file that the settings name is kept. */
export async function setAside(
  context: DomainContext,
  selector: string,
  suffix: string,
): Promise<void> {
  const file = keyPath(context.settings.keys, context.domain, selector);
  if (context.namedFiles.has(file)) return;
  await rename(file, `${file}.${suffix}`).catch((error: unknown) => {
    if (errorCode(error) !== "ENOENT") {
      throw new Problem(`Cannot rename ${file}: ${causeOf(error)}.`);
    }
  });
}
