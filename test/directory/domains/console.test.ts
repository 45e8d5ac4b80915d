import { expect, test } from "vitest";
import { TOKENS } from "../../support/admin.js";
import { missingBrowser, openPage } from "../../support/browser.js";
import { dkimOf, scene } from "./scene.js";

test.skipIf(missingBrowser())(
  "an operator adds, verifies and deletes a domain in the console",
  { timeout: 120_000 },
  async () => {
    const { url, relay, ask, publish, dns, verify } = await scene();
    const page = await openPage({ baseURL: url });
    const press = (name: string) => page.getByRole("button", { name }).first().click();
    const shows = (text: string) => page.getByText(text).first().waitFor();
    await page.goto((await relay.loginPath!(TOKENS.ops))!);
    await page.getByRole("link", { name: "Stored domains" }).click();
    await page.getByLabel("Domain", { exact: true }).fill("co.uk");
    await press("Add");
    await shows("co.uk is a public suffix");
    await page.getByLabel("Domain", { exact: true }).fill("example.org");
    await press("Add");
    await shows("Not verified");

    const [record] = dkimOf((await ask("GET /api/domains/example.org")).body);
    await shows(record.value);
    publish(record);
    await press("Verify");
    await shows("Checked DNS. Signing.");

    dns.remove(record.name);
    await verify("example.org");
    await page.goto("/");
    await page.getByRole("link", { name: "See the stored domains" }).click();
    await shows("Signing, bad record");
    await page.getByRole("link", { name: "example.org" }).click();
    await press("Delete…");
    await shows("Its keys are erased");
    await press("Delete");
    await shows("Deleted example.org.");
    expect((await ask("GET /api/domains/example.org")).status).toBe(404);
  },
);
