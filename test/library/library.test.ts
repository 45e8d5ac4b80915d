import { createPrivateKey, createPublicKey } from "node:crypto";
import { Readable } from "node:stream";
import { expect, it, onTestFinished } from "vitest";
import * as library from "../../src/index.js";
import { rsaKey } from "../support/keys.js";
import { deliveredBy, letter, relayHome, submit } from "../support/relay.js";
import { scriptedServer } from "../support/scripted-server.js";
import { mailauth } from "../support/verifiers.js";

const { generateKey, Problem, sign, signStream, startRelay, verify } = library;
const s1 = { domain: "example.com", selector: "s1", key: rsaKey().pem };
const dns = { "s1._domainkey.example.com": rsaKey().record };

it("exports these names, which later releases must keep", () => {
  expect(Object.keys(library).toSorted()).toEqual([
    "Problem",
    "generateKey",
    "sign",
    "signStream",
    "startRelay",
    "verify",
  ]);
});

it("signs with generated keys, as another verifier agrees", async () => {
  const [rsa, ed] = await Promise.all([generateKey(), generateKey({ algorithm: "ed25519" })]);
  const signed = await sign("From: ann@example.com\n\nGrüße\n", [
    { ...s1, key: rsa.privateKey, canonicalization: "relaxed/relaxed" },
    { ...s1, selector: "ed", key: createPrivateKey(ed.privateKey) },
  ]);
  const records = {
    "s1._domainkey.example.com": rsa.record,
    "ed._domainkey.example.com": ed.record,
  };
  expect(await mailauth([signed], records)).toEqual([[true, true]]);
});

it("signs and verifies streams", async () => {
  const signed = signStream(Readable.from(letter().match(/[^]{1,7}/g)!), s1);
  expect(await verify(signed, { dns })).toMatchObject({
    signatures: [{ result: "pass", selector: "s1" }],
  });
});

/** Gives every chunk in the same buffer, as a loop around `FileHandle.read` does. */
async function* refilling(whole: Buffer, size: number) {
  const buffer = Buffer.alloc(size);
  for (let at = 0; at < whole.length; at += size) {
    yield buffer.subarray(0, whole.copy(buffer, 0, at));
  }
}

it.each([7, 4096, 100_000])("takes a stream that refills one buffer of %i bytes", async (size) => {
  const body = Array.from({ length: 5 * Math.min(size, 20_000) }, (_, n) => `${n}\r\n`).join("");
  const signed = await sign(refilling(Buffer.from(letter() + body), size), s1);
  expect(signed.toString().endsWith(body)).toBe(true);
  expect(await mailauth([signed], dns)).toEqual([[true]]);
  expect((await verify(refilling(signed, size), { dns })).signatures).toMatchObject([
    { result: "pass" },
  ]);
});

it("says why a signature fails in a stream that refills one buffer", async () => {
  const original = await sign(letter(), s1);
  const received = refilling(Buffer.concat([original, Buffer.from("A footer.\r\n")]), 16);
  const { signatures } = await verify(received, { dns, original });
  expect(signatures).toMatchObject([{ result: "fail", cause: "footer-added" }]);
});

it("says why a signature fails", async () => {
  const original = await sign(letter(), s1);
  const { signatures } = await verify(`${original.toString()}A footer.\r\n`, { dns, original });
  expect(signatures).toMatchObject([{ result: "fail", cause: "footer-added" }]);
  const down = () => Promise.reject(new Error("timed out"));
  expect((await verify(original, { dns: down })).signatures).toMatchObject([
    { result: "temperror" },
  ]);
});

it.each([
  [{ key: "nonsense" }, /The key for example\.com/],
  [{ key: undefined }, /is missing/],
  [{ key: createPublicKey(rsaKey().key) }, /needs the private key/],
  [{ key: rsaKey("weak", 512).key }, /512-bit/],
  [{ domain: "example.com; d=other.test" }, /domain .* must be a DNS name/],
  [{ canonicalization: "loose" }, /must be simple, relaxed, or a pair/],
  [{ expiresIn: "7d" }, /expiresIn is '7d', but must be a number of milliseconds/],
  [{ identity: "ann@other.test" }, /must be an address at or under example\.com/],
  [{ headers: "from:to:subject" }, /must be a list of field names/],
  [{ oversign: ["from:to"] }, /must be a list of field names/],
])("never gives a message back unsigned: %#", async (change, error) => {
  const signing = sign(letter(), { ...s1, ...change } as typeof s1);
  await expect(signing).rejects.toThrow(error);
  await expect(signing).rejects.toBeInstanceOf(Problem);
});

it("throws a Problem for no key, a time that is none, and a header past its limit", async () => {
  const crowded = letter(undefined, "X-Tag: a\r\n".repeat(5000));
  await expect(sign(letter(), [])).rejects.toBeInstanceOf(Problem);
  await expect(sign(letter(), s1, { now: Number.NaN })).rejects.toBeInstanceOf(Problem);
  await expect(sign(crowded, s1)).rejects.toBeInstanceOf(Problem);
});

it("takes one word of canonicalization for header and body alike", async () => {
  const signed = await sign(letter(), { ...s1, canonicalization: "relaxed" });
  expect(signed.toString()).toContain(" c=relaxed/relaxed;");
});

it("starts a relay from a file, and reloads it from an object", async () => {
  const hop = await scriptedServer();
  const home = relayHome(hop.port);
  const relay = await startRelay(home.file, { folder: home.folder });
  onTestFinished(() => relay.stop());
  const { port } = relay.addresses[0];
  expect(await mailauth([(await deliveredBy(port, hop)()).bytes], home.dns)).toEqual([[true]]);

  await relay.reload({ ...home.settings, unknownDomain: "reject" } as library.Settings);
  expect(await submit(port, letter("eve@other.test"))).toMatch(/^550 /);
});
