import { once } from "node:events";
import { createServer } from "node:https";
import type { AddressInfo } from "node:net";
import { describe, expect, onTestFinished, test } from "vitest";
import { DAY, MINUTE } from "../../../../src/base/clock.js";
import { StsCache } from "../../../../src/delivery/agents/direct/sts-cache.js";
import {
  announcedId,
  listsHost,
  parsePolicy,
} from "../../../../src/delivery/agents/direct/sts-policy.js";
import { certificateAuthority } from "../../../support/certificates.js";
import { testDns } from "../../../support/dns.js";
import { scratchFolder } from "../../../support/scratch.js";
import { scriptedServer } from "../../../support/scripted-server.js";
import { testTransport } from "../../../support/transport.js";

const authority = certificateAuthority();
const valid = authority.issue(["mx.b.test", "mta-sts.b.test"]);
const misnamed = authority.issue(["other.test"]);
const policy = (mode = "enforce", mx = "*.b.test") =>
  `version: STSv1\r\nmode: ${mode}\r\nmx: ${mx}\r\nmax_age: 604800\r\n`;

/** b.test, whose MX offers no TLS unless told to. So a policy that is in force defers its mail. */
async function domain({ tls = undefined as any, webTls = valid, direct = {}, ...served } = {}) {
  const web = {
    status: 200,
    type: "text/plain",
    text: policy(),
    requests: [] as string[],
    ...served,
  };
  const https = createServer({ key: webTls.key, cert: webTls.cert }, (request, response) => {
    web.requests.push(request.url!);
    response.writeHead(web.status, { "content-type": web.type, location: "/moved" }).end(web.text);
  });
  await once(https.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void https.close());
  const hop = await scriptedServer({ tls });
  const mx = { exchange: "mx.b.test", priority: 10 };
  const dns = await testDns({
    "b.test": { mx },
    "c.test": { mx },
    "mx.b.test": { a: "127.0.0.1" },
    "mta-sts.b.test": { a: "127.0.0.1" },
    "_mta-sts.b.test": { txt: "v=STSv1; id=1" },
  });
  const mtaStsPort = (https.address() as AddressInfo).port;
  const settings = {
    upstream: { url: "direct", ca: valid.save(scratchFolder()).ca },
    direct: { port: hop.port, mtaStsPort, allowPrivateAddresses: true, ...direct },
  };
  const relay = testTransport(settings, dns);
  const restart = () => testTransport(settings, { ...relay, resolver: dns.resolver });
  return { web, hop, dns, settings, restart, ...relay };
}

describe("a policy in force", () => {
  test("lets mail go to a listed MX with a valid certificate", async () => {
    const { web, hop, send } = await domain({ tls: valid });
    await Promise.all([send(), send()]);
    expect(hop.messages).toMatchObject([{ secure: true }, { secure: true }]);
    expect(web.requests).toEqual(["/.well-known/mta-sts.txt"]);
  });

  test.each([
    ["offers no TLS", {}, /not offer STARTTLS. The MTA-STS policy of b.test demands/],
    ["has another's certificate", { tls: misnamed }, /TLS with mx.b.test.*MTA-STS/],
    ["is not listed", { tls: valid, text: policy("enforce", "mail.b.test") }, /lists none/],
  ])("defers mail where the MX %s", async (_, options, words) => {
    const { hop, send } = await domain(options);
    expect(await send()).toMatchObject({
      kinds: ["deferred"],
      replies: [expect.stringMatching(words)],
    });
    expect(hop.received).toEqual([]);
  });

  test("is not served by another domain's unverified connection to that MX", async () => {
    const { send } = await domain({ tls: misnamed });
    expect((await send(["bob@c.test"])).kinds).toEqual(["accepted"]);
    expect((await send(["bob@b.test"])).kinds).toEqual(["deferred"]);
  });
});

