import { describe, expect, it } from "vitest";
import { adminSchema } from "../../../src/config/admin.js";
import { missingBrowser, openPage } from "../../support/browser.js";
import { CLIENT, openIdProvider } from "../../support/openid-provider.js";
import { freePort } from "../../support/ports.js";
import { missingPostgres, usePostgres } from "../../support/postgres.js";
import { relayHome, relayIn } from "../../support/relay.js";
import { visitor } from "./scene.js";

const ROLES = {
  admin: { groups: ["mail-admins"] },
  viewer: { groups: ["mail-admins"], roles: ["HelpDesk"], emails: ["cy@example.com"] },
};

async function consoleWithProvider(settings = {}) {
  const address = `127.0.0.1:${await freePort()}`;
  const url = `http://${address}`;
  const provider = await openIdProvider(url);
  const oidc = { issuer: provider.issuer, ...CLIENT, url, ...structuredClone(ROLES) };
  const home = relayHome(9, { admin: { address, oidc }, ...settings });
  const running = await relayIn(home);

  /** Goes to the provider and back, as far as the callback's path. */
  async function begin(person: string) {
    provider.person = person;
    const browser = visitor(url);
    let { to } = await browser.ask("/login/oidc?next=/suppression");
    const cookies = new Map();
    while (!to.startsWith(url)) {
      const headers = { cookie: [...cookies].map((pair) => pair.join("=")).join("; ") };
      const response = await fetch(new URL(to, provider.issuer), { headers, redirect: "manual" });
      for (const line of response.headers.getSetCookie()) cookies.set(...line.split(/[=;]/));
      to = response.headers.get("location");
    }
    return { cookie: browser.cookie, callback: to.slice(url.length) };
  }

  async function logIn(person: string, returnTo = url) {
    const { cookie, callback } = await begin(person);
    const browser = visitor(returnTo);
    const answer = await browser.ask(callback, { headers: { cookie } });
    browser.cookie = answer.headers.getSetCookie().at(-1).split(";")[0];
    return { ...answer, browser };
  }
  return { ...running, url, home, oidc, provider, begin, logIn };
}

describe("login by OpenID Connect", () => {
  it.skipIf(missingBrowser())(
    "takes Chromium to the provider, and back to the page that it wanted",
    async () => {
      const { url } = await consoleWithProvider();
      const page = await openPage();
      await page.goto(`${url}/audit`);
      await page.getByRole("link", { name: "Log in with your work account" }).click();
      await page.getByRole("heading", { name: "ann@example.com" }).waitFor();
      expect(page.url()).toBe(`${url}/audit`);
    },
    60_000,
  );

  it("gives a role by group, by application role or by verified address", async () => {
    const { logIn } = await consoleWithProvider();
    const names = {
      ann: "ann@example.comLog out",
      bob: "bob@example.com (viewer)",
      cy: "Cy@Example.com (viewer)",
    };
    for (const [person, name] of Object.entries(names)) {
      const { to, browser } = await logIn(person);
      expect(to).toBe("/suppression");
      expect(await browser.read(to)).toContain(name);
    }
  });

  it("refuses a user in no group, an unverified address, and each kind of wrong token", async () => {
    const { logIn, provider } = await consoleWithProvider();
    const expectRefusal = async (person: string, cause: RegExp) => {
      const { status, text, browser } = await logIn(person);
      expect([status, text]).toEqual([403, expect.stringMatching(cause)]);
      expect((await browser.ask("/")).to).toBe("/login");
    };
    await expectRefusal("dee", /dee@example.com has no role/);
    await expectRefusal("unverified", /unverified has no role/);
    const wrongTokens = [
      [{ aud: "another-application" }, /audience/],
      [{ exp: Math.floor(Date.now() / 1000) - 3600 }, /expiration/],
      [{ iss: "https://other.example" }, /issuer/],
      [{ nonce: "another" }, /nonce/],
    ];
    for (const [overrides, cause] of wrongTokens) {
      provider.overrides = overrides;
      await expectRefusal("ann", cause);
    }
    provider.overrides = { _claim_names: { groups: "src1" } };
    await expectRefusal("dee", /left your groups out/);
    // Signing again is not what fails: a role in the ID token alone, where Entra ID puts it, works.
    provider.overrides = { roles: ["HelpDesk"] };
    expect((await logIn("dee")).status).toBe(303);
    provider.signsWithAnotherKey = true;
    await expectRefusal("dee", /signature/);
  });

  it("takes a code once, and only from the browser that began the login", async () => {
    const { url, begin } = await consoleWithProvider();
    const [mine, other] = [await begin("ann"), await begin("ann")];
    const statuses = [];
    for (const cookie of ["", other.cookie, mine.cookie, mine.cookie]) {
      statuses.push((await visitor(url).ask(mine.callback, { headers: { cookie } })).status);
    }
    expect(statuses).toEqual([403, 403, 303, 403]);
  });

  it("follows a reload, and says when the secret is wrong or the provider is down", async () => {
    const { url, logIn, oidc, reload, provider } = await consoleWithProvider();
    const { browser } = await logIn("ann");
    oidc.admin.groups = [];
    await reload();
    expect(await browser.read("/audit")).toContain("ann@example.com (viewer)");
    oidc.clientSecret = "another-secret";
    await reload();
    expect((await browser.ask("/")).to).toBe("/login");
    expect((await logIn("ann")).text).toMatch(/clientSecret|invalid_client/);
    provider.stop();
    await reload();
    expect((await visitor(url).ask("/login/oidc")).status).toBe(503);
  });

  describe.skipIf(missingPostgres())("with two relays on PostgreSQL", () => {
    const postgres = usePostgres();

    it("begins on one, ends on the other, and holds on both until the logout", async () => {
      const queue = { url: (await postgres().newLocation()).url };
      const { url, oidc, logIn } = await consoleWithProvider({ queue });
      const { relay } = await relayIn(
        relayHome(9, { queue, admin: { address: "127.0.0.1:0", oidc } }),
      );
      const { browser: second } = await logIn("ann", `http://127.0.0.1:${relay.adminAddress.port}`);
      await second.ask("/suppression");
      // Behind a load balancer both relays have one port, and so one name for the cookie.
      const first = visitor(url);
      first.cookie = second.cookie.replace(/\d+/, new URL(url).port);
      first.csrf = second.csrf;
      expect((await first.post("/suppression/add", { address: "gone@example.net" })).status).toBe(
        303,
      );
      expect(await second.read("/verify")).toContain("gone@example.net");
      expect(await first.read("/verify")).not.toContain("gone@example.net");
      expect(await second.read("/audit")).toContain("address: gone@example.net");
      await second.post("/logout");
      expect((await first.ask("/")).to).toBe("/login");
    });
  });

  it.each([
    [{ issuer: "http://login.example.com" }, "https://"],
    [{ issuer: "https://login.microsoftonline.com/common/v2.0" }, "your own directory"],
    [{ url: "https://example.com/sealpost" }, "no path"],
    [{ admin: {}, viewer: {} }, "lets nobody in"],
  ])("refuses the settings %j", (change, cause) => {
    const oidc = {
      issuer: "https://id.example",
      url: "https://relay.example",
      ...CLIENT,
      ...ROLES,
      ...change,
    };
    expect(adminSchema.safeParse({ address: "127.0.0.1:0", oidc }).error.message).toContain(cause);
  });
});
