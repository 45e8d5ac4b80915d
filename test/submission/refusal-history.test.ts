import { describe, expect, it } from "vitest";
import { DAY, SECOND } from "../../src/base/clock.js";
import { silentLog } from "../../src/base/log/log.js";
import { openRefusalHistory } from "../../src/store/refusals/view.js";
import { RefusalRecorder } from "../../src/submission/refusal-recorder.js";
import { operator, scene } from "../admin/console/scene.js";
import { adminOn } from "../support/admin.js";
import { fakeClock } from "../support/fake-clock.js";
import { missingPostgres, usePostgres } from "../support/postgres.js";
import { relayHome, submit } from "../support/relay.js";
import { greet } from "../support/smtp-dialogue.js";
import { temporaryStore } from "../support/store.js";
import { relayWithTenants, smtpAs } from "../support/tenants.js";

const TWO_FROMS = "From: ann@example.com\r\nFrom: eve@example.com\r\n\r\nHello.\r\n";

const refusalsFor = async (ask, q: string) => (await ask(`GET /api/trace?q=${q}`)).body.refusals;

describe("refused mail", () => {
  it("is found by sender, recipient or client, in the command and the console", async () => {
    const { url, port, home } = await scene();
    const [from, to] = ["eve@example.org", ["bob@example.net", "cy@example.net"]];
    const reply = await submit(port, TWO_FROMS, { from, to });
    expect(reply).toMatch(/^5/);
    await submit(port, TWO_FROMS, { from, to });
    const client = await greet({ host: "127.0.0.1", port });
    await client.say("MAIL FROM:<ann@example.com>");
    expect(await client.say("RCPT TO:<<b>dee@@example.net>")).toMatch(/^5/);
    await client.say("QUIT");

    const ann = await operator(url);
    await expect.poll(() => ann.read("/messages?q=127.0.0.1")).toContain("3 refusals");
    expect(await ann.read("/messages?q=EVE@example.org")).toMatch(/2 times.*Refused (bob|cy)@/);
    const { markup, text } = await ann.ask("/messages?q=ann@example.com");
    expect(text).toContain("Correct the address");
    expect(markup).toContain("&lt;b");
    const { stdout } = await home.runIn("trace", "Cy <cy@example.net>", "--json");
    expect(JSON.parse(stdout)).toMatchObject({
      messages: [],
      refusals: [{ client: "127.0.0.1", sender: from, recipient: to[1], reply, count: 2 }],
    });
    expect((await home.runIn("trace", to[0])).stdout).toContain(reply);
  });

  it("includes a stranger who is turned away at the door", async () => {
    const { port, ask } = await adminOn(relayHome(9, { access: { networks: ["192.0.2.0/24"] } }));
    await greet({ host: "127.0.0.1", port }).catch(() => {});
    await expect
      .poll(() => refusalsFor(ask, "127.0.0.1"))
      .toMatchObject([{ reason: "network", reply: expect.stringMatching(/^554 /) }]);
  });

  it("is shown to its own tenant and to no other", async () => {
    const { signUp, port, ask } = await relayWithTenants();
    const [acme, other] = [await signUp("acme"), await signUp("other")];
    const from = `ann@${other.domain}`;
    expect((await acme.send("cy@example.net", { from })).status).toBe(403);
    expect(await (await smtpAs(port, "app", acme.token)).send(from)).toMatch(/^5/);
    await submit(port, TWO_FROMS, { from: "eve@example.net" });
    await expect.poll(() => refusalsFor(ask, "127.0.0.1")).toHaveLength(3);
    const own = await refusalsFor(acme.ask, "127.0.0.1");
    expect(own).toMatchObject([{ tenant: "acme" }, { tenant: "acme" }]);
    for (const q of [from, "bob@example.net", "127.0.0.1"]) {
      expect(await refusalsFor(other.ask, q)).toEqual([]);
    }
  });
});

function limits(open: (clock) => Promise<any>) {
  it("keeps a flood of strangers within its limit, and pushes out nobody else", async () => {
    const clock = fakeClock();
    const store = await open(clock);
    const history = openRefusalHistory(store.access);
    const refused = { client: "192.0.2.1", reason: "network", reply: "530 5.7.0 No" };
    for (let round = 0; round < 12; round++) {
      const recorder = new RefusalRecorder({ history, keepFor: () => DAY, clock, log: silentLog });
      if (round < 2) recorder.record({ ...refused, sender: "ann@example.com" });
      for (let n = 0; n < 500; n++) {
        const sender = `${round}.${n}\0${"x".repeat(2000)}`;
        recorder.record({ ...refused, sender, isStranger: true });
      }
      await recorder.stop();
      await clock.advance(SECOND);
    }
    const { refusals } = await history.find("192.0.2.1", 5000);
    expect(refusals).toHaveLength(1001);
    expect(refusals[0].sender).toHaveLength(320);
    expect(refusals.at(-1)).toMatchObject({ sender: "ann@example.com", count: 2 });
    expect(await history.find("192.0.2.1", 3)).toMatchObject({ moreRefusals: true });
    await clock.advance(DAY);
    await store.sweep({ history: DAY, keepFailed: DAY });
    expect(await history.find("192.0.2.1", 5)).toEqual({ refusals: [] });
  });
}

describe("in SQLite", () => {
  limits((clock) => temporaryStore({ clock }));
});

describe.skipIf(missingPostgres())("in PostgreSQL", () => {
  const postgres = usePostgres();
  limits(async (clock) => temporaryStore({ clock }, await postgres().newLocation()));
});
