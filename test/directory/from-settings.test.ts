import { rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { parseSettings } from "../../src/config/load.js";
import { loadSnapshot } from "../../src/directory/from-settings.js";
import { hashPassword } from "../../src/directory/passwords.js";
import { LiveSnapshot } from "../../src/relay/live-snapshot.js";
import { relayHome } from "../support/relay.js";

const SECRET = "0123456789abcdefghij";

function snapshotOf(home: ReturnType<typeof relayHome>) {
  return loadSnapshot(parseSettings(home.settings, home.folder));
}

test("finds the domain that signs for a name, and none for a stranger's", async () => {
  const domains = { "example.com": { selectors: ["s1"], subdomains: true, onSignError: "pass" } };
  const { directory } = await snapshotOf(relayHome(9, { domains }));
  const domain = await directory.domain("news.example.com");
  expect(domain).toMatchObject({ name: "example.com", onSignError: "pass" });
  expect(domain?.signing()).toMatchObject({ kind: "sign", signers: [{ selector: "s1" }] });
  for (const name of ["notexample.com", "com", ""]) {
    expect(await directory.domain(name)).toBeUndefined();
  }
});

test("finds users by name and tokens by secret, and never one as the other", async () => {
  const home = relayHome(9, {
    limits: { recipientsPerHour: 50 },
    access: { users: { ann: { password: await hashPassword("pw"), recipientsPerHour: 7 } } },
    admin: {
      address: "127.0.0.1:0",
      tokens: { billing: { token: SECRET, role: "submit", domains: ["example.com"] } },
    },
  });
  const { directory } = await snapshotOf(home);
  expect((await directory.user("ann"))?.rights).toEqual({
    user: "ann",
    quota: { account: "user ann", recipientsPerHour: 7 },
  });
  expect(await directory.token(SECRET)).toEqual({
    name: "billing",
    role: "submit",
    rights: {
      user: "billing",
      domains: ["example.com"],
      quota: { account: "user billing", recipientsPerHour: 50 },
    },
  });
  expect(await directory.user("billing")).toBeUndefined();
  for (const secret of ["billing", "ann", "", SECRET.slice(1)]) {
    expect(await directory.token(secret)).toBeUndefined();
  }
});

test("a rotation reads only its own domain's keys, and leaves the old snapshot as it was", async () => {
  const domains = { "example.com": { selectors: ["s1"] }, "example.org": { selectors: ["s1"] } };
  const home = relayHome(9, { domains });
  home.addKey("example.org", "s1");
  const before = await snapshotOf(home);
  const live = new LiveSnapshot(before, {} as never);
  rmSync(join(home.folder, "keys"), { recursive: true });
  await live.reloadKeys(new Set(["example.org"]));
  const kinds = ({ directory }: typeof before) =>
    Promise.all(
      Object.keys(domains).map(async (it) => (await directory.domain(it))?.signing().kind),
    );
  expect(await kinds(live.current())).toEqual(["sign", "broken"]);
  expect(await kinds(before)).toEqual(["sign", "sign"]);
});
