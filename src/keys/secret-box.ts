// Encrypts what the store must not hold in the clear, under `directory.secret`. A value is written
// as `ID.DATA`: the id of its secret, then the nonce, the AES-256-GCM ciphertext and the tag. The
// id lets us tell a wrong secret from a damaged value, and find what is still under an old secret.
import { createCipheriv, createDecipheriv, randomBytes, scrypt } from "node:crypto";

const CIPHER = "aes-256-gcm";
const [KEY_SIZE, ID_SIZE, NONCE_SIZE, TAG_SIZE] = [32, 6, 12, 16];

/** Stored values depend on this and on scrypt's cost, so neither may ever change. */
const SALT = "sealpost directory secret 1";
const COST = { N: 16_384, r: 8, p: 1 };

interface DerivedKey {
  readonly id: string;
  readonly key: Buffer;
}

export type Decrypted =
  | { readonly kind: "decrypted"; readonly bytes: Buffer }
  | { readonly kind: "wrong-secret" | "damaged" };

export class SecretBox {
  readonly #secrets: readonly string[];
  #derived: Promise<DerivedKey[]> | undefined;

  /** The first secret encrypts, and any of them decrypts. */
  constructor(secrets: readonly string[]) {
    this.#secrets = secrets;
  }

  /** The id of each secret, in order. */
  async ids(): Promise<string[]> {
    return (await this.#keys()).map(({ id }) => id);
  }

  /** `owner` is needed again to decrypt, so a value that is copied to another row is of no use. */
  async encrypt(bytes: Buffer, owner: string): Promise<string> {
    const [first] = await this.#keys();
    if (!first) throw new TypeError("There is no secret to encrypt with.");
    const nonce = randomBytes(NONCE_SIZE);
    const cipher = createCipheriv(CIPHER, first.key, nonce).setAAD(Buffer.from(owner));
    const data = Buffer.concat([nonce, cipher.update(bytes), cipher.final(), cipher.getAuthTag()]);
    return `${first.id}.${data.toString("base64url")}`;
  }

  async decrypt(value: string, owner: string): Promise<Decrypted> {
    const [id, encoded = ""] = value.split(".");
    const found = (await this.#keys()).find((one) => one.id === id);
    if (!found) return { kind: "wrong-secret" };
    const data = Buffer.from(encoded, "base64url");
    try {
      const nonce = data.subarray(0, NONCE_SIZE);
      const decipher = createDecipheriv(CIPHER, found.key, nonce, { authTagLength: TAG_SIZE });
      decipher.setAAD(Buffer.from(owner)).setAuthTag(data.subarray(-TAG_SIZE));
      const body = decipher.update(data.subarray(NONCE_SIZE, -TAG_SIZE));
      return { kind: "decrypted", bytes: Buffer.concat([body, decipher.final()]) };
    } catch {
      return { kind: "damaged" };
    }
  }

  #keys(): Promise<DerivedKey[]> {
    return (this.#derived ??= Promise.all(this.#secrets.map(derive)));
  }
}

/** scrypt makes each guess costly for someone who has a dump, in case the secret is a weak one. */
function derive(secret: string): Promise<DerivedKey> {
  return new Promise((resolve, reject) => {
    scrypt(secret, SALT, KEY_SIZE + ID_SIZE, COST, (error, bytes) => {
      if (error) reject(error);
      else resolve({ key: bytes.subarray(0, KEY_SIZE), id: bytes.toString("hex", KEY_SIZE) });
    });
  });
}
