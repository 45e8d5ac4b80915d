import { describe, expect, test } from "vitest";
import { checkTransport } from "../../../src/delivery/routing/check.js";
import { RouteTable } from "../../../src/delivery/routing/route-table.js";
import { transportSettings } from "../../support/transport.js";

const upstream = "smtp://smarthost.test";
const SES = "smtp://email-smtp.eu-west-1.amazonaws.com";
const tableOf = (written: object) => new RouteTable(transportSettings({ upstream, ...written }));
const mail = { recipient: "bob@b.test", from: "ann@example.com", stream: "", report: false };

describe("placing a recipient", () => {
  const table = tableOf({
    routes: {
      inside: { match: { to: ["Corp.TEST.", "*.lab.test", "bücher.test"] }, upstream },
      bulk: { match: { from: "example.org", stream: ["news", "ads"] }, upstream: "direct" },
      org: { match: { from: "example.org" }, upstream },
      exchange: { upstream },
    },
    bounceRoute: "exchange",
  });

  test.each([
    [{}, "upstream"],
    [{ recipient: "bob@CORP.test" }, "inside"],
    [{ recipient: "bob@Bücher.test" }, "inside"],
    [{ recipient: "bob@a.b.lab.test" }, "inside"],
    [{ recipient: "bob@lab.test" }, "upstream"],
    [{ recipient: "bob@notlab.test" }, "upstream"],
    [{ recipient: "bob@sub.corp.test" }, "upstream"],
    [{ recipient: '"bob@corp.test"@b.test' }, "upstream"],
    [{ stream: "news" }, "upstream"],
    [{ from: "ann@example.org" }, "org"],
    [{ from: "ann@example.org", stream: "news" }, "bulk/b.test"],
    [{ from: "ann@example.org", stream: "news", recipient: "bob@corp.test" }, "inside"],
    [{ recipient: "bob@corp.test", report: true }, "exchange"],
  ])("%o goes to %s", (changes, destination) => {
    expect(table.place({ ...mail, ...changes }).destination).toBe(destination);
  });

  test.each(["gone", "direct/b.test", "bulk", "org/b.test"])("%s is no destination", (name) => {
    expect(table.shaping(name)).toBeUndefined();
  });

  test.each([
    ["googlemail.com", "direct/gmail.com"],
    ["AOL.com", "direct/yahoo.com"],
    ["hotmail.co.uk", "direct/outlook.com"],
    ["yahoo.co.jp", "direct/yahoo.co.jp"],
    ["[192.0.2.1]", "direct/invalid"],
  ])("direct mail for %s shares the destination %s", (domain, destination) => {
    const placed = tableOf({ upstream: "direct" }).place({ ...mail, recipient: `bob@${domain}` });
    expect(placed.destination).toBe(destination);
  });

  test("mail that may fail over to Amazon SES is signed to suit it", () => {
    expect(tableOf({}).place(mail)).toMatchObject({ rewrites: [], oneSignature: false });
    expect(tableOf({ upstream: [upstream, SES] }).place(mail)).toMatchObject({
      rewrites: ["date", "message-id", "feedback-id"],
      oneSignature: true,
    });
  });
});

describe("shaping", () => {
  test("Microsoft 365 gets its documented limits, and a setting overrides one of them", () => {
    const microsoft = { upstream: "smtp://smtp.office365.com" };
    const limits = { connections: 3, messagesPerMinute: 30 };
    expect(tableOf(microsoft).shaping("upstream")).toMatchObject(limits);
    const table = tableOf({ ...microsoft, shaping: { upstream: { connections: 1 } } });
    expect(table.shaping("upstream")).toMatchObject({ ...limits, connections: 1 });
  });

  test("a setting for all domains slows a large receiver, and only its own speeds it up", () => {
    const shaping = {
      direct: { connections: 9, messagesPerMinute: 60 },
      "Hotmail.com": { connections: 20 },
    };
    const table = tableOf({ upstream: "direct", shaping });
    expect(table.shaping("direct/b.test")).toMatchObject({ connections: 9, messagesPerMinute: 60 });
    expect(table.shaping("direct/yahoo.com")).toMatchObject({
      connections: 3,
      messagesPerMinute: 60,
    });
    expect(table.shaping("direct/outlook.com")).toMatchObject({ connections: 20 });
  });
});

describe("checking the settings", () => {
  const check = (written: object) => checkTransport(transportSettings({ upstream, ...written }));

  test("sound ones draw no warning", () => {
    const routes = { exchange: { upstream } };
    expect(check({ routes, bounceRoute: "exchange", shaping: { exchange: {} } })).toEqual([]);
  });

  test.each([
    [{ routes: { spare: { upstream } } }, "routes.spare has no match"],
    [{ shaping: { upstraem: {} } }, 'Is it "upstream"?'],
    [{ shaping: { "gmail.com": {} } }, "no route is direct"],
    [{ upstream: "smtp://smarthost.test:465" }, "Write smtps://"],
    [{ upstream: [upstream, "smtps://smarthost.test:587"] }, "upstream[1].url has port 587"],
    [{ upstream: { url: upstream, sourceAddress: "2001:db8::1" } }, "does not have"],
    [{ upstream: { url: "smtp://a:b@x.test", tls: "opportunistic" } }, "not verified"],
    [{ upstream: "direct", hostname: "box" }, "EHLO name box"],
  ])("%j draws a warning", (written, words) => {
    expect(check(written)).toEqual([expect.stringContaining(words)]);
  });

  test("a missing ca file, or a bounce route that is not there, is a problem", () => {
    expect(() => check({ upstream: { url: upstream, ca: "none.pem" } })).toThrow("does not exist");
    expect(() => check({ bounceRoute: "exchange" })).toThrow("which names no route");
  });
});
