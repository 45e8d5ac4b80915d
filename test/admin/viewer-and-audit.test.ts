import { describe, expect, it } from "vitest";
import { DAY } from "../../src/base/clock.js";
import { openAuditLog } from "../../src/store/audit/view.js";
import { adminOn, adminSettings, asker } from "../support/admin.js";
import { fakeClock } from "../support/fake-clock.js";
import { relayHome } from "../support/relay.js";
import { temporaryStore } from "../support/store.js";
import { SECRET } from "../support/tenants.js";
import { scene, TOKEN, operator, visitor } from "./console/scene.js";

const VIEWER = "a-viewer-token-for-these-tests";
const help = { role: "viewer", token: VIEWER };
const admin = { address: "127.0.0.1:0", tokens: { ops: { role: "admin", token: TOKEN }, help } };

describe("a viewer", () => {
  it("may call the API's routes that read, and none that changes or sends anything", async () => {
    const settings = adminSettings();
    settings.tokens.help = help;
    const { url } = await adminOn(relayHome(9, { admin: settings, directory: { secret: SECRET } }));
    const ask = asker(url);
    const { paths } = (await ask("GET /api/openapi.json", { token: VIEWER })).body;
    const allowed = [];
    for (const [path, methods] of Object.entries(paths)) {
      for (const method of Object.keys(methods)) {
        const line = `${method.toUpperCase()} ${path}`;
        const { status } = await ask(line.replace(/\{\w+\}/g, "x"), { token: VIEWER });
        if (status !== 403 && status !== 401) allowed.push(line);
      }
    }
    expect(allowed.filter((line) => !line.startsWith("GET")).sort()).toEqual([
      "POST /api/filter",
      "POST /api/verify",
    ]);
    expect(allowed).toEqual(expect.arrayContaining(["GET /api/trace", "GET /api/queue"]));
    expect(allowed.filter((line) => line.includes("webhooks"))).toEqual([]);
  });

  it("reads and verifies in the console, and is refused each change", async () => {
    const { url, send } = await scene({ settings: { admin } });
    const id = await send("Kept", "later@example.net");
    const desk = visitor(url);
    await desk.logIn(VIEWER);
    const { markup, text } = await desk.ask(`/messages/${id}`);
    expect(text).toContain("help (viewer)");
    expect(markup).toMatch(/<fieldset disabled>.*Hold/s);
    const changes = [
      "/queue/hold",
      "/queue/delete",
      "/suppression/add",
      "/reload",
      "/dmarc/upload",
    ];
    for (const path of changes) {
      const answer = await desk.post(path, { id, address: "new@example.net" });
      expect([answer.status, answer.text], path).toEqual([
        403,
        expect.stringContaining("as a viewer"),
      ]);
    }
    expect(await desk.read(`/messages/${id}`)).toContain("Queued later@example.net");
    await desk.ask("/verify");
    expect((await desk.post("/verify", { text: "From: a@example.com\r\n\r\n" })).status).not.toBe(
      403,
    );
  });
});

describe("the audit log", () => {
  it("lists changes by console, API and command, and neither reads nor secrets", async () => {
    const settings = { admin, directory: { secret: SECRET } };
    const { url, send, home } = await scene({ settings });
    const id = await send("Kept", "later@example.net");
    const ask = (line, json?) => asker(url)(line, { token: TOKEN, json });
    const ann = await operator(url);
    await ann.post("/queue/hold", { id });
    await ann.post("/queue/hold", { id });
    await ask("POST /api/queue/release", { to: "example.net" });
    await ask("POST /api/queue/delete", {});
    await ask("GET /api/queue");
    await ask("POST /api/tenants", { name: "acme" });
    const { token } = (await ask("POST /api/tenants/acme/tokens", { name: "app", role: "tenant" }))
      .body;
    await asker(url)("POST /api/suppressions", { token, json: { addresses: ["cy@example.net"] } });
    await home.run("queue", "hold", "--to", "example.net");

    const { body, text } = await ask("GET /api/audit");
    expect(body.entries.toReversed()).toMatchObject([
      { by: "ops", via: "console", action: "login", client: "127.0.0.1" },
      {
        action: "POST /queue/hold",
        target: `id: ${id}`,
        result: "Held 1 message, for 1 recipient.",
      },
      { via: "api", target: "to: example.net", result: "messages: 1; recipients: 1" },
      { action: "POST /api/tenants", target: "name: acme" },
      { action: "POST /api/tenants/acme/tokens", target: "name: app; role: tenant" },
      { tenant: "acme", target: "addresses: cy@example.net" },
      { via: "command", action: "sealpost queue hold", target: "to: example.net" },
    ]);
    expect(text).not.toContain(token);
    expect((await asker(url)("GET /api/audit", { token })).status).toBe(403);
    const page = await ann.read(`/audit?q=${id.toLowerCase()}`);
    expect(page).toContain("Held 1 message");
    expect(page).not.toContain("acme");
  });

  it("pages, limits each tenant apart from the operator, and expires", async () => {
    const clock = fakeClock();
    const store = await temporaryStore({ clock });
    const log = openAuditLog(store.access);
    const entry = { by: "app", via: "api", client: "", action: "a\0", target: "", result: "" };
    await log.add({ ...entry, by: "ops" });
    await Promise.all(Array.from({ length: 2005 }, () => log.add({ ...entry, tenant: "acme" })));
    const first = await log.list("ACME", { limit: 1500 });
    const second = await log.list("acme", { limit: 1500, after: first.next });
    expect([first.entries.length, second.entries.length, second.next]).toEqual([
      1500,
      500,
      undefined,
    ]);
    expect((await log.list("ops", { limit: 5 })).entries).toHaveLength(1);
    await clock.advance(400 * DAY);
    await store.sweep({ history: DAY, keepFailed: DAY });
    expect((await log.list("", { limit: 5 })).entries).toEqual([]);
  });
});
