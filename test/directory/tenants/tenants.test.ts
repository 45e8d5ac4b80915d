import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { systemClock } from "../../../src/base/clock.js";
import { adminOn, asker, TOKENS } from "../../support/admin.js";
import { missingPostgres, queryPostgres, usePostgres } from "../../support/postgres.js";
import { relayWithTenants, smtpAs } from "../../support/tenants.js";

const stateOf = (receipt: any) => receipt.body.recipients[0].state;

it("manages tenants and tokens by API, and gives tenants a listener with the API alone", async () => {
  const { ask, relay } = await relayWithTenants();
  const create = (json: object) => ask("POST /api/tenants", { json });
  const results = await Promise.all(["b", "a", "a", "c"].map((name) => create({ name })));
  expect(results.map(({ status }) => status).sort((a, b) => a - b)).toEqual([201, 201, 201, 409]);
  expect((await create({ name: "A@b" })).body.error).toMatch(/cannot be a tenant's name/);
  expect((await create({ name: "d", streams: ["none"] })).body.error).toMatch(/not under streams/);
  const first = (await ask("GET /api/tenants?limit=2")).body;
  expect((await ask(`GET /api/tenants?after=${first.next}`)).body.tenants).toMatchObject([
    { name: "c" },
  ]);
  await ask("PATCH /api/tenants/a", { json: { pools: ["bulk"] } });
  const changed = await ask("PATCH /api/tenants/a", { json: { recipientsPerDay: 5 } });
  expect(changed.body).toMatchObject({
    pools: ["bulk"],
    recipientsPerDay: 5,
    recipientsPerHour: null,
  });

  const make = async (role: string) =>
    (await ask("POST /api/tenants/a/tokens", { json: { name: "app", role } })).body.token;
  const [token, submitOnly] = [await make("tenant"), await make("submit")];
  expect(
    (await ask("POST /api/tenants/a/tokens", { json: { name: "x", role: "admin" } })).status,
  ).toBe(400);
  expect((await ask("GET /api/tenants/a/tokens")).text).not.toContain(token);
  const api = asker(`http://127.0.0.1:${relay.apiAddress?.port}`);
  expect((await api("GET /api/tenants/a", { token })).status).toBe(200);
  expect((await api("GET /api/tenants/a", { token: submitOnly })).status).toBe(403);
  expect((await api("GET /api/tenants/a", { token: TOKENS.ops })).status).toBe(401);
  for (const path of ["/metrics", "/", "/login", "/api/overview"]) {
    expect((await api(`GET ${path}`, { token })).status, path).toBe(404);
  }

  // A new tenant with a deleted one's name inherits nothing.
  await api("POST /api/suppressions", { token, json: { addresses: ["bob@example.net"] } });
  expect((await ask("DELETE /api/tenants/a")).status).toBe(200);
  expect((await create({ name: "a" })).status).toBe(201);
  expect((await api("GET /api/tenants/a", { token })).status).toBe(401);
  expect((await ask("GET /api/suppressions?tenant=a")).body.entries).toEqual([]);
});

it("limits a tenant by the hour and the day, and never matches its token as a user", async () => {
  const { signUp, ask } = await relayWithTenants({
    tenants: { recipientsPerHour: 3 },
    settings: { streams: { staff: { match: { user: ["billing"] } }, news: {} } },
  });
  const acme = await signUp("acme", { recipientsPerDay: 2, streams: ["staff", "news"] });
  const json = { name: "billing", role: "submit" };
  const { token } = (await acme.ask("POST /api/tenants/acme/tokens", json)).body;
  const message = { from: "ann@acme.example.org", to: "bob@example.net", text: "Hello." };
  const { queueId } = (await ask("POST /api/messages", { token, json: message })).body;
  expect((await acme.ask(`GET /api/messages/${queueId}`)).body.stream).toBe("news");

  const two = ["bob@example.net", "cat@example.net"];
  expect(await acme.send(two)).toMatchObject({
    status: 429,
    body: { error: expect.stringContaining("2 recipients a day") },
  });
  await ask("PATCH /api/tenants/acme", { json: { recipientsPerDay: null } });
  expect((await acme.send(two)).status).toBe(202);
  expect((await acme.send()).body.error).toContain("3 recipients an hour");
});

it("holds a suspended tenant's mail, and releases only what the suspension held", async () => {
  let open = false;
  const { signUp, ask, hop, home } = await relayWithTenants({
    script: { RCPT: () => (open ? undefined : "450 4.2.1 Later") },
    settings: { queue: { url: "sqlite:data/queue.db", retry: ["1h"] } },
  });
  const acme = await signUp("acme");
  expect((await ask("DELETE /api/tenants/acme")).body.error).toContain("still has domains");
  const kept = (await acme.send("kept@example.net")).body.queueId;
  await acme.send("queued@example.net");
  const attempts = async () =>
    (await acme.ask("GET /api/queue")).body.messages.map((it: any) => it.recipients[0].attempts);
  await expect.poll(attempts).toEqual([1, 1]);
  await ask("POST /api/queue/hold", { json: { ids: [kept] } });

  expect((await home.runIn("tenant", "suspend", "acme", "--reason", "Unpaid")).stdout).toContain(
    "Held 1 recipient;",
  );
  open = true;
  expect(stateOf(await acme.send("new@example.net"))).toBe("held");
  expect((await acme.ask("GET /api/tenants/acme")).body.suspension.reason).toBe("Unpaid");
  expect((await acme.ask("POST /api/queue/delete", {})).status).toBe(400);
  expect((await ask("DELETE /api/tenants/acme")).status).toBe(409);
  expect(hop.messages).toEqual([]);

  expect((await ask("POST /api/tenants/acme/resume")).body.recipients).toBe(2);
  const arrived = () => hop.messages.flatMap(({ recipients }) => recipients).sort();
  await expect.poll(arrived).toEqual(["new@example.net", "queued@example.net"]);
  expect((await acme.ask("GET /api/queue")).body.messages).toMatchObject([{ id: kept }]);
});

it("sends one tenant's receipt ahead of another's backlog", async () => {
  let open = () => {};
  const gate = new Promise<undefined>((resolve) => (open = () => resolve(undefined)));
  const { signUp, hop } = await relayWithTenants({
    script: { message: () => gate },
    settings: { shaping: { upstream: { connections: 1 } } },
  });
  const [bulk, shop] = await Promise.all([signUp("bulk"), signUp("shop")]);
  await bulk.send(Array.from({ length: 60 }, (_, index) => `reader${index}@example.net`));
  await shop.send("buyer@example.net");
  open();
  await expect.poll(() => hop.messages.length).toBe(61);
  expect(
    hop.messages.findIndex(({ recipients }) => recipients[0] === "buyer@example.net"),
  ).toBeLessThan(20);
});

it("manages tenants by command, and leaves no token in the SQLite file", async () => {
  const { home, ask } = await relayWithTenants();
  const tenant = async (...args: string[]) =>
    JSON.parse((await home.runIn("tenant", ...args, "--json")).stdout);
  expect(await tenant("add", "acme", "--per-day", "100")).toMatchObject({
    name: "acme",
    recipientsPerDay: 100,
  });
  const { id, token } = await tenant("token", "add", "acme", "ci", "--role", "tenant");
  await home.runIn("suppress", "add", "bob@example.net", "--tenant", "acme");
  expect((await ask("GET /api/suppressions", { token })).body.entries).toHaveLength(1);
  expect((await ask("GET /api/suppressions")).body.entries).toEqual([]);
  expect(await tenant("stats", "acme")).toMatchObject({ sent: 0, bounceRate: null });

  const data = join(home.folder, "data");
  const files = readdirSync(data).filter((name) => /^queue\.db(-wal)?$/.test(name));
  const bytes = Buffer.concat(files.map((name) => readFileSync(join(data, name))));
  expect(bytes.includes(id)).toBe(true);
  expect(bytes.includes(token.slice(3))).toBe(false);

  await tenant("token", "revoke", "acme", id);
  expect((await ask("GET /api/suppressions", { token })).status).toBe(401);
  expect(await home.runIn("tenant", "show", "nobody")).toMatchObject({ status: 2 });
});

describe.skipIf(missingPostgres())("two relays over PostgreSQL", () => {
  const cluster = usePostgres();

  it("both refuse a revoked token within 2 s, and a dump holds nothing that logs in", async () => {
    const { url } = await cluster().emptyLocation();
    const first = await relayWithTenants({ settings: { queue: { url } } });
    // The second relay's caches age only when this test says so.
    let elapsed = 0;
    const second = await adminOn(first.home, {
      clock: { ...systemClock, monotonic: () => elapsed },
    });
    const acme = await first.signUp("acme");
    const { token } = acme;
    const hook = { url: "https://hooks.acme.example/", events: ["complained"] };
    const { secret } = (await acme.ask("POST /api/tenants/acme/webhooks", hook)).body;
    const smtp = await smtpAs(second.port, "acme", token);
    expect(await smtp.send("ann@acme.example.org")).toMatch(/^250 /);
    await expect
      .poll(async () => (await acme.ask("GET /api/tenants/acme/stats")).body.sent)
      .toBe(1);
    expect((await acme.ask("GET /api/trace?q=bob@example.net")).body.messages).toHaveLength(1);

    const tables = await queryPostgres(
      url,
      "SELECT tablename FROM pg_tables WHERE schemaname = 'sealpost'",
    );
    const rows = await queryPostgres(
      url,
      tables
        .map(({ tablename }) => `SELECT t::text AS row FROM ${tablename} t`)
        .join(" UNION ALL "),
    );
    const dump = rows.map(({ row }) => row).join("\n");
    expect(dump).toContain(acme.tokenId);
    expect(dump).not.toContain(token.slice(3));
    expect(dump).not.toContain(secret.slice(6, 40));
    const [{ hash }] = await queryPostgres(url, "SELECT hash FROM tenant_tokens");
    expect((await second.ask("GET /api/tenants/acme", { token: hash })).status).toBe(401);

    expect((await second.ask("GET /api/tenants/acme", { token })).status).toBe(200);
    await first.ask(`DELETE /api/tenants/acme/tokens/${acme.tokenId}`);
    expect((await first.ask("GET /api/tenants/acme", { token })).status).toBe(401);
    elapsed += 500;
    expect((await second.ask("GET /api/tenants/acme", { token })).status).toBe(401);
    expect(await smtp.send("ann@acme.example.org")).toMatch(/^421 .*revoked/);
    expect((await smtpAs(second.port, "acme", token)).loggedIn).toMatch(/^535 /);
  });
});
