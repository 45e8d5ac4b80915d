// Two processes of the built command share a real PostgreSQL.
import { describe, expect, test } from "vitest";
import { LEASE_TIME } from "../../src/store/queue/records.js";
import { missingPostgres, queryPostgres, usePostgres } from "../support/postgres.js";
import { letter, relayHome, serve, submit } from "../support/relay.js";
import { scriptedServer, SILENCE } from "../support/scripted-server.js";

const idOf = ({ bytes }) => /^Message-ID: (\S+)/m.exec(bytes.toString())[1];

describe.skipIf(missingPostgres())("two relays on PostgreSQL", () => {
  const cluster = usePostgres();

  test("lose nothing to a database restart or a kill, and repeat only what was in flight", async () => {
    const { url } = await cluster().newLocation();
    const upstream = await scriptedServer();
    const [doomed, survivor] = await Promise.all(
      ["doomed.example.com", "survivor.example.com"].map((hostname) =>
        serve(relayHome(upstream.port, { hostname, queue: { url, retry: ["200ms"] } })),
      ),
    );

    const accepted: string[] = [];
    let offered = 0;
    async function offer({ port }) {
      const id = `<${offered++}@example.com>`;
      const reply = await submit(port, letter(undefined, `Message-ID: ${id}\r\n`));
      if (reply.startsWith("250")) accepted.push(id);
      return reply.charAt(0);
    }
    async function fillTo(count: number, relays) {
      while (accepted.length < count) {
        const replies = await Promise.all([...relays, ...relays].map(offer));
        expect(replies.join("")).toMatch(/^[24]+$/);
        expect(offered).toBeLessThan(1000);
      }
    }
    const inFlight = new Set<string>();
    async function noteInFlight() {
      const leased =
        "SELECT message_id FROM messages JOIN recipients ON id = queue_id AND lease <> ''";
      for (const row of await queryPostgres(url, leased)) inFlight.add(row.message_id);
    }

    await fillTo(100, [doomed, survivor]);
    await cluster().stop();
    expect([await offer(doomed), await offer(survivor)]).toEqual(["4", "4"]);
    await cluster().start();
    await noteInFlight();
    await fillTo(190, [doomed, survivor]);

    // The next hop keeps a message and withholds its reply, so the kill is sure to cut one off.
    const cutOff: string[] = [];
    upstream.script.message = (step) => {
      if (step.ehlo !== "doomed.example.com") return undefined;
      cutOff.push(idOf(step));
      return SILENCE;
    };
    await fillTo(200, [doomed]);
    await expect.poll(() => cutOff.length).toBeGreaterThan(0);
    await doomed.signal("SIGKILL");
    await noteInFlight();
    await fillTo(300, [survivor]);

    // Leases go by the database's clock, which no test can move. So those that were held at the
    // restart or the kill are aged, and only their last moments are waited out.
    await queryPostgres(
      url,
      `UPDATE recipients SET due_at = due_at - ${LEASE_TIME - 2000} WHERE lease <> '' AND queue_id IN
       (SELECT id FROM messages WHERE message_id IN ('${[...inFlight].join("', '")}'))`,
    );
    const arrivals = (id) => upstream.received.filter((one) => idOf(one) === id).length;
    await expect.poll(() => cutOff.every((id) => arrivals(id) > 1), { interval: 100 }).toBe(true);
    const unfinished = () =>
      queryPostgres(url, "SELECT 1 FROM recipients WHERE state <> 'delivered'");
    await expect.poll(unfinished, { interval: 500 }).toEqual([]);
    const taken = new Set(upstream.messages.map(idOf));
    expect(accepted.filter((id) => !taken.has(id))).toEqual([]);
    const repeated = upstream.received.map(idOf).filter((id, at, all) => all.indexOf(id) < at);
    expect(repeated).toEqual(expect.arrayContaining(cutOff));
    expect(repeated.filter((id) => !inFlight.has(id))).toEqual([]);
  });
});
