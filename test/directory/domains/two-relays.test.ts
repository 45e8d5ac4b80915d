import { describe, expect, test } from "vitest";
import { SECOND, systemClock } from "../../../src/base/clock.js";
import { missingPostgres, usePostgres } from "../../support/postgres.js";
import { relayIn } from "../../support/relay.js";
import { scene, selectorOf } from "./scene.js";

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
    "50 simultaneous sign-ups all succeed, and a repeated one only once",
    { timeout: 120_000 },
    async () => {
      const { url } = await cluster().newLocation();
      const { prove, add, ask } = await scene({ queue: { url } });
      const records = await Promise.all(
        Array.from({ length: 50 }, (_, n) => prove(`c${n}.example.org`)),
      );
      expect(new Set(records.map(({ value }) => value)).size).toBe(50);
      expect((await ask("GET /api/domains?status=verified&limit=99")).body.domains).toHaveLength(
        50,
      );
      const twice = await Promise.all([add("x.example.org"), add("x.example.org")]);
      expect(twice.map(({ status }) => status).toSorted((a, b) => a - b)).toEqual([201, 409]);
    },
  );
});
