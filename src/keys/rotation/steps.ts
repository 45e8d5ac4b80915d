// The steps that take a key from generated through published, active and retiring to revoked. Each
// step looks at DNS and the queue afresh and can be repeated, so a crash costs only time. A step
// returns a sentence on what blocks the key, if anything does.
import { HOUR } from "../../base/clock.js";
import { mapFewAtATime } from "../../base/few-at-a-time.js";
import { keyRecordName } from "../../dkim/key-record.js";
import type { Finding } from "../../dns/finding.js";
import { checkKeyRecord, type KeyCheck } from "../../dns/key-check.js";
import type { TxtRecord } from "../../dns/record-formats.js";
import { keyDataOf } from "../../dns/record-mistakes.js";
import { recordTtl } from "../../dns/record-ttl.js";
import { recordsOf } from "../../dns/resolver.js";
import { checkKey, keptRecord } from "../delegation.js";
import { fingerprintOf } from "../generate.js";
import { setAside, UNKNOWN_TTL } from "./begin.js";
import { enter, nameOf, type DomainContext } from "./context.js";
import { keyId } from "./peers.js";
import { publish, publisherFor, type Change } from "./publish.js";
import { putInFolder } from "./state-copies.js";
import { isFinished, isWaiting, type Entry } from "./state.js";
import { REVOKED } from "./status.js";

type HoldUp = string | undefined;

/** If a publisher accepted a change and DNS does not show it, it is sent again after this time. */
const RESEND = HOUR;

/** Faults that show a name is safe to write to. Any other fault may mean someone else's key. */
const VACANT = new Set([
  "record-missing",
  "key-revoked",
  "not-on-every-server",
  "wrong-name",
  "domain-appended-twice",
]);

export async function step(context: DomainContext, entry: Entry): Promise<HoldUp> {
  if (isWaiting(entry)) return publishAndActivate(context, entry);
  if (entry.state === "retiring") return retire(context, entry);
  return entry.state === "revoked" && !isFinished(entry) ? revoke(context, entry) : undefined;
}

async function publishAndActivate(context: DomainContext, entry: Entry): Promise<HoldUp> {
  const check = await checkKey(context.survey, nameOf(context, entry), entry.value);
  if (!check.published) {
    // Resolvers may now be caching that there is no record, so the wait starts again.
    if (entry.state === "published") enter(context, entry, "generated");
    return (await offer(context, entry)) ? undefined : whyUnpublished(check);
  }
  if (entry.state === "generated") {
    // Wait until cached "no such record" answers have expired (RFC 2308 §5). A pending domain need
    // not wait, since its mail is unsigned in any case.
    const pending = context.rules.pending && context.rotationState.releasedAt === undefined;
    const wait = Math.max(pending ? 0 : (check.negativeTtl ?? UNKNOWN_TTL), entry.ttl ?? 0);
    enter(context, entry, "published");
    entry.readyAt = entry.since + wait;
  }
  return context.clock.now() < (entry.readyAt ?? 0) ? undefined : activate(context, entry);
}

function whyUnpublished({ name, findings }: KeyCheck): string {
  const first =
    findings.find(({ level }) => level === "fault") ??
    findings.find(({ code }) => code === "resolver-only" || code === "internal-zone");
  const optOut =
    first?.code === "internal-zone"
      ? " Where both zones get every record, set dns.authoritative to false."
      : "";
  return `${name}: ${first?.message ?? "It is not on every name server."}${optOut}`;
}

/** Publishes the record if a publisher is set up for its zone. Gives true if it sent a change. */
async function offer(context: DomainContext, entry: Entry): Promise<boolean> {
  const record = keptRecord(nameOf(context, entry), entry.value);
  if (!publisherFor(context.settings.rotation, record.name)) return false;
  const { published, findings } = await checkKeyRecord(context.survey, record);
  // Nobody else uses a selector that rotation named by date, so publish even if a server is down.
  const fresh = entry.made && context.rules.delegate === undefined;
  const blocks = ({ level, code }: Finding): boolean =>
    level === "fault" && !VACANT.has(code) && !(fresh && code === "no-answer");
  if (published || findings.some(blocks)) return false;
  return send(context, entry, "publish", record);
}

async function send(
  context: DomainContext,
  entry: Entry,
  action: Change["action"],
  record: TxtRecord,
): Promise<boolean> {
  const publisher = publisherFor(context.settings.rotation, record.name);
  const now = context.clock.now();
  if (!publisher || Math.abs(now - (entry.sentAt ?? -Infinity)) < RESEND) return false;
  await context.save();
  const zone = (await context.survey.zoneOf(record.name))?.name;
  const { domain, signal } = context;
  await publish(publisher, { action, domain, selector: entry.selector, record, zone }, signal);
  entry.sentAt = now;
  return true;
}

