import { createHmac, randomBytes, scrypt, timingSafeEqual } from "node:crypto";
import { formatPasswordHash, type PasswordHash } from "../config/access.js";

/** 32 MiB of memory for each guess. */
const COST = 15;
const SALT_BYTES = 16;
const KEY_BYTES = 32;

/** Stands in for a user who does not exist, so that the time taken does not tell. */
const NOBODY: PasswordHash = {
  cost: COST,
  salt: randomBytes(SALT_BYTES),
  key: randomBytes(KEY_BYTES),
};

/** The end of the line of hashes that are waiting to be worked out. */
let lastInLine: Promise<unknown> = Promise.resolve();

/** One at a time: signing and the disk need the rest of Node's four worker threads. */
function derive(password: string, { cost, salt }: Omit<PasswordHash, "key">): Promise<Buffer> {
  const options = { N: 2 ** cost, r: 8, p: 1, maxmem: 2 ** (cost + 11) };
  const work = (): Promise<Buffer> =>
    new Promise((resolve, reject) => {
      // RFC 8265 §4.2: an accent is the same however the keyboard composed it.
      scrypt(password.normalize("NFC"), salt, KEY_BYTES, options, (error, key) =>
        error ? reject(error) : resolve(key),
      );
    });
  const key = lastInLine.then(work, work);
  lastInLine = key;
  return key;
}

/** The form of a password that `access.users` holds. */
export async function hashPassword(password: string): Promise<string> {
  const recipe = { cost: COST, salt: randomBytes(SALT_BYTES) };
  return formatPasswordHash({ ...recipe, key: await derive(password, recipe) });
}

// An application may log in for every message. A password that has proved right is known again by
// a quick digest, under a key that never leaves this process. A wrong one always pays in full.
const digestKey = randomBytes(KEY_BYTES);
const proved = new WeakMap<PasswordHash, Buffer>();

export async function checkPassword(password: string, hash = NOBODY): Promise<boolean> {
  const digest = createHmac("sha256", digestKey).update(hash.salt).update(password).digest();
  const known = proved.get(hash);
  if (known && timingSafeEqual(known, digest)) return true;
  const right = timingSafeEqual(await derive(password, hash), hash.key);
  if (right) proved.set(hash, digest);
  return right;
}
