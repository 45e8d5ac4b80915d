import { createPrivateKey, createPublicKey, generateKeyPairSync } from "node:crypto";
import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { writePrivateFile } from "../../src/base/private-file.js";
import { Problem } from "../../src/base/problem.js";
import { parsePrivateKey, readPrivateKey } from "../../src/keys/key-file.js";
import { run } from "../support/command.js";
import { ed25519Key, rsaKey } from "../support/keys.js";
import { missingProgram } from "../support/presence.js";
import { scratchFolder } from "../support/scratch.js";
import { certificateFor, encryptedForms, PASSPHRASE, plainForms, xmlOf } from "./saved-forms.js";

const { key, pem, record } = rsaKey();
const parse = (content, passphrase?: string) =>
  parsePrivateKey(Buffer.from(content), { source: "s1.pem", passphrase });

describe("a key as people save it", () => {
  test.each(Object.entries(plainForms(key)))("is the same key: %s", async (_, content) => {
    expect((await parse(content)).equals(key)).toBe(true);
  });

  test.each(Object.entries(encryptedForms(key)))(
    "opens only with its passphrase: %s",
    async (_, content) => {
      expect((await parse(content, PASSPHRASE)).equals(key)).toBe(true);
      await expect(parse(content)).rejects.toThrow("s1.pem is encrypted, and needs its passphrase");
      await expect(parse(content, "wrong")).rejects.toThrow(
        "s1.pem does not open with the passphrase",
      );
    },
  );

  test.skipIf(missingProgram("openssl"))("may have three primes", async () => {
    const { bytes } = await run("openssl", ["genrsa", "-primes", "3", "1024"]);
    expect((await parse(bytes)).equals(createPrivateKey(bytes))).toBe(true);
  });

  test("may be an Ed25519 seed, alone or with its public key", async () => {
    const ed = ed25519Key();
    const { d, x } = ed.key.export({ format: "jwk" });
    const [seed, point] = [d, x].map((part) => Buffer.from(part!, "base64url"));
    const pair = Buffer.concat([seed, point]).toString("base64");
    const der = ed.key.export({ type: "pkcs8", format: "der" });
    for (const content of [`${seed.toString("base64")}\n`, pair, ed.pem, der]) {
      expect((await parse(content)).equals(ed.key)).toBe(true);
    }
  });

  test.skipIf(missingProgram("openssl")).each([[[]], [["-legacy"]], [["-keypbe", "NONE"]]])(
    "may be a .pfx from openssl %j, with a passphrase that is not ASCII",
    async (flags) => {
      const cwd = scratchFolder();
      writeFileSync(join(cwd, "in.pem"), pem + certificateFor(key).pem);
      const args = ["pkcs12", "-export", "-in", "in.pem", "-passout", "pass:Grüße", ...flags];
      const { bytes } = await run("openssl", args, { cwd });
      expect((await parse(bytes, "Grüße")).equals(key)).toBe(true);
    },
  );
});

test.skipIf(missingProgram("openssl")).each([
  ["PBE-SHA1-RC2-40", "40-bit RC2"],
  ["PBE-SHA1-RC4-128", "128-bit RC4"],
  ["DES-CBC", "DES"],
])(
  "names the cipher of a .pfx under %s, and does not blame the passphrase",
  async (cipher, name) => {
    const cwd = scratchFolder();
    writeFileSync(join(cwd, "in.pem"), pem);
    const args = [
      "pkcs12",
      "-export",
      "-legacy",
      "-nocerts",
      "-inkey",
      "in.pem",
      "-passout",
      "pass:x",
    ];
    const { bytes } = await run("openssl", [...args, "-keypbe", cipher], { cwd });
    await expect(parse(bytes, "x")).rejects.toThrow(`encrypted with ${name}, a cipher too old`);
  },
);

