import { createHmac, randomBytes, scrypt, timingSafeEqual } from "node:crypto";
import { formatPasswordHash, type PasswordHash } from "../config/access.js";

/** With this scrypt cost, each guess needs 32 MiB of memory. */
const COST = 15;
const SALT_BYTES = 16;
const KEY_BYTES = 32;

/** Checked in place of an unknown user's hash, so that timing does not reveal which users exist. */
const NOBODY: PasswordHash = {
  cost: COST,
  salt: randomBytes(SALT_BYTES),
  key: randomBytes(KEY_BYTES),
};

/** The last hash in the queue of those waiting to be computed. */
let lastQueued: Promise<unknown> = Promise.resolve();

/** Computes one hash at a time, because signing and the disk need Node's other worker threads. */
function derive(password: string, { cost, salt }: Omit<PasswordHash, "key">): Promise<Buffer> {
  const options = { N: 2 ** cost, r: 8, p: 1, maxmem: 2 ** (cost + 11) };
  const work = (): Promise<Buffer> =>
    new Promise((resolve, reject) => {
      // RFC 8265 §4.2: an accent is the same however the keyboard composed it.
      scrypt(password.normalize("NFC"), salt, KEY_BYTES, options, (error, key) =>
        error ? reject(error) : resolve(key),
      );
    });
  const key = lastQueued.then(work, work);
  lastQueued = key;
  return key;
}

/** Hashes a password, in the form that `access.users` takes. */
export async function hashPassword(password: string): Promise<string> {
  const recipe = { cost: COST, salt: randomBytes(SALT_BYTES) };
  return formatPasswordHash({ ...recipe, key: await derive(password, recipe) });
}

// An application may log in for every message, and scrypt is slow. So a correct password is
// remembered as a quick digest, under a key that never leaves this process. A wrong password always
// costs a full scrypt.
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
