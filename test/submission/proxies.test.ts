import { networkInterfaces } from "node:os";
import { describe, expect, it } from "vitest";
import { certificateAuthority } from "../support/certificates.js";
import { scratchFolder } from "../support/scratch.js";
import { CLOSED, dial, greet } from "../support/smtp-dialogue.js";
import { listenersWithFakeService } from "./fake-submission-service.js";

const listen = { address: "127.0.0.1:0", proxies: "127.0.0.1" };
const access = { networks: ["127.0.0.1", "10.0.4.0/24", "2001:db8::/32"] };

const v1 = (source: string) => `PROXY TCP4 ${source} 10.0.0.1 50000 25\r\n`;

function v2(command: string, block: string) {
  const length = (block.length / 2).toString(16).padStart(4, "0");
  return Buffer.from(`0d0a0d0a000d0a515549540a${command}${length}${block}`, "hex");
}

const V6 = `20010db8${"0".repeat(23)}7`;

describe("a listed proxy", () => {
  it.each([
    ["1, IPv4", v1("10.0.4.7"), "10.0.4.7"],
    ["1, IPv6", "PROXY TCP6 2001:DB8:0::7 ::1 50000 25\r\n", "2001:db8::7"],
    ["1, IPv4 within IPv6", "PROXY TCP6 ::ffff:a00:407 ::1 50000 25\r\n", "10.0.4.7"],
    ["2, IPv4", v2("2111", "0a0004070a000001c3500019"), "10.0.4.7"],
    ["2, IPv6 with an extension", v2("2121", `${V6}${V6}c35000190400020000`), "2001:db8::7"],
  ])("names the client in version %s", async (_name, preamble, client) => {
    const { address, submissions } = await listenersWithFakeService({ listen, access });
    await (await greet(address, { preamble })).submit();
    expect(submissions[0].submitter.address).toBe(client);
  });

  it("does not lend its own rights to a stranger", async () => {
    const { address } = await listenersWithFakeService({ listen, access });
    const client = await dial(address, { preamble: v1("192.0.2.9") });
    expect(await client.reply()).toBe("554 5.7.1 192.0.2.9 is not in access.networks");
  });

  it.each(["PROXY UNKNOWN\r\n", v2("2000", "")])(
    "has its health check greeted, but can send nothing by it: %#",
    async (preamble) => {
      const { address } = await listenersWithFakeService({ listen, access });
      expect(await (await greet(address, { preamble })).submit()).toMatch(/^554 5\.7\.1 /);
    },
  );

  it.each([
    "EHLO client.test\r\n",
    v1("10.0.4.999"),
    v1("2001:db8::7"),
    `PROXY ${"a".repeat(200)}`,
    v2("2111", "0a000407"),
    v2("3111", "0a0004070a000001c3500019"),
  ])("is refused without a sound header: %#", async (preamble) => {
    const { address } = await listenersWithFakeService({ listen, access });
    const client = await dial(address, { preamble });
    expect(await client.reply()).toMatch(/^421 4\.7\.0 .*PROXY header/);
    expect(await client.reply()).toBe(CLOSED);
  });

  it("has each client's connections counted apart", async () => {
    const limits = { connectionsPerAddress: 1 };
    const { address } = await listenersWithFakeService({ listen, access, limits });
    await greet(address, { preamble: v1("10.0.4.7") });
    await greet(address, { preamble: v1("10.0.4.8") });
    expect(await (await dial(address, { preamble: v1("10.0.4.7") })).reply()).toMatch(/^421 /);
  });

  it("may pass on implicit TLS", async () => {
    const authority = certificateAuthority();
    const { cert, key } = authority.issue(["127.0.0.1"]).save(scratchFolder());
    const settings = { listen: { ...listen, tls: "implicit" }, access, tls: { cert, key } };
    const { address, submissions } = await listenersWithFakeService(settings);
    await (
      await greet(address, { preamble: v1("10.0.4.7"), tls: { ca: authority.cert } })
    ).submit();
    expect(submissions[0].submitter).toMatchObject({ address: "10.0.4.7", protocol: "ESMTPS" });
  });
});

it("does not believe a PROXY header from anybody else", async () => {
  const others = { ...listen, proxies: "10.0.0.2" };
  const { address, submissions } = await listenersWithFakeService({ listen: others, access });
  const client = await dial(address, { preamble: `${v1("10.0.4.7")}HELO a\r\n` });
  expect(await client.codes(3)).toEqual([220, 500, 250]);
  await client.submit();
  expect(submissions[0].submitter.address).toBe("127.0.0.1");
});

const hasIpv6 = Object.values(networkInterfaces()).some((all) =>
  all?.some(({ address }) => address === "::1"),
);

it.skipIf(!hasIpv6)("takes mail over IPv6", async () => {
  const { address, submissions } = await listenersWithFakeService({ listen: "[::1]:0" });
  await (await greet(address)).submit();
  expect(submissions[0].submitter.address).toBe("::1");
});
