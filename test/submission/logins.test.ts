import { describe, expect, it, vi } from "vitest";
import { MINUTE, SECOND } from "../../src/base/clock.js";
import { accessSchema, formatPasswordHash } from "../../src/config/access.js";
import { Logins } from "../../src/submission/access/logins.js";
import { certificateAuthority } from "../support/certificates.js";
import { fakeClock } from "../support/fake-clock.js";
import { scratchFolder } from "../support/scratch.js";
import { btoa64, CLOSED, greet } from "../support/smtp-dialogue.js";
import { listenersWithFakeService } from "./fake-submission-service.js";

const hashing = vi.hoisted(() => ({ calls: 0, active: 0, mostActive: 0 }));

vi.mock("node:crypto", async (original) => {
  const crypto: any = await original();
  const scrypt = (password: any, salt: any, length: any, options: any, done: any) => {
    hashing.calls++;
    hashing.mostActive = Math.max(hashing.mostActive, ++hashing.active);
    crypto.scrypt(password, salt, length, options, (...result: unknown[]) => {
      hashing.active--;
      done(...result);
    });
  };
  return { ...crypto, scrypt };
});

const { scryptSync } = await import("node:crypto");

/** At the lowest cost that settings take, to keep the tests quick. */
function cheapHash(password: string) {
  const salt = Buffer.alloc(16, password);
  return formatPasswordHash({ cost: 10, salt, key: scryptSync(password, salt, 32, { N: 1024 }) });
}

const billing = { password: cheapHash("sésame"), domains: "example.com", recipientsPerHour: 9 };
const access = { networks: [], users: { billing } };
const clear = { listen: { address: "127.0.0.1:0", authWithoutTls: true }, access };

describe("AUTH", () => {
  it.each([
    ["PLAIN at once", [`AUTH PLAIN ${btoa64("\0billing\0sésame")}`]],
    ["PLAIN when asked", ["AUTH PLAIN", btoa64("billing\0billing\0sésame")]],
    ["LOGIN", ["auth login", btoa64("billing"), btoa64("sésame")]],
    ["LOGIN with the name at once", [`AUTH LOGIN ${btoa64("billing")}`, btoa64("se\u0301same")]],
  ])("by %s gives the user's rights", async (_name, commands) => {
    const { address, submissions } = await listenersWithFakeService(clear);
    const client = await greet(address);
    expect(await client.submit()).toBe(
      "530 5.7.0 127.0.0.1 is not in access.networks; log in first",
    );
    expect(await client.say(...commands)).toMatch(/^235 2\.7\.0 /);
    await client.submit();
    expect(submissions[0].submitter).toMatchObject({
      user: "billing",
      protocol: "ESMTPA",
      domains: ["example.com"],
      quota: { account: "user billing", recipientsPerHour: 9 },
    });
  });

  it("must come within the idle time-out, however busy a stranger keeps the line", async () => {
    const { address, clock } = await listenersWithFakeService(clear);
    const [stranger, user] = [await greet(address), await greet(address)];
    await clock.advance(4 * MINUTE);
    expect(await stranger.say("NOOP")).toMatch(/^250 /);
    expect(await user.login("billing", "sésame")).toMatch(/^235 /);
    await clock.advance(MINUTE);
    expect(await stranger.reply()).toBe("421 4.4.2 No login within 5m (limits.idleTimeout)");
    expect(await stranger.reply()).toBe(CLOSED);
    expect(await user.submit()).toMatch(/^250 /);
  });

  it("is offered only over TLS, and one made before STARTTLS is forgotten", async () => {
    const authority = certificateAuthority();
    const { cert, key } = authority.issue(["127.0.0.1"]).save(scratchFolder());
    const listen = ["127.0.0.1:0", clear.listen];
    const { listeners } = await listenersWithFakeService({ listen, access, tls: { cert, key } });
    const strict = await greet(listeners.addresses[0]);
    expect(strict.offer).not.toContain("AUTH");
    expect(await strict.login("billing", "sésame")).toMatch(/^538 5\.7\.11 /);
    expect(await strict.startTls({ ca: authority.cert })).toContain("AUTH PLAIN LOGIN");
    expect(await strict.login("billing", "sésame")).toMatch(/^235 /);

    const lax = await greet(listeners.addresses[1]);
    await lax.login("billing", "sésame");
    await lax.startTls({ ca: authority.cert });
    expect(await lax.submit()).toMatch(/^530 /);
    expect(await lax.login("billing", "sésame")).toMatch(/^235 /);
  });

  it("fails three times on a connection at most, and logs no secret", async () => {
    const { address, refusals } = await listenersWithFakeService(clear);
    const client = await greet(address);
    const wrong = "535 5.7.8 The user name or password is wrong";
    expect(await client.login("billing", "guess")).toBe(wrong);
    expect(await client.login("sésame", "billing")).toBe(wrong);
    expect(await client.submit()).toMatch(/^530 /);
    expect(await client.login("billing", "")).toMatch(/^421 4\.7\.0 /);
    expect(await client.reply()).toBe(CLOSED);
    expect(refusals[0]).toMatchObject({ reason: "login", user: "billing", client: "127.0.0.1" });
    expect(JSON.stringify(refusals)).not.toMatch(/guess|sésame/);
  });

  it("lets nobody act as another, change user, or log in within a transaction", async () => {
    const { address } = await listenersWithFakeService({
      ...clear,
      access: { users: { billing } },
    });
    const client = await greet(address);
    expect(await client.say(`AUTH PLAIN ${btoa64("boss\0billing\0sésame")}`)).toMatch(/^535 /);
    expect(await client.say("AUTH LOGIN", "*")).toMatch(/^501 /);
    expect(await client.say("AUTH CRAM-MD5")).toMatch(/^504 /);
    await client.envelope();
    expect(await client.login("billing", "sésame")).toMatch(/^503 /);
    await client.say("RSET");
    expect(await client.login("billing", "sésame")).toMatch(/^235 /);
    expect(await client.login("billing", "sésame")).toMatch(/^503 /);
  });

  it("outlives a reload, but not a change of password", async () => {
    const { address, reload } = await listenersWithFakeService(clear);
    const client = await greet(address);
    await client.login("billing", "sésame");
    await reload(clear);
    expect(await client.submit()).toMatch(/^250 /);
    await reload({ ...clear, access: { users: { billing: { password: cheapHash("new") } } } });
    expect(await client.submit()).toMatch(/^421 4\.7\.0 /);
    expect(await (await greet(address)).login("billing", "sésame")).toMatch(/^535 /);
  });

  it("draws a warning where no listener can offer it", async () => {
    const { log } = await listenersWithFakeService({ access });
    expect(log.lines).toMatchObject([{ warning: expect.stringContaining("authWithoutTls") }]);
  });
});

