import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { expect, onTestFinished, test } from "vitest";
import { DAY, HOUR, MINUTE, systemClock } from "../../../src/base/clock.js";
import { DOMAIN_EVENTS } from "../../../src/config/webhooks.js";
import { missingBind, startBind } from "../../support/bind.js";
import { dkimOf, scene, SECRET, selectorOf } from "./scene.js";

/** The date can be moved on. Timers are real, except that the watch's poll is made short. */
function movableClock() {
  let ahead = 0;
  return {
    ...systemClock,
    now: () => Date.now() + ahead,
    after: (delay, callback) => systemClock.after(delay === 10_000 ? 20 : delay, callback),
    skip: (span: number) => void (ahead += span),
  };
}

async function webhookReceiver() {
  const types: string[] = [];
  const server = createServer((request, response) => {
    void text(request).then((body) => {
      types.push(JSON.parse(body).type);
      response.end();
    });
  });
  await new Promise<void>((resolve) => server.listen(0, "127.0.0.1", resolve));
  onTestFinished(() => server.close().closeAllConnections());
  const url = `http://127.0.0.1:${(server.address() as any).port}/`;
  const secret = Buffer.alloc(32, 1).toString("base64");
  return { types, webhooks: { app: { url, secret, events: [...DOMAIN_EVENTS] } } };
}

test("the watch verifies a domain, flags a record that vanishes, and asks nothing on a reload", async () => {
  const clock = movableClock();
  const { types, webhooks } = await webhookReceiver();
  const { add, publish, ask, dns, home, reload, signerOf } = await scene({ webhooks }, { clock });
  home.configure({ dns: dns.settings, domains: {} });
  await reload();
  const read = async () => (await ask("GET /api/domains/example.org")).body;
  const [record] = dkimOf((await add("example.org")).body);
  publish(record);
  clock.skip(2 * MINUTE);
  await expect.poll(async () => (await read()).status).toBe("verified");

  const asked = dns.queries.length;
  await reload();
  expect(await signerOf("ann@example.org")).toContain("example.org/");
  expect(dns.queries.length).toBe(asked);

  dns.remove(record.name);
  clock.skip(8 * HOUR);
  await expect.poll(async () => (await read()).flaggedAt).toBeDefined();
  expect((await ask("GET /api/domains?flagged=true")).body.domains).toHaveLength(1);
  publish(record);
  clock.skip(2 * MINUTE);
  await expect.poll(async () => (await read()).flaggedAt).toBeUndefined();
  await ask("DELETE /api/domains/example.org");
  await expect
    .poll(() => types.toSorted())
    .toEqual(
      ["created", "deleted", "failing", "recovered", "verified"].map((it) => `domain.${it}`),
    );
});

test("the old key signs until the new record has been seen and caches have expired", async () => {
  const clock = movableClock();
  const { prove, ask, verify, publish, signerOf } = await scene({}, { clock });
  const old = await prove("example.org");
  const [, fresh] = dkimOf((await ask("POST /api/domains/example.org/rotate")).body);
  const states = async () => (await verify("example.org")).keys.map(({ state }) => state);
  expect(await states()).toEqual(["active", "generated"]);
  publish(fresh);
  expect(await states()).toEqual(["active", "published"]);
  expect(await signerOf("ann@example.org")).toBe(`example.org/${selectorOf(old)}`);
  clock.skip(6 * MINUTE);
  expect(await states()).toEqual(["retiring", "active"]);
  expect(await signerOf("ann@example.org")).toBe(`example.org/${selectorOf(fresh)}`);
  clock.skip(HOUR);
  await states();
  clock.skip(6 * DAY);
  expect(await states()).toEqual(["retiring", "active"]);
  clock.skip(2 * DAY);
  expect(await states()).toEqual(["revoked", "active"]);
  expect(dkimOf(await verify("example.org"))).toHaveLength(1);
});

test("after the secret is lost, a rotation lets the domain sign again", async () => {
  const clock = movableClock();
  const { prove, ask, verify, publish, signerOf, home, reload } = await scene({}, { clock });
  await prove("example.org");
  home.configure({ directory: { secret: "another-secret-0123456789" } });
  await reload();
  const [, fresh] = dkimOf((await ask("POST /api/domains/example.org/rotate")).body);
  publish(fresh);
  await verify("example.org");
  clock.skip(6 * MINUTE);
  expect((await verify("example.org")).fault).toBeUndefined();
  expect(await signerOf("ann@example.org")).toBe(`example.org/${selectorOf(fresh)}`);
});

test.skipIf(missingBind())(
  "a delegated domain rotates by age in BIND, with no help from its owner",
  async () => {
    const clock = movableClock();
    const bind = await startBind({ "example.org": "", "dkim.example.com": "" });
    const nsupdate = { server: bind.settings.servers[0], keyFile: bind.keyFile };
    const { add, verify, signerOf, ask } = await scene(
      {
        dns: { ...bind.settings, checkKeys: false },
        directory: { secret: SECRET, delegate: "dkim.example.com", rotate: "90d" },
        rotation: { publish: [{ nsupdate }] },
      },
      { clock },
    );
    const aliases = dkimOf((await add("example.org")).body);
    expect(aliases.map(({ type }) => type)).toEqual(["CNAME", "CNAME", "CNAME"]);
    expect((await verify("example.org")).status).toBe("pending");
    const lines = aliases.map(({ name, value }) => `update add ${name}. 300 CNAME ${value}.`);
    await bind.nsupdate("example.org", `${lines.join("\n")}\nsend`);
    expect((await verify("example.org")).status).toBe("verified");

    const states = async () =>
      (await ask("GET /api/domains/example.org")).body.keys.map(({ state }) => state);
    const passUntil = (step: number, condition) =>
      expect.poll(() => (clock.skip(step), condition()));
    clock.skip(91 * DAY);
    await passUntil(HOUR, states).toEqual(["retiring", "active"]);
    expect(await signerOf("ann@example.org")).toBe(`example.org/${selectorOf(aliases[1])}`);

    await ask("DELETE /api/domains/example.org");
    const published = async () => ((await bind.resolver.txt(aliases[1].value)) as any).records;
    await passUntil(DAY, published).toEqual(["v=DKIM1; p="]);
  },
);
