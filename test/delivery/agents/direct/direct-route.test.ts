import { describe, expect, test } from "vitest";
import { isPrivateAddress } from "../../../../src/dns/private-address.js";
import { certificateAuthority } from "../../../support/certificates.js";
import { testDns } from "../../../support/dns.js";
import { DROP, scriptedServer } from "../../../support/scripted-server.js";
import { testTransport } from "../../../support/transport.js";

const mx = (...hosts: string[]) => ({
  mx: hosts.map((exchange, at) => ({ exchange, priority: 10 * (at + 1) })).reverse(),
});

/** mx1.test and mx2.test, on one port of two loopback addresses. */
async function internet(records: object, direct = {}, server = {}) {
  const one = await scriptedServer(server);
  const two = await scriptedServer({ host: "127.0.0.2", port: one.port });
  const dns = await testDns({
    "mx1.test": { a: one.host },
    "mx2.test": { a: two.host },
    ...records,
  });
  const settings = { port: one.port, allowPrivateAddresses: true, ...direct };
  return { one, two, dns, ...testTransport({ upstream: "direct", direct: settings }, dns) };
}

describe("choosing a server", () => {
  test("the most preferred MX gets the mail, and a burst costs one look-up", async () => {
    const { one, two, dns, send } = await internet({ "b.test": mx("MX1.test", "mx2.test") });
    expect((await send()).peer).toBe(`mx1.test:${one.port}`);
    await send();
    expect([one.messages.length, one.connections, two.connections]).toEqual([2, 1, 0]);
    expect(dns.queries.filter((query) => query === "b.test MX")).toHaveLength(1);
  });

  test.each([DROP, "554 5.3.2 No service"])(
    "the next is tried after the greeting %s",
    async (greeting) => {
      const { one, two, send } = await internet({ "b.test": mx("mx1.test", "mx2.test") });
      one.script.greeting = greeting;
      expect(await send()).toMatchObject({ kinds: ["accepted"], failure: undefined });
      expect(two.messages).toHaveLength(1);
    },
  );

  test("an MX that holds an IP address gets the mail at that address", async () => {
    const { two, dns, send } = await internet({ "b.test": mx("127.0.0.2") });
    expect((await send()).kinds).toEqual(["accepted"]);
    expect(two.messages).toHaveLength(1);
    expect(dns.queries.filter((query) => query.startsWith("127."))).toEqual([]);
  });

  test("an MX that holds a private IP address is not dialled", async () => {
    const direct = { allowPrivateAddresses: false };
    const { two, send } = await internet({ "b.test": mx("127.0.0.2") }, direct);
    expect((await send()).replies[0]).toMatch(/^550 5.4.4 .*127.0.0.2 has a loopback or private/);
    expect(two.connections).toBe(0);
  });

  test("a receiver that asks us to slow down is not tried at its next MX", async () => {
    const { one, two, send } = await internet({ "b.test": mx("mx1.test", "mx2.test") });
    one.script.MAIL = "421 4.7.28 Unusual rate";
    expect((await send()).failure?.kind).toBe("throttled");
    expect(two.connections).toBe(0);
  });

  test("an MX with no address is passed over, and so is a dead address", async () => {
    const { one, two, send } = await internet({
      "b.test": mx("nowhere.test", "both.test"),
      "both.test": { a: ["127.0.0.1", "127.0.0.2"] },
    });
    await one.stop();
    await send();
    expect(two.messages).toHaveLength(1);
  });

  test("with no MX, the domain's own A record serves", async () => {
    const { send } = await internet({ "b.test": { a: "127.0.0.1" } });
    expect((await send()).kinds).toEqual(["accepted"]);
  });

  test("with no MX and no A, its AAAA record serves", async () => {
    const { send, one } = await internet({ "b.test": { aaaa: "::ffff:7f00:1" } });
    await send();
    expect(one.messages).toHaveLength(1);
  });

  test("the domains of one receiver each go to their own MX", async () => {
    const records = { "outlook.com": mx("mx1.test"), "hotmail.com": mx("mx2.test") };
    const { one, two, send } = await internet(records);
    const { kinds } = await send(["a@outlook.com", "b@hotmail.com", "c@msn.com", "d@outlook.com"]);
    expect(kinds).toEqual(["accepted", "accepted", "refused", "accepted"]);
    expect(one.messages).toMatchObject([{ recipients: ["a@outlook.com", "d@outlook.com"] }]);
    expect(two.messages).toMatchObject([{ recipients: ["b@hotmail.com"] }]);
  });
});

