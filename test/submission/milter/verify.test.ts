import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { systemClock } from "../../../src/base/clock.js";
import { createResolver } from "../../../src/dns/resolver.js";
import { milterHome, milterIn } from "../../support/milter.js";
import { filtered, sound } from "../../support/mta.js";
import { CORPUS, missingCorpus } from "../../support/presence.js";

/** A milter that verifies, with key records and a time that the test can change. */
async function verifier(milter: object = {}, settings: object = {}) {
  const world = { dns: {} as Record<string, string> | undefined, at: 0 };
  const txt = async (name: string) => {
    if (!world.dns) return { kind: "failed", cause: "timeout" } as const;
    const value = Object.entries(world.dns).find(([it]) => it.toLowerCase() === name)?.[1];
    return value === undefined
      ? ({ kind: "no-domain" } as const)
      : ({ kind: "found", records: [value].flat() } as const);
  };
  const resolver = Object.assign(createResolver([{ host: "127.0.0.1", port: 9 }]), { txt });
  const clock = { ...systemClock, now: () => world.at || Date.now() };
  const home = milterHome({ mode: ["sign", "verify"], ...milter }, settings);
  const running = await milterIn(home, { resolver, clock });
  const verify = (message: string | Buffer) =>
    filtered(running.address, message, { client: "192.0.2.7" });
  const signed = async () => {
    const [field] = await filtered(running.address, sound());
    return `${field.slice("i 0 ".length).replaceAll("\n", "\r\n")}\r\n${sound()}`;
  };
  return { ...running, home, world, verify, signed };
}

describe("the milter, verifying", () => {
  it.skipIf(missingCorpus())("writes the results that the 50 vectors expect", async () => {
    const { world, verify } = await verifier();
    const vectors = JSON.parse(readFileSync(join(CORPUS, "dkim/manifest.json"), "utf8"));
    expect(vectors).toHaveLength(50);
    for (const { file, dns, expect: expected, verifyAt = 0 } of vectors) {
      Object.assign(world, { dns, at: verifyAt * 1000 });
      // A vector that was saved with Unix line ends goes over SMTP with CRLF.
      const saved = readFileSync(join(CORPUS, "dkim", file), "latin1").replace(/^From .*\r?\n/, "");
      const sent = /^.*\r\n/.test(saved) ? saved : saved.replace(/\r?\n/g, "\r\n");
      const fields = (await verify(Buffer.from(sent, "latin1"))).toReversed().join("\n");
      const results = Array.from(fields.matchAll(/^\tdkim=(\w+)/gm), ([, result]) => result);
      expect.soft(results, file).toEqual(expected.length > 0 ? expected : ["none"]);
    }
  });

  it("removes every result in our name, however it is spelled, and no other", async () => {
    const { verify, address } = await verifier();
    const names = {
      forged: [
        "MX.test",
        '"mx.test"',
        "(a;b) mx.test 1",
        "mx.test./Q9",
        "mx(c).test",
        "\r\n mx.test",
      ],
      other: ["mx.test.example.net", "old-mx.test", "(mx.test) example.net"],
    };
    const claims = [...names.forged, ...names.other].map(
      (name) => `Authentication-Results: ${name}; dkim=pass header.d=example.com\r\n`,
    );
    const message = sound(undefined, claims.join(""));
    expect(await verify(message)).toEqual([
      ...[6, 5, 4, 3, 2, 1].map((position) => `m ${position} Authentication-Results:`),
      "i 0 Authentication-Results: mx.test;\n\tdkim=none",
      "c",
    ]);
    const signed = await filtered(address, sound(undefined, claims[0]));
    expect(signed[0]).toBe("m 1 Authentication-Results:");
  });

  it("takes the action that is set for each result", async () => {
    const { home, world, verify, signed } = await verifier({
      onBadSignature: "reject",
      onKeyNotFound: "quarantine",
      onNoSignature: "discard",
    });
    const good = await signed();
    const bad = `${good}More.\r\n`;
    expect(await verify(sound())).toEqual(["d"]);
    expect((await verify(good))[1]).toMatch(/^q The key .* is not in DNS/);
    world.dns = undefined;
    expect(await verify(good)).toEqual([expect.stringMatching(/^y 451 4\.4\.3/)]);
    world.dns = home.dns;
    expect((await verify(good))[0]).toMatch(/dkim=pass header\.d=example\.com header\.s=s1 /);
    expect(await verify(bad)).toEqual(["y 550 5.7.20 The message has no valid DKIM signature"]);
    home.dns["s1._domainkey.example.com"] += "; t=y";
    expect(await verify(bad)).toEqual([expect.stringMatching(/dkim=fail reason=body-m/), "c"]);
  });

  it("lets no forged result hide beyond the header's limit", async () => {
    const { verify } = await verifier({ onSecurity: "accept" }, { limits: { headerFields: 4 } });
    expect(await verify(sound(undefined, "Authentication-Results: mx.test; spf=pass\r\n"))).toEqual(
      ["m 1 authentication-results:", "c"],
    );
  });
});
