// Two relays share a queue on PostgreSQL, behind a proxy that terminates TLS and sends each request
// to the other relay than the last. So no step can rely on what one relay has in its memory.
import { once } from "node:events";
import { request, type RequestListener } from "node:http";
import { createServer, request as requestByTls } from "node:https";
import type { Browser } from "playwright-core";
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest";
import { formatRecords } from "../../src/dns/record-formats.js";
import { TOKEN } from "../admin/console/scene.js";
import { missingBind, startBind } from "../support/bind.js";
import { launchBrowser, missingBrowser } from "../support/browser.js";
import { certificateAuthority } from "../support/certificates.js";
import { freePort } from "../support/ports.js";
import { missingPostgres, usePostgres } from "../support/postgres.js";
import { deliveredBy, letter, relayHome, relayIn, submit } from "../support/relay.js";
import { scriptedServer } from "../support/scripted-server.js";

const RECORD = "s1._domainkey.example.com";
const NEWS = "news@example.com";

const authority = certificateAuthority();

/** Serves HTTPS on loopback until the test ends, and gives its origin. */
async function serveHttps(listener: RequestListener) {
  const { cert, key } = authority.issue(["127.0.0.1"]);
  const server = createServer({ cert, key }, listener).listen(0, "127.0.0.1");
  await once(server, "listening");
  onTestFinished(() => server.close().closeAllConnections());
  return `https://127.0.0.1:${server.address().port}`;
}

/** `log` has each request that took a turn, with the relay that answered it. */
async function alternatingProxy(ports: number[]) {
  const log = [];
  const url = await serveHttps((incoming, outgoing) => {
    const { method, url: path } = incoming;
    // The browser fetches these whenever it likes, so they must not decide whose turn is next.
    const isBackground = /^\/(assets|favicon)/.test(path) || "x-refresh" in incoming.headers;
    const entry = { line: `${method} ${path.split("?")[0]}`, relay: log.length % ports.length };
    if (!isBackground) log.push(entry);
    const headers = { ...incoming.headers, "x-forwarded-proto": "https" };
    const target = { host: "127.0.0.1", port: ports[entry.relay], agent: false };
    const forwarded = request({ ...target, method, path, headers }, (answer) => {
      Object.assign(entry, { status: answer.statusCode, headers: answer.headers });
      answer.pipe(outgoing.writeHead(answer.statusCode, answer.headers));
    });
    incoming.pipe(forwarded).on("error", () => outgoing.destroy());
  });
  return { url, log, last: (line: string) => log.findLast((entry) => entry.line === line) };
}

/** Posts as a mail provider does (RFC 8058 §3.2), and checks the certificate. Gives the status. */
async function oneClick(link: string) {
  const headers = { "content-type": "application/x-www-form-urlencoded" };
  const post = requestByTls(link, { method: "POST", headers, ca: authority.cert, agent: false });
  const [answer] = await once(post.end("List-Unsubscribe=One-Click"), "response");
  return answer.resume().statusCode;
}

