// A key's way from generated to revoked. Each step looks at DNS and the queue as they are, and may
// be repeated, so a crash anywhere costs only time. A step gives what holds the key up, if anything.
import { HOUR } from "../../base/clock.js";
import { mapFewAtATime } from "../../base/few-at-a-time.js";
import { keyRecordName } from "../../dkim/key-record.js";
import type { Finding } from "../../dns/finding.js";
import { checkKeyRecord, type KeyCheck } from "../../dns/key-check.js";
import type { TxtRecord } from "../../dns/record-formats.js";
import { keyDataOf } from "../../dns/record-mistakes.js";
import { recordTtl } from "../../dns/record-ttl.js";
import { checkKey, keptRecord } from "../delegation.js";
import { fingerprintOf } from "../generate.js";
import { setAside, UNKNOWN_TTL } from "./begin.js";
import { keyId } from "./peers.js";
import { publish, publisherFor, type Change } from "./publish.js";
import { putInFolder } from "./state-copies.js";
import { isFinished, isWaiting, type Entry } from "./state.js";
import { REVOKED } from "./status.js";
import { enter, nameOf, type Work } from "./work.js";

type HoldUp = string | undefined;

/** A change that a publisher took, and that DNS does not show, is sent again after this. */
const RESEND = HOUR;

/** What may be at a name that we are about to write over. Anything else is somebody's key. */
const VACANT = new Set([
  "record-missing",
  "key-revoked",
  "not-on-every-server",
  "wrong-name",
  "domain-appended-twice",
]);

export async function step(work: Work, entry: Entry): Promise<HoldUp> {
  if (isWaiting(entry)) return bringIn(work, entry);
  if (entry.state === "retiring") return retire(work, entry);
  return entry.state === "revoked" && !isFinished(entry) ? takeDown(work, entry) : undefined;
}

async function bringIn(work: Work, entry: Entry): Promise<HoldUp> {
  const check = await checkKey(work.survey, nameOf(work, entry), entry.value);
  if (!check.published) {
    // Caches may be learning that there is no record, so the wait starts again.
    if (entry.state === "published") enter(work, entry, "generated");
    return (await offer(work, entry)) ? undefined : troubleWith(check);
  }
  if (entry.state === "generated") {
    // RFC 2308 §5. A pending domain has nothing to lose: its mail is unsigned as it is.
    const pending = work.rules.pending && work.rotationState.releasedAt === undefined;
    const wait = Math.max(pending ? 0 : (check.negativeTtl ?? UNKNOWN_TTL), entry.ttl ?? 0);
    enter(work, entry, "published");
    entry.readyAt = entry.since + wait;
  }
  return work.clock.now() < (entry.readyAt ?? 0) ? undefined : activate(work, entry);
}

function troubleWith({ name, findings }: KeyCheck): string {
  const first =
    findings.find(({ level }) => level === "fault") ??
    findings.find(({ code }) => code === "resolver-only" || code === "internal-zone");
  const optOut =
    first?.code === "internal-zone"
      ? " Where both zones get every record, set dns.authoritative to false."
      : "";
  return `${name}: ${first?.message ?? "It is not on every name server."}${optOut}`;
}

/** Publishes the record where a publisher can, and says whether it did just now. */
async function offer(work: Work, entry: Entry): Promise<boolean> {
  const record = keptRecord(nameOf(work, entry), entry.value);
  if (!publisherFor(work.settings.rotation, record.name)) return false;
  const { published, findings } = await checkKeyRecord(work.survey, record);
  // A dated selector is ours alone, so a server that is down need not hold it up.
  const fresh = entry.made && work.rules.delegate === undefined;
  const blocks = ({ level, code }: Finding): boolean =>
    level === "fault" && !VACANT.has(code) && !(fresh && code === "no-answer");
  if (published || findings.some(blocks)) return false;
  return send(work, entry, "publish", record);
}

async function send(
  work: Work,
  entry: Entry,
  action: Change["action"],
  record: TxtRecord,
): Promise<boolean> {
  const publisher = publisherFor(work.settings.rotation, record.name);
  const now = work.clock.now();
  if (!publisher || Math.abs(now - (entry.sentAt ?? -Infinity)) < RESEND) return false;
  await work.save();
  const zone = (await work.survey.zoneOf(record.name))?.name;
  const { domain, signal } = work;
  await publish(publisher, { action, domain, selector: entry.selector, record, zone }, signal);
  entry.sentAt = now;
  return true;
}

