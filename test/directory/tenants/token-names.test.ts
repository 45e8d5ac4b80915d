// A tenant chooses the names of its tokens. No choice may make a token pass for another.
import { expect, it } from "vitest";
import { openTenants } from "../../../src/store/tenants/view.js";
import { TOKENS } from "../../support/admin.js";
import { temporaryStore } from "../../support/store.js";
import { relayWithTenants } from "../../support/tenants.js";

it("keeps each token's idempotency keys and mail its own", async () => {
  const { signUp, ask } = await relayWithTenants();
  const [acme, other] = await Promise.all([signUp("acme"), signUp("other")]);
  async function tokenOf({ name: tenant, domain }: typeof acme, name: string) {
    const json = { name, role: "submit" };
    const { token } = (await ask(`POST /api/tenants/${tenant}/tokens`, { json })).body;
    return { token, domain };
  }
  const sendAt = new Date(Date.now() + 3_600_000).toISOString();
  async function send({ token, domain }, key: string) {
    const json = { from: `ann@${domain}`, to: "bob@example.net", text: "Hello.", sendAt };
    const headers = { "Idempotency-Key": key };
    const { status, body } = await ask("POST /api/messages", { token, json, headers });
    expect(status).toBe(202);
    return body.queueId;
  }

  const billing = await tokenOf(acme, "billing");
  const ids = [
    await send(billing, "eu:1"),
    await send(await tokenOf(other, "billing"), "eu:1"),
    await send({ token: TOKENS.billing, domain: "example.com" }, "eu:1"),
    await send(await tokenOf(acme, "billing:eu"), "1"),
    await send(await tokenOf(acme, "billing at night"), "eu:1"),
  ];
  expect(new Set(ids).size).toBe(5);
  expect(await send(await tokenOf(acme, "billing"), "eu:1")).toBe(ids[0]);

  const cancel = (id: string) => ask(`POST /api/messages/${id}/cancel`, { token: billing.token });
  const statuses = (await Promise.all(ids.map(cancel))).map(({ status }) => status);
  expect(statuses).toEqual([200, 404, 404, 404, 404]);
});

it("gives a new tenant neither the idempotency keys nor the used limits of a deleted one", async () => {
  const store = await temporaryStore();
  const tenants = openTenants(store.access);
  const terms = { streams: [], pools: [], recipientsPerHour: null, recipientsPerDay: null };
  const keys = ["acme/app", "acme2/app", "acme"].map((owner) => `idempotency:${owner}:1`);
  await tenants.create("acme", terms);
  for (const key of keys) await store.state.put(key, "{}");
  const spendAll = () => tenants.spend("acme", 5, { hour: 5, day: 5 });
  await spendAll();
  expect(await spendAll()).toBe("hour");
  await tenants.remove("acme");
  expect(await tenants.create("acme", terms)).toMatchObject({ name: "acme" });
  const entries = await Promise.all(keys.map((key) => store.state.get(key)));
  expect(entries.map(Boolean)).toEqual([false, true, true]);
  expect(await spendAll()).toBeUndefined();
});
