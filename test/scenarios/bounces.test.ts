import { expect, test } from "vitest";
import { MINUTE } from "../../src/base/clock.js";
import { fakeClock } from "../support/fake-clock.js";
import { drained, hand, recorded, reportsAt } from "../support/outcomes.js";
import { missingPython, readReports } from "../support/read-reports.js";
import { relayHome, relayIn } from "../support/relay.js";
import { scriptedServer } from "../support/scripted-server.js";
import { dkimpy, missingDkimpy } from "../support/verifiers.js";

/** A next hop that gives one answer for bob@b.test, and takes all other mail. */
const answeringForBob = (said: string) =>
  scriptedServer({
    script: { RCPT: ({ address }) => (address === "bob@b.test" ? said : undefined) },
  });

const GONE = "550 5.1.1 No such user";

test.skipIf(missingDkimpy() || missingPython())(
  "a bounce passes dkimpy, and Python reads its delivery status",
  async () => {
    const hop = await answeringForBob(GONE);
    const home = relayHome(hop.port);
    const { port } = await relayIn(home);
    const to = ["<bob@b.test> ORCPT=rfc822;Robert+2Bx@b.test"];
    await hand(port, { to, from: "<ann@example.com> ENVID=order+2B17" });
    await hand(port, { to, from: "<ann@example.com> RET=FULL" });
    await drained(home);
    const envelope = { sender: "", recipients: ["ann@example.com"] };
    expect(hop.messages).toMatchObject([envelope, envelope]);

    const whole = ({ bytes }) => Number(bytes.includes("Hello."));
    const bounces = hop.messages.toSorted((a, b) => whole(a) - whole(b)).map(({ bytes }) => bytes);
    expect(await dkimpy(bounces, home.dns)).toEqual([[true], [true]]);
    const [short, full] = await readReports(bounces);
    expect(short).toMatchObject({
      header: { Subject: "Undeliverable: The figures" },
      defects: [],
      message: { "Original-Envelope-Id": "order+17" },
      recipients: [
        {
          "Original-Recipient": "rfc822; Robert+x@b.test",
          "Final-Recipient": "rfc822; bob@b.test",
          Action: "failed",
          Status: "5.1.1",
          "Diagnostic-Code": `smtp; ${GONE}`,
        },
      ],
    });
    expect([short.types[3], full.types[3]]).toEqual(["text/rfc822-headers", "message/rfc822"]);
  },
);

test("bounces.route takes reports back to the mail server, and not to the upstream", async () => {
  const [hop, exchange] = [await answeringForBob(GONE), await scriptedServer()];
  const home = relayHome(hop.port, {
    routes: { exchange: { upstream: exchange.url } },
    bounces: { route: "exchange" },
  });
  await hand((await relayIn(home)).port);
  await drained(home);
  expect([hop.messages.length, reportsAt(exchange).length]).toEqual([0, 1]);
});

test("a bounce that is refused is kept for the operator, and draws no other", async () => {
  const hop = await scriptedServer({ script: { RCPT: GONE } });
  const home = relayHome(hop.port);
  await hand((await relayIn(home)).port);
  expect(await drained(home)).toMatchObject([{ state: "bounced" }, { state: "failed" }]);
});

test("mail that stays deferred draws one warning, and then expires", async () => {
  const hop = await answeringForBob("452 4.2.2 Mailbox full");
  const home = relayHome(hop.port, {
    queue: { url: "sqlite:data/queue.db", retry: ["1d"], lifetime: "1h" },
    bounces: { delayWarning: "20m" },
  });
  const clock = fakeClock();
  await hand((await relayIn(home, { clock })).port);
  for (const [attempts, wait] of [
    [1, 20],
    [2, 40],
  ]) {
    await expect.poll(() => recorded(home)[0].attempts).toBe(attempts);
    await expect
      .poll(() => recorded(home).filter(({ state }) => state === "queued"))
      .toHaveLength(1);
    await clock.advance(wait * MINUTE);
  }
  await expect.poll(() => clock.advance(100).then(() => reportsAt(hop))).toHaveLength(2);
  const statuses = reportsAt(hop).map(
    ({ bytes }) => /Action: .*\r\nStatus: .*/.exec(String(bytes))[0],
  );
  expect(statuses).toEqual(["Action: delayed\r\nStatus: 4.2.2", "Action: failed\r\nStatus: 4.4.7"]);
});

test.each([
  ["is passed on where the next hop offers DSN", ["DSN"], ["NOTIFY=SUCCESS"], []],
  ["draws `Action: relayed` where it does not", [], [], ["Action: relayed"]],
])("NOTIFY=SUCCESS %s", async (_, extensions, parameters, actions) => {
  const hop = await scriptedServer({ extensions });
  const home = relayHome(hop.port);
  await hand((await relayIn(home)).port, { to: ["<bob@b.test> NOTIFY=SUCCESS"] });
  await drained(home);
  expect(hop.messages[0].recipientParameters).toEqual([parameters]);
  expect(reportsAt(hop).map(({ bytes }) => /Action: \w+/.exec(String(bytes))[0])).toEqual(actions);
});

test("a bounce whose key is missing waits, and leaves signed once the key is there", async () => {
  const hop = await answeringForBob(GONE);
  const home = relayHome(hop.port, {
    domains: { "example.com": { selectors: ["s1"] }, "example.org": { selectors: ["s1"] } },
    bounces: { from: "postmaster@example.org" },
  });
  const { port, reload } = await relayIn(home);
  await hand(port);
  await expect.poll(() => recorded(home)[1]?.reason).toContain("Cannot be signed");
  expect(hop.messages).toEqual([]);
  home.addKey("example.org", "s1");
  await reload();
  await drained(home);
  expect(hop.messages).toHaveLength(1);
  expect(String(hop.messages[0].bytes)).toMatch(/^DKIM-Signature:[^]*?d=example\.org;/m);
});