function activate(work: Work, entry: Entry): HoldUp {
  const { domain, rotationState, rules } = work;
  const behind = work.peers.filter(({ reads }) => !reads.has(keyId(domain, entry)));
  const here = work.keys.some(
    ({ selector, key }) => selector === entry.selector && fingerprintOf(key) === entry.fingerprint,
  );
  if (behind.length > 0 || !here) {
    const who = behind.map(({ name }) => name).join(", ") || "this machine";
    return `${domain}/${entry.selector}.pem has not been read on ${who}. Every relay needs it in its keys folder, and looks each minute.`;
  }
  for (const old of rotationState.keys) {
    if (old.line === entry.line && old.state === "active") enter(work, old, "retiring");
  }
  enter(work, entry, "active");
  entry.ttl = undefined;
  // A stream's key cannot sign the rest of the domain's mail.
  if (
    rules.pending &&
    rules.selectors.some((name) => name === entry.line || name === entry.selector)
  ) {
    rotationState.releasedAt ??= entry.since;
  }
  return undefined;
}

async function retire(work: Work, entry: Entry): Promise<HoldUp> {
  const { domain, clock, settings } = work;
  await noteTtl(work, entry);
  const lingering = work.peers.filter(({ lingers }) => lingers.has(keyId(domain, entry)));
  const here = work.keys.some(({ selector, signs }) => signs && selector === entry.selector);
  const queued = await work.store?.oldestUse({ domain, selector: entry.selector });
  if (lingering.length > 0 || here || queued !== undefined) {
    entry.clearAt = undefined;
    const who = lingering.map(({ name }) => name).join(", ");
    // Each relay learns of the new key within a minute or so.
    if (who === "" || clock.now() - entry.since < HOUR) return undefined;
    return `${who} still signs with ${entry.selector}, since it has not loaded the new key. Its log says why.`;
  }
  entry.clearAt ??= clock.now();
  if (clock.now() < entry.clearAt + settings.rotation.grace) return undefined;
  const borrower = await borrowerOf(work, entry);
  if (borrower) {
    return `${borrower} is a CNAME to this record, and still needs it. Rotate that domain too.`;
  }
  enter(work, entry, "revoked");
  return takeDown(work, entry);
}

/** Only a delegated selector is used again, and then its earlier record must have left the caches. */
async function noteTtl(work: Work, entry: Entry): Promise<void> {
  if (work.rules.delegate === undefined) return;
  const name = keyRecordName(work.domain, entry.selector);
  const [kept] = (await work.survey.txt(name)).sightings;
  const ttl = await recordTtl(work.survey, work.settings.dns, kept?.name ?? name);
  if (ttl !== undefined) entry.ttl = Math.max(ttl, entry.ttl ?? 0);
}

/** Domains that share a key may share its record too. */
async function borrowerOf(work: Work, entry: Entry): Promise<string | undefined> {
  if (entry.made) return undefined;
  const ours = [
    keyRecordName(work.domain, entry.selector),
    keptRecord(nameOf(work, entry), "").name,
  ];
  const own = work.keys.find(({ selector }) => selector === entry.selector)?.key.publicKey;
  const names = work.keyring.keys
    .filter(({ domain, key }) => domain !== work.domain && own?.equals(key.publicKey))
    .map(({ domain, selector }) => keyRecordName(domain, selector));
  const views = await mapFewAtATime(names, (name) => work.survey.txt(name));
  return names.find((_, index) => views[index]?.sightings.some(({ name }) => ours.includes(name)));
}

async function takeDown(work: Work, entry: Entry): Promise<HoldUp> {
  const { domain, settings, rotationState } = work;
  // Both copies say "revoked" before DNS does, so no loss of one brings the key back.
  await work.save();
  await putInFolder(settings.keys, domain, rotationState);
  await setAside(work, entry.selector, "revoked");

  const record = keptRecord(nameOf(work, entry), REVOKED);
  for (const name of new Set([record.name, keyRecordName(domain, entry.selector)])) {
    const { sightings } = await work.survey.txt(name);
    const holders = sightings.filter(
      ({ answer }) =>
        answer.kind === "found" &&
        answer.records.some((text) => keyDataOf(text) === keyDataOf(entry.value)),
    );
    if (
      holders.some((seen) => seen.name === record.name) &&
      (await send(work, entry, "revoke", record))
    ) {
      return undefined;
    }
    if (holders.length > 0) {
      return `${name} still holds the key. Replace its value with "${REVOKED}", or delete it.`;
    }
    const failed = sightings.map(({ answer }) => answer).find((answer) => answer.kind === "failed");
    if (failed) return `${name} cannot be read: ${failed.cause}.`;
  }
  await noteTtl(work, entry);
  Object.assign(entry, { goneAt: work.clock.now(), value: REVOKED });
  return undefined;
}
