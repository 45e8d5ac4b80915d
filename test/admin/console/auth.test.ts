import { readdirSync, readFileSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { createConsole } from "../../../src/admin/console/console.js";
import { localPath } from "../../../src/admin/console/page.js";
import { Tokens } from "../../../src/admin/tokens.js";
import { HOUR, systemClock } from "../../../src/base/clock.js";
import { silentLog } from "../../../src/base/log/log.js";
import { fakeClock } from "../../support/fake-clock.js";
import { operator, scene, SUBMIT_TOKEN, TOKEN, visitor } from "./scene.js";

const PUBLIC = [
  "GET /assets/console.css",
  "GET /assets/console.js",
  "GET /assets/icon.svg",
  "GET /login",
];

/** As Hono has them, so that a route added beside the table is walked too. */
function routes() {
  const parts = { clock: systemClock, log: silentLog };
  const tokens = new Tokens({ ...parts, snapshot: () => ({}) as never });
  const { app } = createConsole({ ...parts, tokens, operations: {} as never });
  const names = new Set(app.routes.map(({ method, path }) => `${method} ${path}`));
  // The one middleware, which sets the headers.
  expect(app.routes.filter(({ method }) => method === "ALL")).toHaveLength(1);
  return [...names]
    .filter((name) => name !== "ALL /*")
    .map((name) => name.split(" "))
    .map(([method, path]) => ({ method, path: path.replace(/:\w+|\*/, "example.com") }));
}

describe("every route", () => {
  it("turns away a visitor with no session, but for the login page and its assets", async () => {
    const { url } = await scene();
    const stranger = visitor(url);
    await stranger.ask("/login");
    const open = [];
    for (const { method, path } of routes()) {
      expect(["GET", "POST"]).toContain(method);
      const headers = { authorization: `Bearer ${TOKEN}` };
      const answer = await (method === "GET"
        ? stranger.ask(path, { headers })
        : stranger.post(path));
      const turnedAway = answer.to?.startsWith("/login") || answer.status === 403;
      if (!turnedAway) open.push(`${method} ${path}`);
      expect(answer.headers.get("content-security-policy")).toMatch(/^default-src 'none'; /);
      expect(answer.headers.get("cache-control")).toBe("no-store");
      expect(answer.text).not.toContain("relay.example.com");
    }
    expect(open).toEqual(PUBLIC);
  });

  it("refuses a POST whose CSRF token is missing, wrong, another's or from another site", async () => {
    const { url, send } = await scene();
    const id = await send("Kept", "later@example.net");
    const [ann, bob] = [await operator(url), await operator(url)];
    const posts = routes().filter(({ method }) => method === "POST");
    expect(posts.map(({ path }) => path)).toEqual(expect.arrayContaining(["/login", "/logout"]));
    const fields = { id, token: TOKEN, askedAt: "1", address: "new@example.net" };
    for (const { path } of posts) {
      const answers = [
        await ann.ask(path, { method: "POST", body: new URLSearchParams(fields) }),
        await ann.ask(path, { method: "POST", body: "no form" }),
        await ann.post(path, { ...fields, csrf: "é".repeat(43) }),
        await ann.post(path, { ...fields, csrf: bob.csrf }),
        await ann.post(path, fields, { "sec-fetch-site": "same-site" }),
      ];
      expect(
        answers.map(({ status }) => status),
        path,
      ).toEqual([403, 403, 403, 403, 403]);
    }
    expect(await ann.read(`/messages/${id}`)).toContain("Queued later@example.net");
    expect(await ann.read("/suppression")).toContain("No address is suppressed");
  });

  it("changes nothing on a GET", async () => {
    const { url, send, log } = await scene();
    const id = await send("Kept", "later@example.net");
    const ann = await operator(url);
    const query = new URLSearchParams({ id, csrf: ann.csrf, askedAt: "1", address: "a@b.test" });
    for (const { path } of routes()) await ann.ask(`${path}?${query.toString()}`);
    expect(await ann.read(`/messages/${id}`)).toContain("Queued later@example.net");
    expect(JSON.stringify(log)).not.toMatch(/queue changed|suppressions added|reload requested/);
  });

  it("is rendered with nothing that switches escaping off", () => {
    const folder = new URL("../../../src/admin/console/", import.meta.url);
    const files = readdirSync(folder, { recursive: true, encoding: "utf8" });
    for (const file of files.filter((name) => /\.[jt]s$/.test(name))) {
      const source = readFileSync(new URL(file, folder), "utf8");
      expect(source, file).not.toMatch(/\braw\(|isEscaped|innerHTML|\s[\w-]+=\$\{/);
    }
  });
});

describe("logging in", () => {
  it("takes only an admin token, and gives a new cookie that holds nothing of it", async () => {
    const { url } = await scene();
    const ann = visitor(url);
    expect((await ann.logIn("wrong")).text).toContain("That token is not one of this relay");
    expect((await ann.logIn(SUBMIT_TOKEN)).text).toContain("That token may only submit mail");
    const before = ann.cookie;
    const { headers } = await ann.logIn(` ${TOKEN}\n`);
    expect(headers.get("set-cookie")).toMatch(
      /^sealpost\d+=[\w-]{32}; Max-Age=43200; Path=\/; HttpOnly; SameSite=Lax$/,
    );
    expect((await ann.ask("/")).status).toBe(200);
    expect((await ann.ask("/", { headers: { cookie: before } })).to).toBe("/login");
  });

  it("marks the cookie Secure behind a proxy that ends TLS", async () => {
    const ann = visitor((await scene()).url);
    await ann.ask("/login");
    const answer = await ann.post("/login", { token: TOKEN }, { origin: "https://relay.example" });
    expect(answer.headers.get("set-cookie")).toContain("; Secure");
  });

  it("makes one who guesses wait", async () => {
    const ann = visitor((await scene({ clock: fakeClock() })).url);
    for (let guess = 0; guess < 10; guess++) await ann.logIn(`guess ${guess}`);
    expect(await ann.logIn()).toMatchObject({ status: 429, text: expect.stringContaining("1s") });
  });

  it("says how to make a token where there is none", async () => {
    const { url } = await scene({ settings: { admin: "127.0.0.1:0" } });
    expect(await visitor(url).read("/login")).toContain("role: admin");
  });

  it("goes on to the page that was wanted, and never to another site", async () => {
    const ann = visitor((await scene()).url);
    const { to } = await ann.ask("/queue?state=held");
    expect((await ann.ask(to!)).markup).toContain('name="next" value="/queue?state=held"');
    const answer = await ann.post("/login", { token: TOKEN, next: "/queue?state=held" });
    expect(answer.to).toBe("/queue?state=held");
    for (const next of ["//a.test", "/\\a.test", "/\t/a.test", "https://a.test", "/\r\nA: b", ""]) {
      expect(localPath(next)).toBe("/");
    }
  });

  it("takes a ticket once, within an hour, and not on a GET", async () => {
    const clock = fakeClock();
    const { url, relay } = await scene({ clock });
    const use = async (path: string) => {
      const browser = visitor(url);
      await browser.ask(path);
      expect((await browser.ask("/")).to).toBe("/login");
      return (await browser.post("/login", { ticket: path.split("=")[1] })).status;
    };
    const [first, second] = [await relay.loginPath!(TOKEN), await relay.loginPath!(TOKEN)];
    expect(first).not.toContain(TOKEN);
    expect([await use(first), await use(first)]).toEqual([303, 403]);
    await clock.advance(HOUR);
    expect(await use(second)).toBe(403);
    expect(await relay.loginPath!(SUBMIT_TOKEN)).toBeUndefined();
  });
});

describe("a session", () => {
  it("ends after twelve hours", async () => {
    const clock = fakeClock();
    const ann = await operator((await scene({ clock })).url);
    await clock.advance(12 * HOUR - 1);
    expect((await ann.ask("/verify")).status).toBe(200);
    await clock.advance(1);
    expect((await ann.ask("/verify")).status).toBe(303);
  });

  it("outlasts a reload, but not its token", async () => {
    const { url, home, reload } = await scene();
    const ann = await operator(url);
    await reload();
    expect((await ann.ask("/")).status).toBe(200);
    home.settings.admin.tokens.ops.token = `${TOKEN}-2`;
    await reload();
    expect(await ann.press("/reload")).toContain("Your session has ended, so nothing was changed");
  });

  it("ends in the relay, and not only in the browser, on logging out", async () => {
    const ann = await operator((await scene()).url);
    const { cookie } = ann;
    await ann.post("/logout");
    expect((await ann.ask("/", { headers: { cookie } })).to).toBe("/login");
  });
});
