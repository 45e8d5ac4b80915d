// Passes the result of Check DNS to the other relays on the queue. Each relay watches DNS for itself,
// so behind a load balancer the next page could otherwise show a deleted record as published.
import { HOUR, type Clock } from "../base/clock.js";
import type { RecordWatch } from "../check/watch/record-watch.js";
import type { Snapshot } from "../directory/directory.js";
import type { KeyCheck } from "../dns/key-check.js";
import { recordOf, type DomainKey } from "../keys/generate.js";
import type { KeyWatch } from "../keys/key-watch.js";
import type { Store } from "../store/store.js";

interface Parts {
  readonly snapshot: () => Snapshot;
  readonly store: Pick<Store, "state">;
  readonly keyWatch: Pick<KeyWatch, "latest" | "note">;
  readonly recordWatch?: Pick<RecordWatch, "refresh">;
  readonly clock: Clock;
}

interface SharedCheck {
  readonly check: KeyCheck;
  /** The record that was looked for. Another relay may have another key under the same selector. */
  readonly record: string;
  readonly checkedAt: number;
}

const PREFIX = "key-check/";

/** By then, every relay's own result is newer or has expired. */
const LIFETIME = 2 * HOUR;

const nameOf = ({ domain, selector }: Pick<DomainKey, "domain" | "selector">): string =>
  `${PREFIX}${domain}/${selector}`;

/** Gives the result to this relay's watch, and to the other relays unless the queue is failing. */
export async function shareKeyCheck(parts: Parts, key: DomainKey, check: KeyCheck): Promise<void> {
  const checkedAt = parts.clock.now();
  parts.keyWatch.note(key, check, checkedAt);
  const shared: SharedCheck = { check, record: recordOf(key).value, checkedAt };
  await parts.store.state
    .put(nameOf(key), JSON.stringify(shared), { keepFor: LIFETIME })
    .catch(() => {});
}

/** Replaces each of this relay's results for which another relay has shared a newer one. */
export async function adoptKeyChecks(parts: Parts): Promise<void> {
  const { snapshot, store, keyWatch, recordWatch } = parts;
  const entries = await store.state.list(PREFIX).catch(() => []);
  const shared = new Map(entries.map(({ key, value }) => [key, JSON.parse(value) as SharedCheck]));
  const own = new Map(keyWatch.latest().map((watched) => [nameOf(watched), watched]));
  for (const key of snapshot().keyring.keys) {
    const [theirs, ours] = [shared.get(nameOf(key)), own.get(nameOf(key))];
    if (!theirs || !ours || theirs.checkedAt <= ours.checkedAt) continue;
    if (theirs.record !== recordOf(key).value) continue;
    keyWatch.note(key, theirs.check, theirs.checkedAt);
    recordWatch?.refresh(key.domain);
  }
}
