import { createPublicKey, sign, verify } from "node:crypto";
import fc from "fast-check";
import { expect, test } from "vitest";
import { Problem } from "../../src/base/problem.js";
import { parsePrivateKey } from "../../src/keys/key-file.js";
import { encryptedForms, PASSPHRASE, plainForms } from "../keys/saved-forms.js";
import { ed25519Key, rsaKey } from "../support/keys.js";

const runs = {
  numRuns: Number(process.env.FUZZ_RUNS ?? 300),
  seed: Number(process.env.FUZZ_SEED ?? 6376),
};

const { key } = rsaKey("fuzz", 1024);
const samples = [
  ...Object.values(plainForms(key)),
  ...Object.values(encryptedForms(key)),
  ed25519Key().pem,
].map((content) => Buffer.from(content));

const edit = fc.record({
  at: fc.nat(4000),
  drop: fc.oneof(fc.nat(2), fc.nat(2000)),
  add: fc.oneof(
    fc.uint8Array({ maxLength: 3 }),
    fc.constantFrom("A", "/", "=", "-----BEGIN PRIVATE KEY-----", "DEK-Info: ", "<D>", "\\n"),
  ),
});

/** A key whose signatures verify, or a Problem that shows none of the file. Else what is amiss. */
async function outcomeOf(bytes: Buffer) {
  try {
    const read = await parsePrivateKey(bytes, { source: "s1.pem", passphrase: PASSPHRASE });
    const hash = read.asymmetricKeyType === "rsa" ? "sha256" : null;
    const works = verify(hash, bytes, createPublicKey(read), sign(hash, bytes, read));
    return works ? "a working key" : "a key whose signatures fail";
  } catch (error) {
    const named = error instanceof Problem && /^s1\.pem (?!.*[\w+/]{20})/.test(error.message);
    return named ? "a named cause" : error;
  }
}

test("a damaged key file gives a working key or a named cause", async () => {
  const edits = fc.array(edit, { minLength: 1, maxLength: 3 });
  const damaged = fc.tuple(fc.constantFrom(...samples), edits).map(([sample, changes]) =>
    changes.reduce((bytes, { at, drop, add }) => {
      const cut = at % (bytes.length + 1);
      return Buffer.concat([bytes.subarray(0, cut), Buffer.from(add), bytes.subarray(cut + drop)]);
    }, sample),
  );
  const holds = async (bytes: Buffer) => {
    expect(await outcomeOf(bytes)).toBeOneOf(["a working key", "a named cause"]);
  };
  await fc.assert(fc.asyncProperty(damaged, holds), runs);
});

test.each(["-", " ", "A", "=", "-BEGIN ", "-BEGIN A-", "<RSAKeyValue><D>", "0\x80", "\\"])(
  "a megabyte of %j ends in a named cause",
  async (unit) => {
    expect(await outcomeOf(Buffer.alloc(2 ** 20, unit, "latin1"))).toBe("a named cause");
  },
);
