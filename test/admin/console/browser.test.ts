import type { Browser, Locator, Page } from "playwright-core";
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from "vitest";
import { Operations } from "../../../src/admin/operations.js";
import { launchBrowser, missingBrowser, PHONE } from "../../support/browser.js";
import { operator, scene, TOKEN } from "./scene.js";

const MARKUP = `"'></textarea></title><script>alert(1)</script><img id=x src=x onerror=alert(2)>`;

describe.skipIf(missingBrowser())("the console in Chromium", () => {
  let browser: Browser;
  beforeAll(async () => void (browser = await launchBrowser()));
  afterAll(() => browser.close());

  /** `troubles` gathers violations of the policy, dialogues, errors and requests to elsewhere. */
  async function open(url: string, options = {}) {
    const page = await browser.newPage({ baseURL: url, ...options });
    onTestFinished(() => page.close());
    page.setDefaultTimeout(60_000);
    const failures: string[] = [];
    await page.exposeFunction("violated", (directive: string) => failures.push(directive));
    await page.addInitScript(
      `addEventListener("securitypolicyviolation", (it) => violated(it.effectiveDirective))`,
    );
    page.on("dialog", (dialog) => void (failures.push("dialogue"), dialog.dismiss()));
    page.on("pageerror", (error) => failures.push(error.message));
    page.on("request", (it) => it.url().startsWith(url) || failures.push(it.url()));
    return { page, failures };
  }

  const words = (page: Page) => page.locator("main").innerText();
  const button = (page: Page, name: string) => page.getByRole("button", { name }).first();
  const link = (page: Page, name: string) => page.getByRole("link", { name }).first();

  /** Presses Tab until the focus is on it, where it must be seen. */
  async function tabTo(target: Locator) {
    const focused = target.and(target.page().locator(":focus-visible"));
    for (let presses = 0; (await focused.count()) === 0; presses++) {
      expect(presses).toBeLessThan(40);
      await target.page().keyboard.press("Tab");
    }
    expect(await target.evaluate((it) => getComputedStyle(it).outlineStyle)).toBe("solid");
  }

  /** Presses Enter, on the target if there is one, and waits for the next page. */
  async function enter(page: Page, target?: Locator) {
    if (target) await tabTo(target);
    await Promise.all([page.waitForEvent("load"), page.keyboard.press("Enter")]);
    return words(page);
  }

  it("shows markup from mail as text on every page, within the policy and a phone's width", async () => {
    const { url, relay, send, hop, dns } = await scene({ remark: MARKUP });
    dns.set("example.com", { txt: `v=spf1 ${MARKUP}` });
    const id = await send(
      `${MARKUP}\u202e${"w".repeat(60)}`,
      "later@example.net, gone@example.net",
    );
    await expect.poll(() => hop.messages).toHaveLength(1);
    hop.script.MAIL = `530 5.7.0 ${MARKUP}`;
    await send("Held up", "bob@example.net");

    const { page, failures } = await open(url, PHONE);
    const expectPlainText = async (times: number) => {
      const place = page.url();
      expect((await words(page)).split(MARKUP).length - 1, place).toBeGreaterThanOrEqual(times);
      expect(await words(page), place).not.toContain("\u202e");
      expect(await page.locator("#x, body script, style, [style]").count(), place).toBe(0);
      expect(await page.evaluate("document.documentElement.scrollWidth"), place).toBe(375);
    };
    await page.goto("/login");
    await expectPlainText(0);
    await page.goto((await relay.loginPath!(TOKEN))!, { waitUntil: "commit" });
    await page.waitForURL("/");
    await expect.poll(async () => (await page.reload(), words(page))).toContain("refuses");

    const typed = encodeURIComponent(MARKUP);
    for (const [path, times] of Object.entries({
      "/": 1,
      "/domains": 0,
      "/domains/example.com": 1,
      [`/queue?reason=${typed}`]: 3,
      "/messages?q=gone@example.net": 3,
      [`/messages?q=${typed}`]: 0,
      "/nowhere": 0,
      [`/messages/${id}`]: 5,
    })) {
      await page.goto(path);
      await expectPlainText(times);
    }
    await enter(page, button(page, "Delete"));
    await expectPlainText(2);

    await page.goto("/suppression");
    await page.fill("[name=address]", "bob@example.org");
    await page.fill("[name=detail]", MARKUP);
    await enter(page);
    await expectPlainText(1);
    await enter(page, button(page, "Remove"));
    await expectPlainText(0);

    await page.goto("/verify");
    const changed = `${hop.messages[0].bytes.toString()}${MARKUP}\r\n`;
    await page.fill("[name=message]", changed);
    expect(await enter(page, button(page, "Verify"))).toContain("<script>alert(1)</script>");
    expect(await page.inputValue("[name=message]")).toBe(changed.replaceAll("\r\n", "\n"));
    await expectPlainText(0);
    expect(failures).toEqual([]);

    // The policy is in force, and a violation would have been heard.
    await page.evaluate(`document.body.setAttribute("style", "color: red")`);
    await expect.poll(() => failures).toEqual(["style-src-attr"]);
  });

  it("is worked by keyboard alone", async () => {
    const { url, send, hop, home } = await scene();
    await send("First", "later@example.net");
    await send("Second", "later2@example.net");
    const onlooker = await operator(url);
    await expect.poll(() => onlooker.read("/queue")).toMatch(/next in.*next in/);
    const permissions = ["clipboard-read", "clipboard-write"];
    const { page, failures } = await open(url, { permissions });
    const { keyboard } = page;

    await page.goto("/queue");
    await tabTo(page.getByLabel("Admin token"));
    await keyboard.insertText(TOKEN);
    expect(await enter(page)).toContain("2 messages");
    expect(await page.evaluate("document.cookie")).toBe("");
    await tabTo(page.getByRole("checkbox", { name: "First" }));
    await keyboard.press("Space");
    expect(await enter(page, button(page, "Hold"))).toContain("Held 1 message");

    await enter(page, link(page, "Second"));
    expect(await enter(page, button(page, "Delete"))).toContain("Delete 1 message?");
    expect(await enter(page, button(page, "Delete"))).toContain("Deleted 1 message");

    await enter(page, link(page, "Search"));
    await tabTo(page.getByRole("textbox"));
    await keyboard.insertText("later@example.net");
    await enter(page);
    await enter(page, link(page, "First"));
    expect(await enter(page, button(page, "Release"))).toContain("Released 1 message");
    await expect.poll(async () => (await page.reload(), words(page))).toContain("next in");
    hop.script.RCPT = undefined;
    expect(await enter(page, button(page, "Retry"))).toContain("Retrying 1 message");
    await expect
      .poll(() => hop.messages.flatMap((it) => it.recipients))
      .toEqual(["later@example.net"]);

    await enter(page, link(page, "Domains"));
    await tabTo(button(page, "Copy TXT value"));
    await keyboard.press("Enter");
    await expect
      .poll(() => page.evaluate("navigator.clipboard.readText()"))
      .toBe(home.dns["s1._domainkey.example.com"]);

    expect(await enter(page, button(page, "Log out"))).toContain("Log in to the console");
    expect(failures).toEqual([]);
  });

  it("keeps the overview fresh, and says when the relay has stopped answering", async () => {
    const { url, relay, send } = await scene();
    const { page, failures } = await open(url);
    await page.goto((await relay.loginPath!(TOKEN))!, { waitUntil: "commit" });
    await page.waitForURL("/");
    const onComingBack = async () => {
      await page.evaluate(`document.dispatchEvent(new Event("visibilitychange"))`);
      return words(page);
    };
    expect(await words(page)).toContain("Ready for mail");
    await send("Hello", "bob@example.net");
    await expect.poll(onComingBack).toContain("Mail is flowing and signed");
    expect(await words(page)).not.toContain("stopped answering");
    const away = vi.spyOn(Operations.prototype, "overview").mockRejectedValue(new Error("away"));
    onTestFinished(() => away.mockRestore());
    await expect.poll(onComingBack).toContain("The queue does not answer. This page shows");
    await relay.stop();
    await expect.poll(onComingBack).toContain("The relay has stopped answering");
    expect(failures).toEqual([]);
  });
});
