// An action applies to exactly what was shown, and no page is greener than the truth.
import { writeFileSync } from "node:fs";
import type { Browser } from "playwright-core";
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest";
import { asker } from "../../support/admin.js";
import { launchBrowser, missingBrowser } from "../../support/browser.js";
import { freePort } from "../../support/ports.js";
import { relayIn } from "../../support/relay.js";
import { EXTENSIONS, scriptedServer } from "../../support/scripted-server.js";
import { scene, TOKEN } from "./scene.js";

const RECORD = "s1._domainkey.example.com";
const NEWS = "news@example.com";

const addresses = (name: string, count: number) =>
  Array.from({ length: count }, (_, index) => `${name}${index}@example.net`);

/** An upstream that refuses every login. */
async function lockedUpstream() {
  const { port } = await scriptedServer({
    extensions: [...EXTENSIONS, "AUTH PLAIN"],
    script: { AUTH: "535 5.7.8 Bad password" },
  });
  const login = { user: "relay", password: "wrong", allowPlaintextLogin: true };
  return { url: `smtp://127.0.0.1:${port}`, tls: "none", ...login };
}

describe.skipIf(missingBrowser())("the console in Chromium", () => {
  let browser: Browser;
  beforeAll(async () => void (browser = await launchBrowser()), 60_000);
  afterAll(() => browser.close());

  async function visit(relay) {
    const baseURL = `http://127.0.0.1:${relay.adminAddress.port}`;
    const page = await browser.newPage({ baseURL });
    onTestFinished(() => page.close());
    await page.goto(await relay.loginPath(TOKEN), { waitUntil: "commit" });
    await page.waitForURL("/");
    const words = async () => (await page.locator("main").innerText()).replace(/\s+/g, " ");
    const read = async (path: string) => (await page.goto(path), words());
    const leadsOn = async (action: () => Promise<unknown>) => {
      await Promise.all([page.waitForEvent("load"), action()]);
      return words();
    };
    const button = (name: string) => page.getByRole("button", { name }).first();
    return {
      page,
      words,
      read,
      leadsOn,
      button,
      press: (name: string) => leadsOn(() => button(name).click()),
      expectPage: (path: string, text: string | RegExp) =>
        expect.poll(() => read(path)).toMatch(text),
      /** The overview's colour. */
      tone: async () => (
        await read("/"),
        page.locator(".verdict").evaluate((it) => it.classList[2])
      ),
      api: (line: string, json?: object) => asker(baseURL)(line, { token: TOKEN, json }),
    };
  }

  async function world(options?: Parameters<typeof scene>[0]) {
    const running = await scene(options);
    return { ...running, ...(await visit(running.relay)) };
  }

  /** A relay with a green overview: its record is checked, and it has delivered a message. */
  async function green(options?: Parameters<typeof scene>[0]) {
    const it = await world(options);
    await it.read("/domains/example.com");
    await it.send("Hello", "bob@example.net");
    await expect.poll(it.tone).toBe("good");
    return it;
  }

  describe("the queue", () => {
    it("deletes only what was confirmed, though more comes to match while it asks", async () => {
      const { page, send, api, read, press, expectPage } = await world();
      const first = await send("Shown", "later@example.org, later@example.net");
      for (let n = 0; n < 4; n++) await send("Shown", "later@example.org");
      await Promise.all(addresses("later", 20).map((to) => send("Unseen", to)));
      await expectPage("/queue", /Mailbox is full 26/);
      await api("POST /api/queue/hold", { to: "example.org" });
      await read("/queue?state=held");
      await page.selectOption("[name=scope]", "all");
      expect(await press("Delete")).toContain("Delete 5 messages? 5 recipients");
      await api("POST /api/queue/hold", { all: true });
      expect(await press("Delete 5 messages")).toMatch(
        /Deleted 5 messages, for 5 rec.* 21 messages/,
      );
      expect(await read(`/messages/${first}`)).toMatch(
        /Deleted by ops later@example.org.* Held later@example.net/,
      );
    });

    it("asks before holding all, and says when a typed filter is not in force", async () => {
      const { page, send, api, press, expectPage } = await world();
      await send("Two", "later@example.org, later@example.net");
      await expectPage("/queue", /Mailbox is full 2/);
      await page.getByText("Filter", { exact: true }).click();
      await page.locator("input[name=to]:visible").fill("example.org");
      await page.selectOption("[name=scope]", "all");
      expect(await press("Hold")).toMatch(/Hold 1 message\? 2 recipients.*this is the whole queue/);
      expect((await api("GET /api/overview")).body.queue).toMatchObject({ queued: 2, held: 0 });
    });

    it("survives Enter on a box, a double click and Back, and keeps a held reply", async () => {
      const { page, send, read, words, press, button, leadsOn, expectPage } = await world();
      const id = await send("One", "later@example.net");
      await expectPage("/queue", "next in");
      await page.getByRole("checkbox").check();
      await page.keyboard.press("Enter");
      expect(await leadsOn(() => button("Hold").dblclick())).toMatch(
        /Held 1 message.*Held by ops\. Last reply: 452 4\.2\.2 Mailbox is full/,
      );
      expect(await read(`/messages/${id}`)).not.toContain("Retried");
      await press("Delete");
      expect(await leadsOn(() => button("Delete 1").dblclick())).toContain("Deleted 1 message");
      await page.goBack();
      expect(await words()).toContain("Nothing to delete");
    });

    it("filters by a clicked or pasted reply, and by what people type", async () => {
      const { page, hop, send, read, leadsOn, expectPage } = await world();
      hop.script.RCPT = ({ address }) =>
        `452 4.2.2 <${address}> is ${address.split(/\d/)[0]} today`;
      const rare = "abcdefghijklm".split("").map((name) => `${name}1@example.org`);
      await send("Rare", rare.join(", "));
      await send("Common", addresses("full", 3).join(", "));
      await send("Abroad", "full9@xn--bcher-kva.example");
      await expectPage("/queue", /4\.2\.2 … is full today 4 .*Other replies, or none yet 10 /);
      const reply = page.locator(".tally a").first();
      const pasted = encodeURIComponent(await reply.innerText());
      expect(await leadsOn(() => reply.click())).toContain("2 messages");
      expect(await read(`/queue?reason=${pasted}`)).toContain("2 messages");
      expect(await read("/queue?destination=UPSTREAM")).toContain("3 messages");
      expect(await read("/queue?to=*@Example.NET")).toMatch(/1 message .*Common/);
      expect(await read("/queue?to=bücher.example")).toContain("full9@bücher.example (xn--bcher");
      expect(await read("/queue?to=full*@example.net")).toContain("take a whole address");
    });
  });

  describe("the overview", () => {
    it("does not count bounce notices as deliveries", async () => {
      const { hop, send, tone, expectPage } = await world();
      hop.script.message = ({ sender }) =>
        sender ? "550 5.7.26 Spam message rejected" : undefined;
      for (const to of addresses("bob", 9)) await send("Hello", to);
      await expect.poll(() => hop.messages.filter(({ sender }) => !sender)).toHaveLength(9);
      await expectPage("/", /Mail is bouncing .* 0 recipients reached\. 9 bounced/);
      expect(await tone()).toBe("bad");
    });

    it("gives up its green while its table is open and text is selected", async () => {
      const { page, hop, send, relay, words } = await green();
      const refreshed = async () => {
        await page.evaluate(`document.dispatchEvent(new Event("visibilitychange"))`);
        return words();
      };
      const select = () => page.evaluate(`getSelection().selectAllChildren(document.body)`);
      await page.getByText("Show as a table").click();
      await select();
      hop.script.MAIL = "530 5.7.0 Authentication required";
      await send("Hello", "bob@example.net");
      await expect.poll(refreshed).toContain("Some mail is held up");
      expect(await page.locator("details[open]").count()).toBe(1);
      await select();
      await relay.stop();
      await expect.poll(refreshed).toContain("The relay has stopped answering");
      expect(await page.locator(".verdict").isVisible()).toBe(false);
    });

    it("names the first upstream of a failover list when it refuses the login", async () => {
      const { home, reload, send, tone, expectPage } = await green();
      home.configure({ upstream: [await lockedUpstream(), home.settings.upstream] });
      await reload();
      await send("Hello", "bob@example.net");
      await expectPage("/", /2 recipients reached.*Upstream 127.* refuses this relay 535 5\.7\.8/);
      expect(await tone()).toBe("warn");
    });

    it("shows mail that waits on a 535 after a restart, until it is deleted", async () => {
      const { home, relay, reload, send, expectPage } = await green();
      home.configure({ upstream: await lockedUpstream() });
      await reload();
      await send("Hello", "bob@example.net");
      await expectPage("/queue", /535 5\.7\.8/);
      await relay.stop();
      const after = await visit((await relayIn(home)).relay);
      await after.expectPage("/", /mail is held up.*535 5\.7\.8/i);
      await after.api("POST /api/queue/delete", { all: true });
      expect(await after.tone()).toBe("idle");
    });

    it("stops warning once the held-up mail is deleted", async () => {
      const { hop, send, api, tone, words } = await green();
      hop.script.MAIL = "451 4.7.28 Slow down";
      await send("Hello", "bob@example.net");
      await expect.poll(tone).toBe("warn");
      await api("POST /api/queue/delete", { all: true });
      expect(await tone()).toBe("idle");
      expect(await words()).toMatch(/No mail is waiting.*had trouble earlier/);
    });

    it("is green only once the record is checked, and follows Check DNS at once", async () => {
      const { dns, send, read, tone, expectPage } = await world();
      await send("Hello", "bob@example.net");
      await expectPage("/", /1 recipient reached.*has not been checked/);
      expect(await tone()).toBe("idle");
      await read("/domains/example.com");
      expect(await tone()).toBe("good");
      dns.remove(RECORD);
      await read("/domains/example.com");
      expect(await tone()).toBe("bad");
      expect(await read("/domains")).toContain("DKIM s1 Missing or wrong");
    });
  });

  it("says one thing of a new international domain, before and after it is published", async () => {
    const { home, dns, read, reload, expectPage } = await world();
    const domain = "xn--bcher-kva.example.com";
    home.addKey(domain, "s1");
    home.settings.domains[domain] = { selectors: ["s1"], pending: true };
    home.configure({ dns: dns.settings });
    await reload();
    await expectPage(
      "/domains?q=büch",
      /bücher\.example\.com \(xn--.*Rotation.*No key is published/,
    );
    dns.set(`s1._domainkey.${domain}`, { txt: home.dns[`s1._domainkey.${domain}`] });
    for (const path of [`/domains/${domain}`, "/domains?q=büch"]) {
      const text = await read(path);
      expect(text).toContain("DKIM s1 Published");
      expect(text).not.toContain("No key is published");
    }
  });

  describe("search", () => {
    it("shows the recipient that was asked for, and who deleted one", async () => {
      const { send, api, read, expectPage } = await world();
      await send("Five", [...addresses("bob", 4), "gone@example.net"].join(", "));
      await expectPage(
        "/messages?q=gone@example.net",
        /1 message and 1 notice.*Sender told.*Bounced gone@example.net.*2 more recipients: 2 delivered/,
      );
      expect(await read("/messages?q=bob3@example.net")).toMatch(/Delivered bob3@.*Bounced gone@/);

      const id = await send("Many", addresses("later", 80).join(", "));
      const attempted = (times: number) =>
        expectPage("/queue", `later2@example.net ${times} attempt`);
      await attempted(1);
      await api("POST /api/queue/delete", { to: "later79@example.net" });
      for (const times of [2, 3]) {
        await api("POST /api/queue/retry", { ids: [id] });
        await attempted(times);
      }
      expect(await read(`/messages/${id}`)).toMatch(/left out.*Deleted later79@example.net by ops/);
    });

    it("finds every copy of a newsletter, page by page, and shows a later bounce", async () => {
      const address = `127.0.0.1:${await freePort()}`;
      const { page, hop, home, send, read, leadsOn } = await world({
        settings: {
          streams: { news: { match: { from: NEWS }, unsubscribe: true } },
          feedback: { unsubscribe: { url: `http://${address}/u`, address } },
        },
      });
      const id = await send("News", addresses("reader", 27).join(", "), NEWS);
      await expect.poll(() => hop.messages).toHaveLength(27);
      expect(await read(`/messages?q=${id}`)).toContain("25 messages on this page, and more");
      expect(await leadsOn(() => page.click("[rel=next]"))).toContain(
        "2 older messages on this last",
      );

      const [{ recipients, bytes }] = hop.messages;
      const report = [
        "From: mailer-daemon@example.net",
        "Content-Type: multipart/report; report-type=delivery-status; boundary=b\n",
        "--b\nContent-Type: message/delivery-status\n\nReporting-MTA: dns; mx.example.net\n",
        `Final-Recipient: rfc822; ${recipients[0]}\nAction: failed\nStatus: 5.1.1`,
        "Diagnostic-Code: smtp; 550 5.1.1 No such user\n",
        `--b\nContent-Type: message/rfc822\n\n${bytes.toString()}\n--b--\n`,
      ];
      writeFileSync(`${home.folder}/bounce.eml`, report.join("\n"));
      await home.runIn("feedback", "ingest", `${home.folder}/bounce.eml`);
      const found = await read(`/messages?q=${recipients[0]}`);
      expect(found).toMatch(/Bounced later reader.*No such user/);
      expect(found).not.toContain("Delivered");
    });
  });

  it("says what a suppression does and does not stop, and finds it as people type it", async () => {
    const streams = {
      news: { match: { from: NEWS }, suppress: true },
      bills: { match: { from: "bills@example.com" } },
    };
    const { page, read, press } = await world({ settings: { streams } });
    const add = async (fields: Record<string, string>) => {
      await read("/suppression");
      await page.locator("details").evaluate((it) => it.setAttribute("open", ""));
      for (const [name, value] of Object.entries(fields)) {
        await page.locator(`details [name=${name}]`).fill(value);
      }
      return press("Suppress");
    };
    expect(await add({ address: "ann@bücher.example", stream: "bills" })).toMatch(
      /Mail is still sent to it.*Stops no mail/,
    );
    const cat = { address: "cat@example.com" };
    await add({ ...cat, detail: "By phone" });
    expect(await add({ ...cat, detail: "By letter" })).toMatch(/already on the list.*By letter/);
    await add({ ...cat, stream: "news" });
    expect(await read("/suppression?q=bücher")).toContain("ann@bücher.example");
    await read(`/suppression?q=${encodeURIComponent("Cat <cat@example.com>")}`);
    expect(await press("Remove")).toContain("another entry (manual), so it still gets no mail");
    expect(await press("Remove")).toMatch(/Removed the entry.*still gets no mail/);
    expect(await press("Remove")).toContain("Mail will be sent to it again");
  });

  it("verifies a file however it was saved, and keeps it for the original and for Back", async () => {
    const { page, hop, send, read, words, press } = await world();
    await send("Hello", "bob@example.net");
    await expect.poll(() => hop.messages).toHaveLength(1);
    const signed = hop.messages[0].bytes.toString();
    const choose = (name: string, buffer: Buffer) =>
      page.setInputFiles(`[name=${name}File]`, { name: "a.eml", mimeType: "text/plain", buffer });
    await read("/verify");
    for (const saved of [Buffer.from(`\ufeff${signed}`, "utf16le"), Buffer.from(`\r\n${signed}`)]) {
      await choose("message", saved);
      expect(await press("Verify")).toContain("example.com Passes");
    }
    await choose("message", Buffer.from(signed.replace("Hello.", "Bye.")));
    expect(await press("Verify")).toContain("example.com Fails");
    await choose("original", Buffer.from(signed));
    expect(await press("Verify")).toMatch(/- Hello\..*\+ Bye\./);
    await read("/queue");
    await page.goBack();
    expect(await words()).toMatch(/- Hello\..*\+ Bye\./);
  });
});