test.each([
  ["is testing", { text: policy("testing", "mail.b.test") }, 1],
  ["is none", { text: policy("none") }, 1],
  ["is behind a redirect", { status: 301 }, 1],
  ["is not text/plain", { type: "text/html" }, 1],
  ["is over 64 KiB", { text: policy() + "x: y\r\n".repeat(11_000) }, 1],
  ["comes with another's certificate", { webTls: misnamed }, 0],
  ["is switched off here", { direct: { mtaSts: false } }, 0],
])("a policy that %s holds no mail back", async (_, options, requests) => {
  const { web, send } = await domain(options);
  expect((await send()).kinds).toEqual(["accepted"]);
  expect(web.requests).toHaveLength(requests);
});

describe("the cache", () => {
  test("holds through a restart and a loss of DNS and HTTPS, until max_age", async () => {
    const { web, dns, send, restart, clock } = await domain();
    await send();
    expect((await restart().send()).kinds).toEqual(["deferred"]);
    expect(web.requests).toHaveLength(1);
    dns.remove("_mta-sts.b.test");
    web.status = 404;
    await clock.advance(6 * DAY);
    expect((await restart().send()).kinds).toEqual(["deferred"]);
    await clock.advance(DAY);
    expect((await send()).kinds).toEqual(["accepted"]);
  });

  test("gives way to a new id", async () => {
    const { web, dns, send, clock } = await domain();
    await send();
    web.text = policy("none");
    await clock.advance(MINUTE);
    expect((await send()).kinds).toEqual(["deferred"]);
    dns.set("_mta-sts.b.test", { txt: "v=STSv1; id=2" });
    await clock.advance(MINUTE);
    expect((await send()).kinds).toEqual(["accepted"]);
  });

  test("is renewed daily", async () => {
    const { web, send, clock } = await domain();
    await send();
    await clock.advance(DAY);
    await send();
    expect(web.requests).toHaveLength(2);
  });

  test("asks a failing host again only after five minutes", async () => {
    const { web, send, clock } = await domain({ status: 500 });
    const counts: number[] = [];
    for (const wait of [0, 2, 3]) {
      await clock.advance(wait * MINUTE);
      await send();
      counts.push(web.requests.length);
    }
    expect(counts).toEqual([1, 1, 2]);
  });

  test("that cannot be read defers mail, since it may hold a policy", async () => {
    const { send, state } = await domain({ status: 404 });
    state.get = () => Promise.reject(new Error("the store is away"));
    expect((await send()).replies).toEqual([expect.stringMatching(/^451 .*the store is away/)]);
  });

  test("does not fetch from a loopback address unless that is allowed", async () => {
    const { web, dns, settings, clock, state, log } = await domain();
    const around: any = { network: { resolver: dns.resolver, clock }, state, log };
    const direct = { ...settings.direct, mtaSts: true, allowPrivateAddresses: false };
    expect(await new StsCache(around, direct, [authority.cert]).policyOf("b.test")).toBeUndefined();
    expect(log.lines[0].cause).toMatch(/direct.allowPrivateAddresses/);
    expect(web.requests).toEqual([]);
  });
});

describe("the texts", () => {
  test.each([
    [["v=STSv1;id=20160831085700Z;", "other"], "20160831085700Z"],
    [["v=STSv1; x=y ; id=a"], "a"],
    [["v=STSv1; id=a", "v=STSv1; id=b"], undefined],
    [["v=STSv1; id=a-b"], undefined],
    [["v=STSv2; id=a"], undefined],
  ])("%j announces %s", (records, id) => {
    expect(announcedId(records)).toBe(id);
  });

  test("the first of a repeated field counts, and max_age has a ceiling", () => {
    const text =
      "mode:enforce\nmode: none\nversion: STSv1\nmx: A.test\nmx: *.b.test\nmax_age: 9999999999";
    const parsed = { mode: "enforce", mx: ["a.test", "*.b.test"], maxAge: 365.25 * DAY };
    expect(parsePolicy(text)).toEqual(parsed);
  });

  test.each(["version", "mode", "mx", "max_age"])("a policy with no %s is void", (name) => {
    expect(parsePolicy(policy().replace(`${name}:`, "x:"))).toContain(name);
  });

  test("a wildcard stands for one label", () => {
    const hosts = ["mx.b.test", "b.test", "a.mx.b.test", "mxb.test"];
    const parsed: any = parsePolicy(policy());
    expect(hosts.filter((host) => listsHost(parsed, host))).toEqual(["mx.b.test"]);
  });
});
