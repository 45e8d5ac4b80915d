// A bounce reaches its sender, or the operator is told.
import { describe, expect, test } from "vitest";
import { testDns } from "../support/dns.js";
import { drained, hand, reportsAt } from "../support/outcomes.js";
import { relayHome, relayIn, serve } from "../support/relay.js";
import { scriptedServer } from "../support/scripted-server.js";

const GONE = "550 5.1.1 No such user";
const LOST = "a bounce or automatic reply cannot be delivered";
const errorsIn = (log: any[], msg: string) =>
  log.filter((line) => line.level === "error" && line.msg === msg);

test("status warns of a bounce that failed, and still passes as a health check", async () => {
  const home = relayHome((await scriptedServer({ script: { RCPT: GONE } })).port);
  const { port } = await serve(home);
  expect((await home.runIn("status")).stdout).not.toContain("Warning");
  await hand(port);
  await drained(home);
  const { status, stdout } = await home.runIn("status");
  expect(status).toBe(0);
  expect(stdout).toContain("mail for 1 recipient could be neither delivered nor returned");
  const advised = /`sealpost (.*)`/.exec(stdout)![1].split(" ");
  expect((await home.runIn(...advised)).stdout).toContain("No such user");
});

describe("through Amazon SES", () => {
  async function behindSes(settings: object = {}, refused = "bob@b.test") {
    const ses = await scriptedServer({
      script: {
        MAIL: ({ address }) => (address ? undefined : "501 Invalid MAIL FROM address provided"),
        RCPT: ({ address }) => (address.endsWith(refused) ? GONE : undefined),
      },
    });
    const upstream = { url: ses.url, tls: "none", provider: "ses" };
    const home = relayHome(ses.port, { upstream, ...settings });
    return { ses, home, upstream, ...(await relayIn(home)) };
  }

  test.each([
    [{ from: "bounces@example.com" }, "bounces@example.com"],
    [{}, "postmaster@example.com"],
  ])("with bounces: %j, bounces and automatic replies come from %s", async (bounces, sender) => {
    const { ses, home, port } = await behindSes({ bounces });
    await hand(port);
    await hand(port, { from: "<>", to: ["<cy@c.test>"] });
    await drained(home);
    const sent = { sender, recipientParameters: [["NOTIFY=NEVER"]] };
    expect(ses.messages).toMatchObject([sent, sent]);
    expect(reportsAt(ses)).toMatchObject([{ recipients: ["ann@example.com"] }]);
  });

  test("an automatic reply that is refused is not bounced in turn", async () => {
    const { ses, home, port, log } = await behindSes({ bounces: { from: "b@example.com" } });
    await hand(port, { from: "<>" });
    expect(await drained(home)).toMatchObject([
      { state: "failed", reason: expect.stringContaining(GONE) },
    ]);
    expect(ses.messages).toEqual([]);
    await expect.poll(() => errorsIn(log, LOST)).toMatchObject([{ to: ["bob@b.test"] }]);
  });

  test("another upstream of the route still gets the null sender", async () => {
    const [{ ses, home, upstream, port, reload }, other] = [
      await behindSes(),
      await scriptedServer(),
    ];
    home.configure({ upstream: [upstream, { url: other.url, tls: "none" }] });
    await reload();
    ses.script.greeting = "421 4.3.2 Closed";
    await hand(port, { from: "<>" });
    await expect.poll(() => other.messages).toMatchObject([{ sender: "" }]);
  });
});

describe("with direct delivery", () => {
  async function homeWithMx(exchange: string, settings: object = {}) {
    const dns = await testDns({
      "example.com": { mx: { priority: 10, exchange } },
      "inside.example.com": { a: "127.0.0.1" },
    });
    const home = relayHome(0, {
      upstream: "direct",
      direct: { mtaSts: false },
      dns: { ...dns.settings, checkKeys: false },
      ...settings,
    });
    return home;
  }

  test.each([
    ["relay.example.com", {}, /own name.*bounces\.route.*hostname/],
    ["out.example.com", { upstream: { url: "direct", ehloName: "out.example.com" } }, /5\.4\.6/],
    ["inside.example.com", {}, /allowPrivateAddresses.*bounces\.route/],
  ])("config check finds that no bounce can reach the MX %s", async (mx, settings, cause) => {
    const { status, stdout, stderr } = await (
      await homeWithMx(mx, settings)
    ).runIn("config", "check");
    expect([status, stdout.includes("is good")]).toEqual([1, false]);
    expect(stderr).toMatch(cause);
  });

  test("config check only warns of a domain that takes no mail, or where DNS fails", async () => {
    const sendOnly = await (await homeWithMx("nowhere.example.com")).runIn("config", "check");
    expect(sendOnly).toMatchObject({ status: 0, stderr: expect.stringContaining("no address") });
    const noDns = await relayHome(0, { upstream: "direct" }).runIn("config", "check");
    expect(noDns).toMatchObject({ status: 0, stderr: expect.stringContaining("Cannot tell") });
  });

  test("the log tells of the loop and of each lost bounce, and its remedy works", async () => {
    const home = await homeWithMx("relay.example.com");
    const { port, log, reload } = await relayIn(home);
    await expect.poll(() => errorsIn(log, "bounces cannot be delivered")).toHaveLength(1);
    await hand(port);
    await expect
      .poll(() => errorsIn(log, LOST))
      .toMatchObject([
        {
          to: ["ann@example.com"],
          reportOn: expect.any(String),
          reply: expect.stringContaining("5.4.6"),
        },
      ]);

    const exchange = await scriptedServer();
    home.configure({ routes: { home: { upstream: exchange.url } }, bounces: { route: "home" } });
    expect(await home.runIn("config", "check")).toMatchObject({ status: 0, stderr: "" });
    await reload();
    await home.runIn(...errorsIn(log, LOST)[0].remedy.split("sealpost ")[1].split(" "));
    await expect.poll(() => reportsAt(exchange)).toHaveLength(1);
  });
});
