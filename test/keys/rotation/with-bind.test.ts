// Real relays, real BIND and a fake clock. Each message is kept with the DNS of the moment that it
// arrived, and a verifier that we did not write judges it against that.
import { copyFileSync, existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { DAY, HOUR, MINUTE, SECOND } from "../../../src/base/clock.js";
import { dnsSchema } from "../../../src/config/dns.js";
import { formatRecords } from "../../../src/dns/record-formats.js";
import { recordTtl } from "../../../src/dns/record-ttl.js";
import { openSurvey } from "../../../src/dns/survey.js";
import { missingBind, startBind } from "../../support/bind.js";
import { fakeClock } from "../../support/fake-clock.js";
import { ed25519Key, rsaKey } from "../../support/keys.js";
import { missingPostgres, startPostgres } from "../../support/postgres.js";
import { deliveredBy, letter, relayHome, relayIn, submit } from "../../support/relay.js";
import { scriptedServer } from "../../support/scripted-server.js";
import { dkimpy, missingDkimpy } from "../../support/verifiers.js";

const zoneLines = (records: Record<string, string>) =>
  formatRecords(
    Object.entries(records).map(([name, value]) => ({ name, type: "TXT", value })),
    "bind",
  );

const headerOf = (bytes: Buffer) => bytes.toString().split("\r\n\r\n")[0];

const S1 = zoneLines({ "s1._domainkey.example.com": rsaKey().record });

async function testBed(zones: Record<string, string>, rules: object) {
  const [bind, hop] = await Promise.all([startBind(zones), scriptedServer()]);
  const nsupdate = { server: bind.settings.servers[0], keyFile: bind.keyFile };
  const home = relayHome(hop.port, {
    domains: { "example.com": rules },
    dns: { ...bind.settings, checkKeys: false },
    rotation: { publish: { nsupdate } },
  });
  const clock = fakeClock();
  const arrivals: { bytes: Buffer; dns: Record<string, string> }[] = [];

  /** Notes a message with what DNS says now, and gives its selectors. */
  const arrived = async (bytes: Buffer) => {
    const selectors = [...headerOf(bytes).matchAll(/[ \t]s=([\w-]+);/g)].map((match) => match[1]);
    const dns = {};
    for (const selector of selectors) {
      const name = `${selector}._domainkey.example.com`;
      const alias = await bind.resolver.cname(name);
      const answer = await bind.resolver.txt(alias.kind === "found" ? alias.records[0] : name);
      if (answer.kind === "found") dns[name] = answer.records.join();
    }
    if (selectors.length > 0) arrivals.push({ bytes, dns });
    return selectors.toSorted().join();
  };

  /** The verifier is started once for each state of DNS that cannot share a table with another. */
  const expectAllToVerify = async () => {
    const batches: { messages: Buffer[]; dns: Record<string, string> }[] = [];
    for (const { bytes, dns } of arrivals) {
      expect(Object.keys(dns)).toHaveLength(headerOf(bytes).split("DKIM-Signature:").length - 1);
      const fits = (batch) =>
        Object.keys(dns).every((name) => (batch.dns[name] ?? dns[name]) === dns[name]);
      const batch = batches.find(fits) ?? batches[batches.push({ messages: [], dns: {} }) - 1];
      batch.messages.push(bytes);
      Object.assign(batch.dns, dns);
    }
    const verdicts = await Promise.all(batches.map(({ messages, dns }) => dkimpy(messages, dns)));
    expect(new Set(verdicts.flat(2))).toEqual(new Set([true]));
  };

  /** Starts a relay, takes the steps that are due, sends a message and stops the relay again. */
  const after = async (span: number) => {
    await clock.advance(span);
    const { relay, port, log } = await relayIn(home, { clock });
    for (let round = 0; round < 2; round++) await relay.rotation.refresh();
    const signed = await arrived((await deliveredBy(port, hop)()).bytes);
    const status = relay.rotation.status();
    await relay.stop();
    return { signed, status, log, states: status.map(({ state }) => state).join() };
  };
  return { bind, hop, home, clock, nsupdate, arrived, after, expectAllToVerify };
}

describe.skipIf(missingBind() || missingDkimpy())("rotation against BIND", () => {
  test("takes RSA and Ed25519 through every state, with a restart at each", async () => {
    const zone = `${S1}\n${zoneLines({ "e1._domainkey.example.com": ed25519Key().record })}`;
    const bed = await testBed({ "example.com": zone }, { selectors: ["s1", "e1"], rotate: "180d" });
    bed.home.addKey("example.com", "e1", ed25519Key().key);
    const [old, next] = ["e1,s1", "e1-20260630,s1-20260630"];
    expect(await bed.after(0)).toMatchObject({ signed: old, states: "active,active" });
    expect(await bed.after(180 * DAY)).toMatchObject({
      signed: old,
      states: "active,active,published,published",
    });
    expect(await bed.after(2 * MINUTE - 1)).toMatchObject({ signed: old });
    expect(await bed.after(1)).toMatchObject({
      signed: next,
      states: "retiring,retiring,active,active",
    });
    expect(await bed.after(7 * DAY)).toMatchObject({
      signed: next,
      states: "revoked,revoked,active,active",
    });
    expect(await bed.bind.resolver.txt("s1._domainkey.example.com")).toMatchObject({
      records: ["v=DKIM1; p="],
    });
    await bed.expectAllToVerify();
  });

  test("keeps the old record for as long as queued mail needs it, and a grace period more", async () => {
    const { home, hop, clock, ...bed } = await testBed({ "example.com": S1 }, { rotate: "180d" });
    home.configure({ queue: { url: "sqlite:data/queue.db", lifetime: "400d", retry: ["1s"] } });
    const { relay, port } = await relayIn(home, { clock });
    const stateAfter = async (span: number) => {
      await clock.advance(span);
      for (let round = 0; round < 2; round++) await relay.rotation.refresh();
      return relay.rotation.status()[0].state;
    };
    hop.script.RCPT = "451 4.3.0 Later";
    await stateAfter(0);
    expect(await submit(port, letter())).toMatch(/^250 /);
    await stateAfter(180 * DAY);
    expect(await stateAfter(HOUR)).toBe("retiring");
    expect(await stateAfter(30 * DAY)).toBe("retiring");
    hop.script.RCPT = undefined;
    const graceEnd = async () => (await stateAfter(SECOND), relay.rotation.status()[0].nextAt);
    await expect.poll(graceEnd).toBeDefined();
    // A notice of the delay may have come first.
    const late = hop.messages.find(({ sender }) => sender === "ann@example.com")!;
    expect(await bed.arrived(late.bytes)).toBe("s1");
    expect(await stateAfter(6 * DAY)).toBe("retiring");
    expect(await stateAfter(DAY)).toBe("revoked");
    await bed.expectAllToVerify();
  });

  test("rotates a delegated domain round its three CNAMEs, waiting out a reused name's TTL", async () => {
    const rules = { delegate: "dkim.test", pending: true, rotate: "30d" };
    const bed = await testBed({ "example.com": "", "dkim.test": "" }, rules);
    const secret = /secret "(.+)"/.exec(readFileSync(bed.bind.keyFile, "utf8"))![1];
    const nsupdate = { server: bed.nsupdate.server, key: { name: "sealpost", secret } };
    bed.home.configure({ rotation: { publish: { zones: ["dkim.test"], nsupdate } } });
    const pending = await bed.after(0);
    expect(pending.signed).toBe("");
    const aliases = pending.status[0].records;
    expect(aliases.map(({ type }) => type)).toEqual(["CNAME", "CNAME", "CNAME"]);
    await bed.bind.nsupdate("example.com", formatRecords(aliases, "nsupdate"));

    const signed = [];
    for (const span of [0, 30 * DAY, 2 * MINUTE, 30 * DAY, 2 * MINUTE, 30 * DAY, HOUR - 1, 1]) {
      signed.push((await bed.after(span)).signed);
    }
    expect(signed).toEqual(["s1", "s1", "s1-b", "s1-b", "s1-c", "s1-c", "s1-c", "s1"]);
    await bed.expectAllToVerify();
  });

  test("reports an update that is refused, and never the secret", async () => {
    const bed = await testBed({ "example.com": S1 }, { rotate: "1d" });
    const secret = Buffer.from("not the secret that BIND has").toString("base64");
    const keyFile = join(bed.home.folder, "tsig.key");
    bed.home.configure({ rotation: { publish: { nsupdate: { ...bed.nsupdate, keyFile } } } });
    await bed.after(0);
    for (const clause of [`secret "${secret}";`, `"${secret}";`]) {
      writeFileSync(keyFile, `key "sealpost" { algorithm hmac-sha256; ${clause} };\n`);
      const { signed, log } = await bed.after(DAY);
      expect(signed).toBe("s1");
      expect(JSON.stringify(log)).toContain("nsupdate failed");
      expect(JSON.stringify(log)).not.toContain(secret.slice(0, 12));
    }
  });

  test("reads a record's TTL from its own server", async () => {
    const bind = await startBind({ "example.com": 'a 86401 IN TXT "x"' });
    const dns = dnsSchema.parse(bind.settings);
    expect(await recordTtl(openSurvey(dns), dns, "a.example.com")).toBe(86_401_000);
    expect(await recordTtl(openSurvey(dns), dns, "b.example.com")).toBeUndefined();
  });

  test.skipIf(missingPostgres())(
    "two relays on PostgreSQL make one key, and move to it together",
    async () => {
      const { home, hop, clock, ...bed } = await testBed({ "example.com": S1 }, { rotate: "180d" });
      const postgres = await startPostgres();
      onTestFinished(() => postgres.remove());
      home.configure({ queue: { url: (await postgres.emptyLocation()).url } });
      const other = relayHome(hop.port, home.settings);
      const relays = [await relayIn(home, { clock }), await relayIn(other, { clock })];
      const signedAfter = async (span: number) => {
        await clock.advance(span);
        for (let round = 0; round < 4; round++)
          await Promise.all(relays.map(({ relay }) => relay.rotation.refresh()));
        const signed = [];
        for (const { port } of relays)
          signed.push(await bed.arrived((await deliveredBy(port, hop)()).bytes));
        return signed;
      };
      await signedAfter(0);
      await signedAfter(180 * DAY);
      expect(await signedAfter(2 * MINUTE)).toEqual(["s1", "s1"]);
      const files = [home, other].map(({ folder }) =>
        join(folder, "keys/example.com/s1-20260630.pem"),
      );
      expect(files.filter(existsSync)).toHaveLength(1);
      copyFileSync(
        files.find(existsSync)!,
        files.find((file) => !existsSync(file))!,
      );
      expect(await signedAfter(MINUTE)).toEqual(["s1-20260630", "s1-20260630"]);
      await bed.expectAllToVerify();
    },
  );
});