describe.skipIf(missingPostgres() || missingBrowser())("two relays behind a TLS proxy", () => {
  const postgres = usePostgres();
  let browser: Browser;
  beforeAll(async () => void (browser = await launchBrowser()));
  afterAll(() => browser?.close());

  /** Starts both relays, and gives a browser that has logged in through the proxy. */
  async function twoRelays(settingsOf = (_index: number) => ({})) {
    const hop = await scriptedServer({
      script: {
        RCPT: ({ address }) => (address.startsWith("later") ? "452 4.2.2 Full" : undefined),
      },
    });
    const queue = { url: (await postgres().emptyLocation()).url, retry: ["1h"] };
    const admin = { address: "127.0.0.1:0", tokens: { ops: { role: "admin", token: TOKEN } } };
    const relays = [];
    for (const index of [0, 1]) {
      const home = relayHome(hop.port, { queue, admin, ...settingsOf(index) });
      relays.push({ home, ...(await relayIn(home)) });
    }
    const proxy = await alternatingProxy(relays.map(({ relay }) => relay.adminAddress.port));

    const page = await browser.newPage({ baseURL: proxy.url, ignoreHTTPSErrors: true });
    onTestFinished(() => page.close());
    const words = async () => (await page.locator("main").innerText()).replace(/\s+/g, " ");
    const read = async (path: string) => (await page.goto(path), words());
    const press = async (name: string) => {
      const button = page.getByRole("button", { name }).first();
      await Promise.all([page.waitForEvent("load"), button.click()]);
      return words();
    };
    await page.goto("/queue");
    await page.getByLabel("Admin token").fill(TOKEN);
    await press("Log in");
    return { hop, relays, proxy, page, read, press };
  }

  it("logs in with a Secure cookie, refuses another origin's form, and logs out of both", async () => {
    const { proxy, page, read, press } = await twoRelays();
    expect(page.url()).toBe(`${proxy.url}/queue`);
    expect(proxy.last("POST /login").relay).not.toBe(proxy.last("GET /login").relay);
    const [cookie] = await page.context().cookies();

    // Another port is the same site, so the browser sends the cookie. The CSRF token is right too.
    const csrf = await page.locator("[name=csrf]").first().inputValue();
    const elsewhere = await serveHttps((_, response) =>
      response.setHeader("content-type", "text/html").end(
        `<main><form method="post" action="${proxy.url}/suppression/add">
          <input name="csrf" value="${csrf}"><input name="address" value="bob@example.net">
          <button>Send</button></form></main>`,
      ),
    );
    await read(elsewhere);
    expect(await press("Send")).toContain("came from another site");
    expect(await read("/suppression")).not.toContain("bob@example.net");

    await press("Log out");
    expect(await page.context().cookies()).not.toContainEqual(
      expect.objectContaining({ value: cookie.value }),
    );
    // The old cookie is tried on each relay. A redirect takes two turns, so /login takes a third.
    const refusedBy = [];
    for (const _ of [0, 1]) {
      await page.context().addCookies([cookie]);
      expect(await read("/audit")).toContain("Log in to the console");
      refusedBy.push(proxy.last("GET /audit").relay);
      await read("/login");
    }
    expect(new Set(refusedBy)).toEqual(new Set([0, 1]));

    const sent = (name: string) => proxy.log.flatMap(({ headers }) => headers[name] ?? []);
    expect(sent("set-cookie").length).toBeGreaterThan(2);
    for (const line of sent("set-cookie")) expect(line).toContain("; Secure");
    // A redirect that named a scheme or a host would lead around the proxy.
    expect(new Set(sent("location"))).toEqual(
      new Set(["/login?next=%2Fqueue", "/queue", "/login", "/login?next=%2Faudit"]),
    );
  });

  it("deletes what the other relay asked about, and asks again if more has come to match", async () => {
    const { relays, proxy, page, read, press } = await twoRelays();
    const queueFor = async (to: string) =>
      expect(await submit(relays[0].port, letter(), { to: [to] })).toMatch(/^250 /);
    const askToDelete = async (domain: string) => {
      await read(`/queue?to=${domain}`);
      await page.selectOption("[name=scope]", "all");
      return press("Delete");
    };
    for (const to of ["later1@example.net", "later2@example.net", "later3@example.org"]) {
      await queueFor(to);
    }
    await expect.poll(() => read("/queue")).toMatch(/Full 3/);

    expect(await askToDelete("example.net")).toContain("Delete 2 messages?");
    expect(await press("Delete 2 messages")).toContain("Deleted 2 messages");
    expect(proxy.last("POST /queue/delete").relay).not.toBe(proxy.last("GET /queue/delete").relay);

    expect(await askToDelete("example.org")).toContain("Delete 1 message?");
    await queueFor("later4@example.org");
    const again = await press("Delete 1 message");
    expect(again).toContain("Nothing was changed, because the mail that matches");
    expect(again).toMatch(/Delete 2 messages\?.*later3@example.org.*later4@example.org/);
  });

  it("unsubscribes over HTTPS, by one click and by the page", async () => {
    const ports = [await freePort(), await freePort()];
    const links = await alternatingProxy(ports);
    const { hop, relays, read, press } = await twoRelays((index) => ({
      streams: { news: { match: { from: NEWS }, unsubscribe: true } },
      feedback: {
        unsubscribe: { url: `${links.url}/u`, address: `127.0.0.1:${ports[index]}`, name: "Shop" },
      },
    }));
    const linkFor = async (to: string) => {
      const { text } = await deliveredBy(relays[0].port, hop)(letter(NEWS), {
        from: NEWS,
        to: [to],
      });
      return /^List-Unsubscribe:\s+<(https:.*)>/m.exec(text)[1];
    };
    const [bob, cy] = [await linkFor("bob@example.net"), await linkFor("cy@example.net")];

    expect([await oneClick(bob), await oneClick(bob)]).toEqual([200, 200]);
    expect(await read(cy)).toContain("Shop");
    const before = await read("/suppression");
    expect(before).toContain("bob@example.net");
    expect(before).not.toContain("cy@example.net");

    await read(cy);
    expect(await press("Unsubscribe")).toMatch(/unsubscribed/i);
    const [shown, pressed] = links.log.slice(-2);
    expect(pressed.relay).not.toBe(shown.relay);
    expect(links.log.map(({ status }) => status)).toEqual([200, 200, 200, 200, 200]);
    expect(await read("/suppression")).toContain("cy@example.net");

    const to = ["bob@example.net", "cy@example.net", "dee@example.net"];
    expect(await submit(relays[1].port, letter(NEWS), { from: NEWS, to })).toMatch(/^250 /);
    await expect.poll(() => read("/messages?q=dee@example.net")).toContain("Delivered dee@");
    for (const name of ["bob", "cy"]) {
      expect(await read(`/messages?q=${name}@example.net`)).toContain(`Suppressed ${name}@`);
    }
  });

  it.skipIf(missingBind())("shows a record deleted from BIND on both relays' pages", async () => {
    const value = relayHome(9).dns[RECORD];
    const records = [{ name: RECORD, type: "TXT", value }];
    const policies = '@ TXT "v=spf1 ip4:192.0.2.1 -all"\n_dmarc TXT "v=DMARC1; p=reject"';
    const bind = await startBind({
      com: "",
      "example.com": `${policies}\n${formatRecords(records, "bind")}`,
    });
    const { hop, relays, page, read } = await twoRelays(() => ({ dns: bind.settings }));
    // Relays share their counts only once a minute, so each delivers a message of its own.
    for (const { port } of relays) await deliveredBy(port, hop)();
    const tone = async () => (
      await read("/"),
      page.locator(".verdict").evaluate((it) => it.classList[2])
    );
    const badge = async (path = "/domains") =>
      /DKIM s1 (Published|Missing or wrong)/.exec(await read(path))?.[1];
    const onBoth = async (look: () => Promise<string>) => [await look(), await look()];
    const update = async (commands: string) =>
      expect(await bind.nsupdate("example.com", commands)).toMatchObject({ status: 0 });
    await expect.poll(() => onBoth(badge)).toEqual(["Published", "Published"]);
    await expect.poll(() => onBoth(tone)).toEqual(["good", "good"]);

    // Only one relay answers Check DNS, and no page of either may be green after it.
    await update(`update delete ${RECORD} TXT\nsend`);
    expect(await badge("/domains/example.com")).toBe("Missing or wrong");
    expect(await onBoth(tone)).toEqual(["bad", "bad"]);
    expect(await onBoth(badge)).toEqual(["Missing or wrong", "Missing or wrong"]);

    await update(formatRecords(records, "nsupdate"));
    expect(await badge("/domains/example.com")).toBe("Published");
    expect(await onBoth(badge)).toEqual(["Published", "Published"]);
  });
});
