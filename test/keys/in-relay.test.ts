import { createPublicKey } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { rsaKey } from "../support/keys.js";
import { freePort } from "../support/ports.js";
import { letter, relayHome, relayIn, submit } from "../support/relay.js";

const publicPem = createPublicKey(rsaKey().key).export({ type: "spki", format: "pem" });

test("a bad key answers 451 for its domain alone, until a reload finds it mended", async () => {
  const home = relayHome(await freePort(), { domains: { "example.com": {}, "example.org": {} } });
  home.addKey("example.org", "s1");
  writeFileSync(join(home.folder, "keys/example.org/s1.pem"), publicPem);
  const { port, log, reload } = await relayIn(home);
  expect(JSON.stringify(log)).toContain("s1.pem holds a public key");
  expect(await submit(port, letter("ann@example.org"))).toMatch(/^451 /);
  expect(await submit(port, letter("ann@example.com"))).toMatch(/^250 /);
  home.addKey("example.org", "s1");
  await reload();
  expect(await submit(port, letter("ann@example.org"))).toMatch(/^250 /);
});

test("the relay does not start where its only key is bad", async () => {
  const home = relayHome(await freePort());
  writeFileSync(join(home.folder, "keys/example.com/s1.pem"), publicPem);
  await expect(relayIn(home)).rejects.toThrow(/No key can be loaded.*s1\.pem holds a public key/s);
});
