import { expect, test } from "vitest";
import { testDns } from "../../support/dns.js";
import { letter, relayHome, relayIn, submit } from "../../support/relay.js";
import { scriptedServer } from "../../support/scripted-server.js";
import { CLIENT, tokenServer } from "../../support/token-server.js";

test("one message parts ways by route, and its bounce goes back inside", async () => {
  const [inside, mx] = [await scriptedServer(), await scriptedServer()];
  const dns = await testDns({ "b.test": { a: mx.host } });
  const home = relayHome(0, {
    upstream: "direct",
    direct: { port: mx.port, allowPrivateAddresses: true },
    routes: { exchange: { match: { to: "corp.test" }, upstream: inside.url } },
    bounces: { route: "exchange" },
    dns: { ...dns.settings, checkKeys: false },
  });
  const { port } = await relayIn(home);
  await submit(port, letter(), { to: ["bob@b.test", "cy@corp.test", "di@missing.test"] });

  await expect.poll(() => [inside.messages.length, mx.messages.length]).toEqual([2, 1]);
  const [bounce, copy] = inside.messages.toSorted((a, b) => a.sender.length - b.sender.length);
  expect(bounce.bytes.toString()).toMatch(/di@missing.test[^]*Status: 5.1.2/);
  expect([copy.recipients, mx.messages[0].recipients]).toEqual([["cy@corp.test"], ["bob@b.test"]]);
});

test("a rotated refresh token outlives a restart", async () => {
  const { tokenUrl } = await tokenServer({ rotate: true });
  const hop = await scriptedServer({ extensions: ["AUTH XOAUTH2"] });
  const oauth = { tokenUrl, ...CLIENT, refreshToken: "refresh-0" };
  const upstream = { url: hop.url, user: "ann", oauth, allowPlaintextLogin: true };
  const home = relayHome(0, { upstream });
  for (const token of ["access-1", "access-2"]) {
    const { relay, port } = await relayIn(home);
    await submit(port);
    await expect.poll(() => hop.messages.at(-1)?.login?.secret).toBe(token);
    await relay.stop();
  }
});