function activate(context: DomainContext, entry: Entry): HoldUp {
  const { domain, rotationState, rules } = context;
  const behind = context.peers.filter(({ reads }) => !reads.has(keyId(domain, entry)));
  const here = context.keys.some(
    ({ selector, key }) => selector === entry.selector && fingerprintOf(key) === entry.fingerprint,
  );
  if (behind.length > 0 || !here) {
    const who = behind.map(({ name }) => name).join(", ") || "this machine";
    return `${domain}/${entry.selector}.pem has not been read on ${who}. Every relay needs it in its keys folder, and looks each minute.`;
  }
  for (const old of rotationState.keys) {
    if (old.line === entry.line && old.state === "active") enter(context, old, "retiring");
  }
  enter(context, entry, "active");
  entry.ttl = undefined;
  // Only one of the domain's own selectors ends `pending`. A stream's key signs just that stream.
  const isOwn = rules.selectors.some((name) => name === entry.line || name === entry.selector);
  if (rules.pending && isOwn) rotationState.releasedAt ??= entry.since;
  return undefined;
}

async function retire(context: DomainContext, entry: Entry): Promise<HoldUp> {
  const { domain, clock, settings } = context;
  await noteTtl(context, entry);
  const lingering = context.peers.filter(({ lingers }) => lingers.has(keyId(domain, entry)));
  const here = context.keys.some(({ selector, signs }) => signs && selector === entry.selector);
  const queued = await context.store?.oldestUse({ domain, selector: entry.selector });
  if (lingering.length > 0 || here || queued !== undefined) {
    entry.clearAt = undefined;
    const who = lingering.map(({ name }) => name).join(", ");
    // Relays normally load the new key within a minute, so allow an hour before complaining.
    if (who === "" || clock.now() - entry.since < HOUR) return undefined;
    return `${who} still signs with ${entry.selector}, since it has not loaded the new key. Its log says why.`;
  }
  entry.clearAt ??= clock.now();
  if (clock.now() < entry.clearAt + settings.rotation.grace) return undefined;
  const alias = await aliasTo(context, entry);
  if (alias) {
    return `${alias} is a CNAME to this record, and still needs it. Rotate that domain too.`;
  }
  enter(context, entry, "revoked");
  return revoke(context, entry);
}

/**
 * Notes the record's TTL. A delegated selector is reused, but only once its old record has expired
 * from caches. Other selectors are never reused.
 */
async function noteTtl(context: DomainContext, entry: Entry): Promise<void> {
  if (context.rules.delegate === undefined) return;
  const name = keyRecordName(context.domain, entry.selector);
  const [kept] = (await context.survey.txt(name)).sightings;
  const ttl = await recordTtl(context.survey, context.settings.dns, kept?.name ?? name);
  if (ttl !== undefined) entry.ttl = Math.max(ttl, entry.ttl ?? 0);
}

/** Finds another domain's record that is a CNAME to this one, as may be when they share a key. */
async function aliasTo(context: DomainContext, entry: Entry): Promise<string | undefined> {
  if (entry.made) return undefined;
  const ours = [
    keyRecordName(context.domain, entry.selector),
    keptRecord(nameOf(context, entry), "").name,
  ];
  const own = context.keys.find(({ selector }) => selector === entry.selector)?.key.publicKey;
  const names = context.keyring.keys
    .filter(({ domain, key }) => domain !== context.domain && own?.equals(key.publicKey))
    .map(({ domain, selector }) => keyRecordName(domain, selector));
  const views = await mapFewAtATime(names, (name) => context.survey.txt(name));
  return names.find((_, index) => views[index]?.sightings.some(({ name }) => ours.includes(name)));
}

async function revoke(context: DomainContext, entry: Entry): Promise<HoldUp> {
  const { domain, settings, rotationState } = context;
  // Save "revoked" in both copies before changing DNS, so losing a copy cannot bring the key back.
  await context.save();
  await putInFolder(settings.keys, domain, rotationState);
  await setAside(context, entry.selector, "revoked");

  const record = keptRecord(nameOf(context, entry), REVOKED);
  for (const name of new Set([record.name, keyRecordName(domain, entry.selector)])) {
    const { sightings } = await context.survey.txt(name);
    const holders = sightings.filter(({ answer }) =>
      recordsOf(answer).some((text) => keyDataOf(text) === keyDataOf(entry.value)),
    );
    if (
      holders.some((seen) => seen.name === record.name) &&
      (await send(context, entry, "revoke", record))
    ) {
      return undefined;
    }
    if (holders.length > 0) {
      return `${name} still holds the key. Replace its value with "${REVOKED}", or delete it.`;
    }
    const failed = sightings.map(({ answer }) => answer).find((answer) => answer.kind === "failed");
    if (failed) return `${name} cannot be read: ${failed.cause}.`;
  }
  await noteTtl(context, entry);
  Object.assign(entry, { goneAt: context.clock.now(), value: REVOKED });
  return undefined;
}
