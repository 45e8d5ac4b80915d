import { describe, expect, test } from "vitest";
import { NOTE } from "../../support/admin.js";
import { dkimpy, mailauth, missingDkimpy } from "../../support/verifiers.js";
import { dkimOf, scene, SECRET, selectorOf } from "./scene.js";

describe("a stored domain", () => {
  test("is refused until its key is in DNS, signs from then on, and stops when deleted", async () => {
    const directory = { secret: SECRET, returnPath: "bounces.example.com" };
    const { add, verify, publish, signerOf, ask, hop, metric } = await scene({ directory });
    const { status, body } = await add("Shop.Example.ORG.");
    expect([status, body.domain, body.status]).toEqual([201, "shop.example.org", "pending"]);
    expect(body.records.map(({ purpose, type }) => `${purpose} ${type}`)).toEqual([
      "dkim TXT",
      "return-path CNAME",
      "dmarc TXT",
    ]);
    expect((await add("shop.example.org")).status).toBe(409);
    expect(await signerOf("ann@shop.example.org")).toMatch(/^550 5.7.1 .* not verified yet/);
    expect((await verify("shop.example.org")).dns.findings[0].code).toBe("record-missing");

    body.records.forEach(publish);
    const verified = await verify("shop.example.org");
    expect(verified.status).toBe("verified");
    expect(verified.records.map(({ seen }) => seen)).toEqual([true, true, true]);
    const [record] = dkimOf(body);
    expect(await signerOf("ann@news.shop.example.org")).toBe(
      `shop.example.org/${selectorOf(record)}`,
    );
    const verifier = missingDkimpy() ? mailauth : dkimpy;
    expect(await verifier([hop.messages[0].bytes], { [record.name]: record.value })).toEqual([
      [true],
    ]);
    expect(await signerOf("ann@example.com")).toBe("example.com/s1");
    expect(await metric('sealpost_signed_total{domain="(stored)"}')).toBe(1);
    expect((await ask("GET /api/domains")).body.domains.map((it) => it.domain)).toEqual([
      "example.com",
    ]);

    expect((await ask("DELETE /api/domains/shop.example.org")).status).toBe(200);
    expect((await ask(`GET /api/domains/${body.id}`)).status).toBe(404);
    expect(await signerOf("ann@shop.example.org")).toBe("unsigned");
    // The old record is still in DNS, and proves nothing for a new claim.
    await add("shop.example.org");
    expect((await verify("shop.example.org")).status).toBe("pending");
  });

  test("cannot be a public suffix, or anything but a host name", async () => {
    const { add, ask } = await scene();
    const long = `${"a".repeat(60)}.`.repeat(4) + "org";
    for (const name of [
      "com",
      "co.uk",
      "github.io",
      "192.0.2.1",
      "a b.org",
      "_x.example.org",
      "*.example.org",
      "",
      long,
    ]) {
      expect((await add(name)).body.reason, name).toBe("bad-name");
    }
    expect((await add("example.com")).body.reason).toBe("in-settings");
    expect((await add("example.org", undefined, { tenant: "nobody" })).status).toBe(404);
    expect((await ask("GET /api/domains?limit=9")).body.domains).toEqual([]);
  });

  test("is listed in pages, and still signs after it has left a full cache", async () => {
    const { prove, ask, signerOf } = await scene({ directory: { secret: SECRET, cachedKeys: 1 } });
    const names = ["a.example.org", "b.example.org", "c.example.org"];
    await Promise.all(names.map((name) => prove(name)));
    const first = (await ask("GET /api/domains?limit=2")).body;
    const second = (await ask(`GET /api/domains?limit=2&after=${first.next}`)).body;
    expect([...first.domains, ...second.domains].map(({ domain }) => domain)).toEqual(names);
    expect(second.next).toBeUndefined();
    expect((await ask("GET /api/domains?prefix=b.")).body.domains).toHaveLength(1);
    for (const name of [...names, names[0]])
      expect(await signerOf(`ann@${name}`)).toContain(`${name}/`);
  });
});

describe("tenants", () => {
  test("may claim one name; it goes to the one that proves it, and moves only when that proof is gone", async () => {
    const { tenant, add, verify, publish, ask, dns, signerOf } = await scene();
    const [acme, bolt] = [await tenant("acme"), await tenant("bolt")];
    const send = async (token) =>
      (await ask("POST /api/messages", { token, json: { ...NOTE, from: "ann@example.org" } }))
        .status;
    const [ofAcme] = dkimOf((await add("example.org", acme)).body);
    const [ofBolt] = dkimOf((await add("example.org", bolt)).body);
    expect(await signerOf("ann@example.org")).toBe("unsigned");

    publish(ofAcme);
    expect((await verify("example.org", bolt)).status).toBe("pending");
    expect((await verify("example.org", acme)).status).toBe("verified");
    publish(ofBolt);
    expect((await verify("example.org", bolt)).dns.findings[0].code).toBe("held-by-another");
    expect([await send(acme), await send(bolt)]).toEqual([202, 403]);

    dns.remove(ofAcme.name);
    expect((await verify("example.org", bolt)).status).toBe("verified");
    expect([await send(acme), await send(bolt)]).toEqual([403, 202]);
  });

  test("need an admin under someone else's name, and send only as their own", async () => {
    const forwarding = { domain: "example.com", sender: "forward@example.com" };
    const { tenant, add, verify, publish, prove, ask } = await scene({ forwarding });
    const [acme, bolt] = [await tenant("acme"), await tenant("bolt")];
    const early = (await add("early.example.org", bolt)).body;
    await prove("example.org", acme);
    for (const name of ["example.com", "x.example.com", "x.example.org"]) {
      expect((await add(name, bolt)).body.reason, name).toBe("needs-admin");
    }
    publish(dkimOf(early)[0]);
    expect((await verify("early.example.org", bolt)).dns.findings[0].code).toBe("needs-admin");

    const send = async (token, from, sender = from) => {
      const body = `From: ${from}\r\nTo: bob@example.net\r\n\r\nHello.\r\n`;
      const headers = { "Content-Type": "message/rfc822" };
      const query = `envelopeSender=${sender}&to=bob@example.net`;
      return (await ask(`POST /api/messages?${query}`, { token, body, headers })).status;
    };
    expect(await send(acme, "ann@early.example.org")).toBe(202);
    for (const from of [
      "ann@early.example.org",
      "ann@example.org",
      "ann@example.com",
      "ann@other.test",
    ]) {
      expect(await send(bolt, from), from).toBe(403);
    }
    expect(await send(acme, "ann@example.org", "ann@example.com")).toBe(403);

    expect((await verify("early.example.org")).status).toBe("verified");
    expect(await send(bolt, "ann@early.example.org")).toBe(202);
    expect(await send(acme, "ann@early.example.org")).toBe(403);
    for (const line of [
      `GET /api/domains/${early.id}`,
      "GET /api/domains/early.example.org?tenant=bolt",
      "GET /api/domains/example.com",
      "POST /api/domains/early.example.org/verify",
      "POST /api/domains/early.example.org/rotate",
      `DELETE /api/domains/${early.id}`,
      "GET /api/domains?tenant=bolt",
    ]) {
      expect((await ask(line, { token: acme })).status, line).toBe(404);
    }
    const listed = (await ask("GET /api/domains", { token: acme })).body.domains;
    expect(listed.map(({ domain }) => domain)).toEqual(["example.org"]);
  });
});
