import { rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { parseSettings } from "../../src/config/load.js";
import { keyringFor, reloadDomains } from "../../src/keys/from-settings.js";
import { ed25519Key } from "../support/keys.js";
import { NEW, switchKeys, useTestBed } from "./rotation/bed.js";

const testBed = useTestBed();

async function twoDomains(more = {}) {
  const domains = { "example.com": { selectors: ["e1"] }, "example.org": { selectors: ["e1"] } };
  const bed = await testBed({}, { domains, ...more });
  bed.home.addKey("example.org", "e1", ed25519Key("org").key);
  return bed;
}

test("a rotation reloads its own domain, and does not read the keys of another", async () => {
  const bed = await twoDomains();
  const relay = await bed.start();
  // If this file were read again, example.org would stop signing.
  rmSync(join(bed.home.folder, "keys/example.org/e1.pem"));
  await switchKeys(bed, relay);
  expect(relay.signs()).toBe(NEW);
  expect(relay.signs("example.org")).toBe("e1");
  expect(new Set(relay.reloads.flat())).toEqual(new Set(["example.com"]));

  const reloads = relay.reloads.length;
  await bed.pass();
  expect(relay.reloads).toHaveLength(reloads);
});

test("a stream's key that appears in one domain clears the fault in all of them", async () => {
  const bed = await twoDomains({
    streams: { news: { match: { network: "192.0.2.0/24" }, selectors: ["news"] } },
  });
  const settings = parseSettings(bed.home.settings, bed.home.folder);
  const [stream] = settings.streams;
  const before = await keyringFor(settings);
  bed.home.addKey("example.com", "news", ed25519Key("news").key);
  const after = await reloadDomains(before, settings, new Set(["example.com", "gone.example"]));

  expect(after.faults).toEqual([]);
  expect(after.signingFor("example.com", stream).signers).toMatchObject([{ selector: "news" }]);
  expect(after.signingFor("example.org", stream).signers).toMatchObject([{ selector: "e1" }]);
  // Mail that is being signed with the old keyring sees no change.
  expect(before.signingFor("example.org", stream).kind).toBe("broken");
});
