import { join } from "node:path";
import Sqlite from "better-sqlite3";
import { expect, test } from "vitest";
import { SecretBox } from "../../../src/keys/secret-box.js";
import { scene, SECRET, selectorOf } from "./scene.js";

const OTHER = "second-secret-0123456789abcdefghij";

test("a wrong secret defers mail with the cause and destroys nothing; a list changes the secret", async () => {
  const { prove, signerOf, home, reload, add, ask, log } = await scene();
  const signer = `example.org/${selectorOf(await prove("example.org"))}`;
  const useSecret = (secret) => (home.configure({ directory: { secret } }), reload());

  await useSecret(OTHER);
  expect(await signerOf("ann@example.org")).toMatch(/^451 4.3.5 .*directory.secret/);
  expect(await signerOf("ann@example.com")).toBe("example.com/s1");
  expect((await ask("GET /api/domains/example.org")).body.fault).toMatch(/directory.secret/);
  expect((await add("new.example.org")).body.reason).toBe("wrong-secret");
  expect((await home.runIn("domain", "reencrypt")).status).toBe(1);

  await useSecret([OTHER, SECRET]);
  expect(await signerOf("ann@example.org")).toBe(signer);
  await expect.poll(() => JSON.stringify(log)).toContain("stored keys encrypted again");
  await useSecret(OTHER);
  expect(await signerOf("ann@example.org")).toBe(signer);
  expect((await home.runIn("domain", "reencrypt")).status).toBe(0);
});

test("a backup has the domains, no usable key, and a note on the secret", async () => {
  const { prove, home } = await scene();
  const record = await prove("example.org");
  const file = join(home.folder, "copy.db");
  expect((await home.runIn("backup", file)).stdout).toMatch(/Keep directory.secret too/);
  const copy = new Sqlite(file, { readonly: true });
  const details = copy.prepare("SELECT details FROM domains").pluck().get() as string;
  const bytes = copy.serialize();
  copy.close();

  const [{ encrypted }] = JSON.parse(details).keys;
  const owner = `dkim example.org ${selectorOf(record)} `;
  const opened: any = await new SecretBox([SECRET]).decrypt(encrypted, owner);
  const { d, p, q } = JSON.parse(opened.bytes.toString());
  const raw = [d, p, q].map((part) => Buffer.from(part, "base64url"));
  const forms = raw.flatMap((part) => [part, part.toString("hex"), part.toString("base64url")]);
  for (const form of [...forms, SECRET, "PRIVATE KEY"]) expect(bytes.includes(form)).toBe(false);
  expect((await new SecretBox([OTHER]).decrypt(encrypted, owner)).kind).toBe("wrong-secret");
  expect((await new SecretBox([SECRET]).decrypt(encrypted, `${owner}acme`)).kind).toBe("damaged");
});
