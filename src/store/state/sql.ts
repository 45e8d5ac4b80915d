// Shared state. Each writer first locks the key's name, so it can safely read and then write.
import type { Transaction } from "../engines/transaction.js";
import { EXPIRY_STEP } from "../expiry.js";
import type { StateEntry } from "./records.js";

const LIVE = "SELECT key, value, version FROM state WHERE (expires_at IS NULL OR expires_at > ?)";

export async function getState(tx: Transaction, key: string): Promise<StateEntry | undefined> {
  const [entry] = await tx.all<StateEntry>(`${LIVE} AND key = ?`, tx.now, key);
  return entry;
}

export function listState(tx: Transaction, prefix: string): Promise<StateEntry[]> {
  const last = `${prefix}\u{10ffff}`;
  return tx.all(`${LIVE} AND key BETWEEN ? AND ? ORDER BY key`, tx.now, prefix, last);
}

/** Removes a step's worth of the entries under a prefix. Says whether there may be more. */
export async function removeStateUnder(tx: Transaction, prefix: string): Promise<boolean> {
  const gone = await tx.all(
    `DELETE FROM state
     WHERE key IN (SELECT key FROM state WHERE key BETWEEN ? AND ? LIMIT ?) RETURNING 1`,
    prefix,
    `${prefix}\u{10ffff}`,
    EXPIRY_STEP,
  );
  return gone.length >= EXPIRY_STEP;
}

/** The keys among these that have an entry. The caller holds their locks. */
export async function presentKeys(tx: Transaction, keys: string[]): Promise<Set<string>> {
  if (keys.length === 0) return new Set();
  const entries = await tx.all<StateEntry>(`${LIVE} AND key IN (?)`, tx.now, keys);
  return new Set(entries.map(({ key }) => key));
}

/**
 * Versions start from the time and not from 1. Otherwise the holder of a lock that ran out and was
 * swept could take the next holder's version for its own.
 */
export function writeState(
  tx: Transaction,
  key: string,
  value: string,
  keepFor?: number,
): Promise<void> {
  return tx.run(
    `INSERT INTO state (key, value, version, expires_at) VALUES (?, ?, ?, ?)
     ON CONFLICT (key) DO UPDATE
     SET value = excluded.value, version = state.version + 1, expires_at = excluded.expires_at`,
    key,
    value,
    Math.max(1, tx.now * 1000),
    keepFor === undefined ? null : tx.now + Math.round(keepFor),
  );
}

export async function putState(
  tx: Transaction,
  key: string,
  value: string,
  { ifVersion, keepFor }: { ifVersion?: number; keepFor?: number } = {},
): Promise<boolean> {
  await tx.lock([key]);
  if (ifVersion !== undefined) {
    const current = await getState(tx, key);
    if ((current?.version ?? 0) !== ifVersion) return false;
  }
  await writeState(tx, key, value, keepFor);
  return true;
}

export async function deleteState(tx: Transaction, key: string): Promise<void> {
  await tx.lock([key]);
  await tx.run("DELETE FROM state WHERE key = ?", key);
}

/** The amount spent in one slice of a period, and the time of the last charge in that slice. */
type Slice = [at: number, amount: number];

const SLICES = 60;

/**
 * Providers count over a sliding window, so no span of `period` may hold more than `limit`. A fixed
 * window or a token bucket would let twice that through. Slices keep the entry small, and err by
 * freeing what was spent up to a sixtieth of the period late.
 */
export async function spend(
  tx: Transaction,
  name: string,
  amount: number,
  limit: number,
  period: number,
): Promise<boolean> {
  const key = `spent/${name}`;
  await tx.lock([key]);
  const stored = JSON.parse((await getState(tx, key))?.value ?? "[]") as Slice[];
  const slices = stored.filter(([at]) => at > tx.now - period);
  if (slices.reduce((sum, [, spent]) => sum + spent, amount) > limit) return false;

  const sliceOf = (at: number): number => Math.floor((at * SLICES) / period);
  const last = slices.at(-1);
  const joined = last && sliceOf(last[0]) === sliceOf(tx.now) ? slices.pop() : undefined;
  slices.push([tx.now, amount + (joined?.[1] ?? 0)]);
  await writeState(tx, key, JSON.stringify(slices), period);
  return true;
}

export function forgetSpent(tx: Transaction, names: readonly string[]): Promise<void> {
  const keys = names.map((name) => `spent/${name}`);
  return tx.run("DELETE FROM state WHERE key IN (?)", keys);
}

/** Deletes some expired entries, and says whether there may be more. */
export async function expireState(tx: Transaction): Promise<boolean> {
  const expired = await tx.all<{ key: string }>(
    "SELECT key FROM state WHERE expires_at <= ? LIMIT ? FOR UPDATE SKIP LOCKED",
    tx.now,
    EXPIRY_STEP,
  );
  await tx.run(
    "DELETE FROM state WHERE key IN (?)",
    expired.map(({ key }) => key),
  );
  return expired.length === EXPIRY_STEP;
}
