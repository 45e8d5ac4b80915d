// Every page passes axe-core in light and dark, fits a phone, and gives each control to Tab.
import axe from "axe-core";
import type { Page } from "playwright-core";
import { expect, test } from "vitest";
import { FORGER, MICROSOFT, RELAY, reportXml, SALESFORCE } from "../../dmarc/reports.js";
import { linkIn, NEWS } from "../../feedback/newsletter.js";
import { asker } from "../../support/admin.js";
import { missingBrowser, openPage, PHONE } from "../../support/browser.js";
import { freePort } from "../../support/ports.js";
import { submit } from "../../support/relay.js";
import { SECRET } from "../../support/tenants.js";
import { operator, scene, TOKEN } from "./scene.js";

const DESKTOP = { width: 1100, height: 700 };
const CONTROLS = "a[href], button, input, select, textarea, summary";

/** A relay that has something to show on every page. */
async function busyRelay() {
  const address = `127.0.0.1:${await freePort()}`;
  const { url, port, hop, send } = await scene({
    settings: {
      directory: { secret: SECRET },
      dmarc: { address: "reports@example.com" },
      streams: { news: { match: { from: NEWS }, unsubscribe: true } },
      feedback: { unsubscribe: { url: `http://${address}/u`, address } },
    },
  });
  await send("News", "bob@example.net", NEWS);
  await expect.poll(() => hop.messages).toHaveLength(1);
  const signed = hop.messages[0].bytes.toString();
  const id = await send("Your invoice", "bob@example.net, later@example.net, gone@example.net");
  await submit(port, "From: ann@example.com\r\nFrom: eve@example.com\r\n\r\nHello.\r\n", {
    from: "ann@example.com",
    to: ["bob@example.net"],
  });
  const body = reportXml([RELAY, MICROSOFT, FORGER, SALESFORCE]);
  await asker(url)("POST /api/dmarc/reports", { token: TOKEN, body });
  const ann = await operator(url);
  await ann.post("/suppression/add", { address: "cy@example.org", detail: "Asked by phone" });
  const storedDomain = (await ann.post("/stored-domains/add", { domain: "example.org" })).to;
  await expect.poll(() => ann.read("/queue")).toContain("Mailbox is full");
  await expect.poll(() => ann.read("/messages?q=bob@example.net")).toContain("1 refusal");
  return { url, id, signed, storedDomain };
}

async function axeViolations(page: Page) {
  const { violations } = await page.evaluate("axe.run({ resultTypes: ['violations'] })");
  return violations.flatMap(({ id, nodes }) =>
    nodes.map(({ html, failureSummary }) => `${id}: ${html} ${failureSummary}`),
  );
}

/** Goes once round the page by Tab, and gives the controls that never showed the focus. */
async function missedByTab(page: Page) {
  const missed = await page.evaluateHandle((selector) => {
    const controls = [...document.querySelectorAll(selector)].filter(
      // Tab stops at the chosen button of a radio group, and the arrow keys reach the others.
      (it) => it.checkVisibility() && !it.matches(":disabled, [type=radio]:not(:checked)"),
    );
    const left = new Set(controls);
    addEventListener("keyup", () => {
      const focused = document.activeElement;
      if (getComputedStyle(focused).outlineStyle !== "none") left.delete(focused);
    });
    return left;
  }, CONTROLS);
  // Tab also stops at boxes that scroll, and once outside the page.
  const presses = (await missed.evaluate((left) => left.size)) + 5;
  for (let press = 0; press < presses; press++) await page.keyboard.press("Tab");
  return missed.evaluate((left) => [...left].map((it) => it.outerHTML));
}

test.skipIf(missingBrowser())(
  "every page passes axe-core in light and dark, fits a phone, and works by Tab",
  { timeout: 480_000 },
  async () => {
    const { url, id, signed, storedDomain } = await busyRelay();
    const page = await openPage({ baseURL: url, viewport: DESKTOP, reducedMotion: "reduce" });
    await page.addInitScript(axe.source);
    // Overview must not refresh itself while Tab is going round it.
    await page.addInitScript("window.setInterval = () => 0");

    /** `words` shows that this is the page that was meant, and not an error or an empty list. */
    async function check(words: string) {
      const place = `${page.url()} (${words})`;
      expect.soft(await page.locator("body").innerText(), place).toContain(words);
      await page.evaluate("document.querySelectorAll('details').forEach((it) => it.open = true)");
      for (const colorScheme of ["dark", "light"]) {
        await page.emulateMedia({ colorScheme });
        expect.soft(await axeViolations(page), `${place} in ${colorScheme}`).toEqual([]);
      }
      await page.setViewportSize(PHONE.viewport);
      const width = await page.evaluate("document.documentElement.scrollWidth");
      expect.soft(width, place).toBe(PHONE.viewport.width);
      await page.setViewportSize(DESKTOP);
      expect.soft(await missedByTab(page), place).toEqual([]);
    }
    async function visit(path: string, words: string) {
      await page.goto(path);
      await check(words);
    }
    async function press(name: string, words: string) {
      const button = page.getByRole("button", { name }).first();
      await Promise.all([page.waitForEvent("load"), button.press("Enter")]);
      await check(words);
    }

    await visit("/login", "Log in to the console");
    await page.fill("[name=token]", TOKEN);
    await press("Log in", "reached");
    await visit("/queue", "Mailbox is full");
    await visit("/queue/delete?scope=all", "Delete 1 message?");
    await visit("/messages?q=bob@example.net", "1 refusal");
    await visit(`/messages/${id}`, "No such user");
    await visit("/domains", "example.com");
    await visit("/domains/example.com", "SPF");
    await visit("/stored-domains", "example.org");
    expect(await page.locator("[aria-current=page]").allInnerTexts()).toEqual(["Domains"]);
    await visit(storedDomain, "Records to publish");
    await press("Delete", "Its keys are erased");
    await visit("/suppression", "Asked by phone");
    await visit("/verify", "Verify");
    await page.fill("[name=message]", signed.replace("Hello.", "Goodbye."));
    await press("Verify", "example.com");
    await visit("/dmarc", "example.com");
    await visit("/dmarc/example.com", FORGER.ip);
    await visit("/audit", "Added example.org");
    await visit("/nowhere", "No such page");
    await visit(linkIn(signed), "Unsubscribe");
    await press("Unsubscribe", "You are unsubscribed");

    // Both checks would have found a fault: here is a button with no name, which Tab skips.
    await page.evaluate(
      `document.querySelector("h1").innerHTML += "<button tabindex=-1></button>"`,
    );
    expect(await axeViolations(page)).toEqual([expect.stringContaining("button-name")]);
    expect(await missedByTab(page)).toHaveLength(1);
  },
);