describe("a file that cannot sign", () => {
  const publicKey = createPublicKey(key);
  const certificate = certificateFor(key);
  const bare = pem.replace(/-----.*\n/g, "");
  const ec = generateKeyPairSync("ec", { namedCurve: "P-256" }).privateKey;
  const numbers = key.export({ format: "jwk" });
  const spoiled = createPrivateKey({ key: { ...numbers, dp: numbers.dq }, format: "jwk" }).export({
    type: "pkcs8",
    format: "pem",
    cipher: "aes-128-cbc",
    passphrase: "",
  });

  test.each([
    ["a public key", publicKey.export({ type: "spki", format: "pem" }), "holds a public key"],
    [
      "a public key in DER",
      publicKey.export({ type: "pkcs1", format: "der" }),
      "holds a public key",
    ],
    ["a record's p=", record.split("p=")[1], "holds a public key"],
    ["public XML", xmlOf(key, "Modulus Exponent"), "holds a public key"],
    ["a DNS record", `s1._domainkey IN TXT "${record}"`, "holds a DNS record"],
    ["a certificate", certificate.pem, "holds a certificate"],
    ["a .pfx with no key", certificate.pfx("x", "3des", false), "holds a certificate"],
    ["half a PEM", pem.slice(0, 800), "holds a key that is cut short"],
    [
      "a PEM that lost a line",
      pem.split("\n").toSpliced(9, 1).join("\n"),
      "holds a key that is cut short",
    ],
    [
      "a changed character",
      pem.slice(0, 200) + (pem[200] === "A" ? "B" : "A") + pem.slice(201),
      "holds a key that is cut short or damaged",
    ],
    ["a wrong number, encrypted", spoiled, "holds a key that is cut short or damaged"],
    ["32 bytes of a longer key", bare.slice(0, 43), "holds a key that is cut short"],
    ["half the XML", xmlOf(key).slice(0, 900), "holds a key that is cut short"],
    ["two keys", pem + ed25519Key().pem, "holds more than one private key"],
    ["an elliptic-curve key", ec.export({ type: "sec1", format: "pem" }), "holds a key of type EC"],
    ["an SSH key", pem.replaceAll("PRIVATE", "OPENSSH PRIVATE"), "holds an SSH key"],
    ["nothing", "\r\n", "is empty"],
    ["prose", "Ask Ann for the key.", "holds no private key"],
    ["a disk image", Buffer.alloc(2 ** 20 + 1), "is over 1 MiB"],
  ])("is named with its cause: %s", async (_, content, cause) => {
    const error = await parse(content).catch((thrown) => thrown);
    expect(error).toBeInstanceOf(Problem);
    expect(error.message).toContain(`s1.pem ${cause}`);
  });

  test("is named where it cannot be read", async () => {
    const folder = scratchFolder();
    const file = join(folder, "s1.pem");
    await expect(readPrivateKey(file)).rejects.toThrow(`${file}: it does not exist`);
    await expect(readPrivateKey(folder)).rejects.toThrow(`${folder}: it is a folder`);
  });
});

describe("a private file", () => {
  test.skipIf(process.platform === "win32")(
    "is for its owner alone, as are its new folders",
    async () => {
      const folder = join(scratchFolder(), "keys", "example.com");
      await writePrivateFile(join(folder, "s1.pem"), "secret");
      expect(statSync(join(folder, "s1.pem")).mode & 0o777).toBe(0o600);
      expect(statSync(folder).mode & 0o777).toBe(0o700);
    },
  );

  test("is written by one of two that race, and replaced only on request", async () => {
    const folder = scratchFolder();
    const file = join(folder, "s1.pem");
    const texts = ["one", "two"];
    const results = await Promise.allSettled(texts.map((text) => writePrivateFile(file, text)));
    const written = texts.filter((_, index) => results[index].status === "fulfilled");
    expect(written).toEqual([readFileSync(file, "utf8")]);
    await writePrivateFile(file, "three", { replace: true });
    expect(readFileSync(file, "utf8")).toBe("three");
    expect(readdirSync(folder)).toEqual(["s1.pem"]);
  });
});