describe("a domain that cannot be reached", () => {
  const failing = { failure: "servfail" };

  test.each([
    ["does not exist", {}, "refused", "5.1.2"],
    [
      "has a null MX",
      { "b.test": { mx: { exchange: "", priority: 0 }, a: "127.0.0.1" } },
      "refused",
      "5.1.10",
    ],
    ["has no MX and no address", { "b.test": { txt: "hello" } }, "refused", "5.4.4"],
    [
      "has an MX with no address",
      { "b.test": { ...mx("no.test"), a: "127.0.0.1" } },
      "refused",
      "5.4.4",
    ],
    ["has DNS that fails", { "b.test": failing }, "deferred", "4.4.3"],
    [
      "has one MX whose DNS fails",
      { "b.test": mx("no.test", "f.test"), "f.test": failing },
      "deferred",
      "4.4.3",
    ],
    [
      "has us as its best MX",
      { "b.test": mx("relay.example.com", "mx1.test") },
      "refused",
      "5.4.6",
    ],
  ])("one that %s", async (_, records, kind, status) => {
    const { one, send } = await internet(records);
    expect((await send()).results).toMatchObject([{ kind, remote: false, reply: { status } }]);
    expect(one.connections).toBe(0);
  });

  test("a failed look-up is not remembered", async () => {
    const { dns, send } = await internet({ "b.test": { ...mx("mx1.test"), ...failing } });
    await send();
    dns.set("b.test", { failure: undefined });
    expect((await send()).kinds).toEqual(["accepted"]);
  });

  test("as its backup MX, we wait for a better one and never try a worse", async () => {
    const records = { "b.test": mx("mx1.test", "relay.example.com", "mx2.test") };
    const { one, two, send } = await internet(records);
    await one.stop();
    expect((await send()).kinds).toEqual(["deferred"]);
    expect(two.connections).toBe(0);
  });

  test("an MX that answers with our own name is a loop", async () => {
    const { one, send } = await internet({ "b.test": mx("mx1.test") });
    one.script.EHLO = "250-Relay.example.com hello\r\n250 PIPELINING";
    expect((await send()).replies[0]).toMatch(/^554 5.4.6/);
    expect(one.received).toEqual([]);
  });
});

describe("private addresses", () => {
  test.each([{ a: "127.0.0.1" }, { aaaa: "::ffff:7f00:1" }])(
    "an MX at %o is refused",
    async (at) => {
      const records = { "b.test": mx("in.test"), "in.test": at };
      const { one, send } = await internet(records, { allowPrivateAddresses: undefined });
      expect((await send()).replies[0]).toMatch(/^550 5.4.4 .* direct.allowPrivateAddresses/);
      expect(one.connections).toBe(0);
    },
  );

  test("are told from public ones", () => {
    const inside =
      "0.0.0.0 10.1.2.3 100.64.0.1 169.254.1.1 172.31.0.1 192.168.0.1 255.255.255.255 :: ::1 fd00::1 fe80::1 ::ffff:10.0.0.1 64:ff9b::a00:1";
    const outside = "172.32.0.1 100.128.0.1 192.0.2.1 2001:db8::1 64:ff9b::c000:201";
    expect(inside.split(" ").filter((address) => !isPrivateAddress(address))).toEqual([]);
    expect(outside.split(" ").filter(isPrivateAddress)).toEqual([]);
  });
});

describe("opportunistic TLS", () => {
  const tls = certificateAuthority().issue(["other.test"]);
  const records = { "b.test": mx("mx1.test") };

  test("takes any certificate", async () => {
    const { one, send } = await internet(records, {}, { tls });
    await send();
    expect(one.messages).toMatchObject([{ secure: true }]);
  });

  test.each([
    ["is unavailable", { tls, script: { STARTTLS: "454 4.7.0 TLS not available" } }],
    ["is refused", { tls, script: { STARTTLS: "554 5.7.3 Unable to start TLS" } }],
    ["fails", { tls: { ...tls, maxVersion: "TLSv1.1" } }],
  ])("gives way to a second connection in the clear where it %s", async (_, server) => {
    const { one, send, log } = await internet(records, {}, server);
    await send();
    expect(one.messages).toMatchObject([{ secure: false, connection: 2 }]);
    expect(log.lines).toMatchObject([{ level: "warn" }]);
  });
});
