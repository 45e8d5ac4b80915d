import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { Webhook } from "standardwebhooks";
import { expect, it } from "vitest";
import { complaint } from "../../feedback/reports.js";
import { relayWithTenants, SECRET } from "../../support/tenants.js";
import { webhookReceiver } from "../../support/webhook-receiver.js";

it("keeps a complaint, its webhook and the suspension that follows to the one tenant", async () => {
  const { signUp, hop, home, ask, post } = await relayWithTenants({
    tenants: { webhookNetworks: ["127.0.0.1"], suspend: { complaintRate: "50%", minimum: 1 } },
  });
  const { got, port } = await webhookReceiver();
  const [acme, other] = await Promise.all([signUp("acme"), signUp("other")]);
  const events = ["complained", "tenant.suspended"];
  const hook = (name: string) => ({ url: `http://127.0.0.1:${port}/${name}`, events });
  const { secret } = (await acme.ask("POST /api/tenants/acme/webhooks", hook("acme"))).body;
  await other.ask("POST /api/tenants/other/webhooks", hook("other"));

  await acme.send();
  const stats = async () => (await acme.ask("GET /api/tenants/acme/stats")).body;
  await expect.poll(stats).toMatchObject({ sent: 1 });
  const file = join(home.folder, "complaint.eml");
  writeFileSync(file, complaint(hop.messages[0].bytes.toString()));
  await home.runIn("feedback", "ingest", file);

  const states = [
    await acme.send(),
    await other.send(),
    await post({ from: "ann@example.com", to: "bob@example.net", text: "Hello." }),
  ].map(({ body }) => body.recipients[0].state);
  expect(states).toEqual(["suppressed", "queued", "queued"]);
  expect(await stats()).toMatchObject({ complained: 1, suppressed: 1, complaintRate: 1 });

  await expect.poll(() => got.length).toBe(2);
  const sorted = got.toSorted((a, b) => a.body.localeCompare(b.body));
  const verified = sorted.map(({ path, body, headers }) => [
    path,
    new Webhook(secret).verify(body, headers),
  ]);
  const reason = "1 of 1 recipients complained, and the limit is 50%";
  expect(verified).toMatchObject([
    [
      "/acme",
      { type: "message.complained", data: { tenant: "acme", recipient: "bob@example.net" } },
    ],
    ["/acme", { type: "tenant.suspended", data: { tenant: "acme", reason } }],
  ]);
  expect((await ask("GET /api/tenants/other")).body.suspension).toBeUndefined();
});

it("tells a tenant's webhook about its own domains, and about no others", async () => {
  const { signUp, dns, ask } = await relayWithTenants({
    tenants: { webhookNetworks: ["127.0.0.1"] },
  });
  const { got, port } = await webhookReceiver();
  const [acme, other] = await Promise.all([signUp("acme"), signUp("other")]);
  const events = ["domain.created", "domain.failing", "domain.deleted", "domain.verified"];
  const hook = { url: `http://127.0.0.1:${port}/`, events };
  const { secret } = (await acme.ask("POST /api/tenants/acme/webhooks", hook)).body;

  const domain = "shop.example.org";
  await other.ask("POST /api/domains", { domain });
  await ask("POST /api/domains", { json: { domain: "ours.example.org" } });
  const { records } = (await acme.ask("POST /api/domains", { domain })).body;
  const key = records.find((record: any) => record.purpose === "dkim");
  for (const txt of [key.value, "v=DKIM1; p="]) {
    dns.set(key.name, { txt });
    await acme.ask(`POST /api/domains/${domain}/verify`);
  }
  await acme.ask(`DELETE /api/domains/${domain}`);

  await expect.poll(() => got.length).toBeGreaterThanOrEqual(4);
  const told = got.map(({ body, headers }) => {
    const { type, data }: any = new Webhook(secret).verify(body, headers);
    return `${type} ${data.domain} ${data.tenant}`;
  });
  expect(told.toSorted()).toEqual(events.map((type) => `${type} ${domain} acme`).toSorted());
});

it("sends no webhook to a private address until the operator allows it", async () => {
  const { signUp, dns, log, home, reload } = await relayWithTenants();
  const { got, port } = await webhookReceiver();
  const acme = await signUp("acme");
  const add = (host: string) =>
    acme.ask("POST /api/tenants/acme/webhooks", { url: `http://${host}:${port}/` });
  for (const host of ["127.0.0.1", "localhost", "0x7f.1", "[::ffff:127.0.0.1]"]) {
    expect((await add(host)).body.error, host).toMatch(/is a private address/);
  }
  dns.set("hooks.acme.example", { a: "127.0.0.1" });
  const { secret } = (await add("hooks.acme.example")).body;
  await acme.send();
  await expect.poll(() => JSON.stringify(log)).toContain("its address is private");
  expect(got).toEqual([]);

  // The signing secret also outlives a change of directory.secret.
  const next = `next-${SECRET}`;
  home.configure({
    directory: { secret: [next, SECRET], tenants: { webhookNetworks: ["127.0.0.1"] } },
  });
  await reload();
  await acme.send();
  await expect.poll(() => got.length).toBeGreaterThan(0);
  expect(new Webhook(secret).verify(got[0].body, got[0].headers)).toMatchObject({
    type: "message.delivered",
  });
});