describe("checking passwords", () => {
  function setUp() {
    const clock = fakeClock();
    const logins = new Logins(clock);
    const hash = accessSchema.parse(access).users.get("billing")?.password;
    const check = (password: string, address = "10.0.4.7", user = "billing") =>
      logins.check({ address, user, password, hash, freeFailures: 3 });
    return { clock, check, logins };
  }

  it("costs one hash for a busy application", async () => {
    const { check } = setUp();
    hashing.calls = 0;
    const results = await Promise.all(Array.from({ length: 50 }, () => check("sésame")));
    expect(results).toEqual(Array(50).fill(true));
    expect(hashing.calls).toBe(1);
    expect(await check("guess")).toBe(false);
  });

  it("takes one worker thread, however many ask", async () => {
    const { check } = setUp();
    await Promise.all(Array.from({ length: 12 }, (_, host) => check("guess", `10.0.4.${host}`)));
    expect(hashing.mostActive).toBe(1);
  });

  it("makes an address wait twice as long after each further failure", async () => {
    const { clock, check } = setUp();
    for (let free = 0; free < 3; free++) await check("guess");
    for (const delay of [1, 2, 4, 8, 16]) {
      hashing.calls = 0;
      const result = check("guess");
      await clock.advance(0);
      await clock.advance(delay * SECOND - 1);
      expect(hashing.calls).toBe(0);
      await clock.advance(1);
      expect(await result).toBe(false);
    }
    await expect(check("sésame")).rejects.toThrow("421 4.7.0 Too many failed logins from 10.0.4.7");
    expect(await check("sésame", "10.0.4.8")).toBe(true);
    await clock.advance(MINUTE);
    expect(await check("sésame")).toBe(true);
  });

  it("gives many connections at once no more guesses than one", async () => {
    const { check, logins } = setUp();
    hashing.calls = 0;
    const guesses = Array.from({ length: 30 }, () => check("guess").catch(() => "refused"));
    await guesses[2];
    logins.stop();
    expect((await Promise.all(guesses)).filter((result) => result === "refused")).toHaveLength(27);
    expect(hashing.calls).toBe(3);
  });

  it("does not delay a regular user for a neighbour's stale password", async () => {
    const { check } = setUp();
    await check("sésame");
    for (let free = 0; free < 3; free++) await check("stale", "10.0.4.7", "printer");
    expect(await check("sésame")).toBe(true);
  });
});
