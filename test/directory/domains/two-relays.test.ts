import { describe, expect, test } from "vitest";
import { SECOND, systemClock } from "../../../src/base/clock.js";
import { asker } from "../../support/admin.js";
import { missingPostgres, usePostgres } from "../../support/postgres.js";
import { relayIn } from "../../support/relay.js";
import { dkimOf, scene, selectorOf } from "./scene.js";

describe.skipIf(missingPostgres())("stored domains on PostgreSQL", () => {
  const cluster = usePostgres();

  test("a change on one relay holds on another within a second of its clock", async () => {
    const { url } = await cluster().newLocation();
    const { home, prove, signerOf, ask } = await scene({ queue: { url } });
    let elapsed = 0;
    const other = await relayIn(home, { clock: { ...systemClock, monotonic: () => elapsed } });
    expect(await signerOf("ann@example.org", other.port)).toBe("unsigned");
    const record = await prove("example.org");
    elapsed += SECOND;
    expect(await signerOf("ann@example.org", other.port)).toBe(`example.org/${selectorOf(record)}`);
    await ask("DELETE /api/domains/example.org");
    elapsed += SECOND;
    expect(await signerOf("ann@example.org", other.port)).toBe("unsigned");
  });

  test(
    "50 simultaneous sign-ups on two relays all succeed, and a repeated one only once",
    { timeout: 120_000 },
    async () => {
      const { url } = await cluster().newLocation();
      const { home, publish, ask } = await scene({ queue: { url } });
      const { relay } = await relayIn(home);
      const relays = [ask, asker(`http://127.0.0.1:${relay.adminAddress?.port}`)];

      // Each step of a sign-up goes to the relay that did not take the step before.
      async function signUp(n: number) {
        const [one, other] = [relays[n % 2], relays[(n + 1) % 2]];
        const [name, domain] = [`c${n}`, `c${n}.example.org`];
        await one("POST /api/tenants", { json: { name } });
        const json = { name: "app", role: "tenant" };
        const { token } = (await other(`POST /api/tenants/${name}/tokens`, { json })).body;
        const [record] = dkimOf((await one("POST /api/domains", { token, json: { domain } })).body);
        publish(record);
        const { body } = await other(`POST /api/domains/${domain}/verify`, { token });
        expect(body).toMatchObject({ status: "verified", tenant: name });
        return record;
      }
      const records = await Promise.all(Array.from({ length: 50 }, (_, n) => signUp(n)));
      expect(new Set(records.map(({ value }) => value)).size).toBe(50);
      expect((await ask("GET /api/domains?status=verified&limit=99")).body.domains).toHaveLength(
        50,
      );
      const twice = await Promise.all(
        relays.map((on) => on("POST /api/domains", { json: { domain: "x.example.org" } })),
      );
      expect(twice.map(({ status }) => status).toSorted((a, b) => a - b)).toEqual([201, 409]);
    },
  );
});
