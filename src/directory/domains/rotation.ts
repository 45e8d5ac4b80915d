// Rotates the keys of a stored domain, through the same states as keys in files: generated,
// published, active, retiring, revoked. The old key signs until the new one is on every name server,
// and its record stays until no mail needs it. Each step can be repeated, so a crash costs only time.
import { DAY, HOUR, MINUTE, SECOND } from "../../base/clock.js";
import { causeOf } from "../../base/problem.js";
import type { KeyCheck } from "../../dns/key-check.js";
import { TTL_SECONDS } from "../../dns/record-formats.js";
import type { Survey } from "../../dns/survey.js";
import { checkKey, keptRecord } from "../../keys/delegation.js";
import { publish, publisherFor } from "../../keys/rotation/publish.js";
import type { ClaimKey, DomainClaim } from "../../store/domains/records.js";
import { encryptKey, isWaiting, mainKey, openKey, randomSelector } from "./claim-keys.js";
import type { DomainsContext } from "./context.js";

const REVOKED = "v=DKIM1; p=";

/** One check of one claim. */
export interface Round extends DomainsContext {
  readonly survey: Survey;
  readonly signal: AbortSignal;
}

export function lookUpKey(survey: Survey, claim: DomainClaim, key: ClaimKey): Promise<KeyCheck> {
  const name = { domain: claim.name, selector: key.selector, delegate: claim.delegation?.zone };
  return checkKey(survey, name, key.value);
}

/** Adds a new key, unless one is waiting already or every delegated selector is still in use. */
export async function withNewKey(
  { current, keyMaker, clock }: DomainsContext,
  claim: DomainClaim,
): Promise<DomainClaim> {
  const isFree = (name: string): boolean => claim.keys.every((key) => key.selector !== name);
  const selector = claim.delegation ? claim.delegation.selectors.find(isFree) : randomSelector();
  if (selector === undefined || claim.keys.some(isWaiting)) return claim;
  const key = await encryptKey(current().box, claim, selector, await keyMaker.make(claim.tenant));
  return { ...claim, keys: [...claim.keys, { ...key, state: "generated", since: clock.now() }] };
}

/**
 * Writes a key's record into the delegated zone, and says whether that worked. Nothing is ever
 * written under the claimed name itself, because that would prove the claim for whoever made it.
 */
async function send(
  { current, survey, signal, log }: Round,
  { name: domain, delegation }: DomainClaim,
  { selector, value }: ClaimKey,
  action: "publish" | "revoke",
): Promise<boolean> {
  if (!delegation) return true;
  const name = { domain, selector, delegate: delegation.zone };
  const record = keptRecord(name, action === "publish" ? value : REVOKED);
  const publisher = publisherFor(current().settings.rotation, record.name);
  try {
    if (!publisher) throw new Error(`no entry of rotation.publish covers ${delegation.zone}`);
    const zone = (await survey.zoneOf(record.name))?.name;
    await publish(publisher, { action, domain, selector, record, zone }, signal);
    return true;
  } catch (error) {
    log.error({ domain, selector, cause: causeOf(error) }, "cannot update the delegated zone");
    return false;
  }
}

/** Publishes a delegated key, unless that was done within the last hour. */
export async function offered(round: Round, claim: DomainClaim, key: ClaimKey): Promise<ClaimKey> {
  const now = round.clock.now();
  if (!claim.delegation || now - (key.sentAt ?? -Infinity) < HOUR) return key;
  return (await send(round, claim, key, "publish")) ? { ...key, sentAt: now } : key;
}

/** Stops a key from signing. Its private half is not needed again, and is erased. */
export function retired({ selector, value }: ClaimKey, now: number): ClaimKey {
  return { selector, value, state: "retiring", since: now };
}

/** Takes each step that is due for the keys of a verified or deleted claim. */
export async function advanceKeys(round: Round, claim: DomainClaim): Promise<DomainClaim> {
  const now = round.clock.now();
  const stepped: ClaimKey[] = [];
  for (const key of claim.keys) {
    const next = await step(round, claim, key);
    if (next) stepped.push(next);
  }
  const newest = stepped.findLast(({ state }) => state === "active");
  const keys = stepped.map((key) =>
    key.state === "active" && key !== newest ? retired(key, now) : key,
  );
  const next = { ...claim, keys };
  return (await isRotationDue(round, next)) ? withNewKey(round, next) : next;
}

async function isRotationDue({ current, clock }: Round, claim: DomainClaim): Promise<boolean> {
  const { settings, box } = current();
  const { rotate = Infinity } = settings.directory;
  if (claim.status !== "verified" || clock.now() - mainKey(claim).since < rotate) return false;
  // Under a wrong secret, a new key would be unreadable once the secret is put right.
  return (await openKey(box, claim, mainKey(claim))).cause === undefined;
}

/** Gives the key as it now stands, or undefined once it can be forgotten. */
async function step(
  round: Round,
  claim: DomainClaim,
  key: ClaimKey,
): Promise<ClaimKey | undefined> {
  if (isWaiting(key)) return activate(round, claim, key);
  if (key.state === "retiring") return revoke(round, claim, key);
  // A delegated selector is used again, so it rests until its old record has left every cache.
  return key.state === "revoked" && round.clock.now() >= key.since + DAY ? undefined : key;
}

async function activate(round: Round, claim: DomainClaim, key: ClaimKey): Promise<ClaimKey> {
  const now = round.clock.now();
  const { published, negativeTtl = DAY } = await lookUpKey(round.survey, claim, key);
  if (!published) return offered(round, claim, { ...key, state: "generated", readyAt: undefined });
  if (key.readyAt === undefined) {
    // Wait until cached answers have expired: "no such record" (RFC 2308 §5), or a revoked key.
    const wait = Math.max(Math.min(negativeTtl, DAY), claim.delegation ? TTL_SECONDS * SECOND : 0);
    return { ...key, state: "published", since: now, readyAt: now + wait };
  }
  if (now < key.readyAt || (await openKey(round.current().box, claim, key)).cause) return key;
  return { ...key, state: "active", since: now, readyAt: undefined };
}

async function revoke(round: Round, claim: DomainClaim, key: ClaimKey): Promise<ClaimKey> {
  const now = round.clock.now();
  // A message that was being received when the key retired may still reach the queue.
  if (now < (key.readyAt ?? key.since + 30 * MINUTE)) return key;
  const queued = await round.queue.oldestUse({ domain: claim.name, selector: key.selector });
  if (queued !== undefined) return { ...key, readyAt: undefined };
  if (key.readyAt === undefined) {
    return { ...key, readyAt: now + round.current().settings.rotation.grace };
  }
  if (!(await send(round, claim, key, "revoke"))) return key;
  return { selector: key.selector, value: REVOKED, state: "revoked", since: now };
}
