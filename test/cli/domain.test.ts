import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { dkimOf, scene } from "../directory/domains/scene.js";
import { relayHome } from "../support/relay.js";

test("simultaneous calls of domain add all reach the settings", async () => {
  const home = relayHome(9);
  const names = ["a.example.org", "b.example.org", "c.example.org", "news.example.com"];
  const runs = await Promise.all(names.map((name) => home.run("domain", "add", name)));
  expect(runs.map(({ status }) => status)).toEqual([0, 0, 0, 0]);
  for (const name of names) expect(readFileSync(home.file, "utf8")).toContain(`${name}:`);
  expect(runs[0].stderr).toContain("Mail leaves unsigned");
  expect(runs[3].stderr).toContain("news.example.com is signed as example.com until");
  expect(runs[3].stderr).not.toContain("unsigned");
});

test("a domain is added to the store, verified and deleted by command, while the relay runs", async () => {
  const { home, publish, signerOf } = await scene();
  const settings = readFileSync(home.file, "utf8");
  const added = await home.runIn("domain", "add", "example.org", "--store", "--json");
  expect(readFileSync(home.file, "utf8")).toBe(settings);
  expect((await home.runIn("domain", "verify", "example.org")).status).toBe(1);
  publish(dkimOf(JSON.parse(added.stdout))[0]);
  expect((await home.runIn("domain", "verify", "example.org")).status).toBe(0);
  expect(await signerOf("ann@example.org")).toContain("example.org/sp");
  expect((await home.runIn("domain", "list")).stdout).toMatch(/example.org +verified/);
  expect((await home.runIn("domain", "add", "co.uk", "--store")).stderr).toContain("public suffix");
  expect((await home.runIn("domain", "delete", "example.org")).status).toBe(0);
  expect((await home.runIn("domain", "show", "example.org")).status).toBe(2);
});
