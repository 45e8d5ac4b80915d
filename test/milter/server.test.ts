import { execFileSync, spawnSync } from "node:child_process";
import { existsSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { describe, expect, it } from "vitest";
import { HOUR, MINUTE, SECOND } from "../../src/base/clock.js";
import { parseSettings } from "../../src/config/load.js";
import { createResolver } from "../../src/dns/resolver.js";
import { milterWarnings } from "../../src/submission/milter/warnings.js";
import { run } from "../support/command.js";
import { fakeClock } from "../support/fake-clock.js";
import { milterHome, milterIn } from "../support/milter.js";
import * as mta from "../support/mta.js";
import { findProgram, missingProgram } from "../support/presence.js";

const { connectFrom, dialMilter, filtered, offer, openMilter, packet, packetsOf, sound, u32 } = mta;
const { SIGNED } = mta;

describe("the milter's socket", () => {
  it("closes only the connection that sends a bad packet, and logs why", async () => {
    const { address, log } = await milterIn(milterHome());
    const bystander = await openMilter(address);
    const mail = [offer(), packet("M", "<>")];
    const cases: [Buffer[], RegExp][] = [
      [[u32(0)], /claims 0 bytes/],
      [[offer(), u32(2 ** 20 + 1)], /claims 1048577 bytes/],
      [[Buffer.from("EHLO client.test\r\n")], /Only an MTA's milter setting/],
      [[packet("M", "<>")], /does not offer a version/],
      [[offer(1)], /offers version 1/],
      [[offer(), packet("Z")], /0x5a is unknown/],
      [[offer(), packet("E")], /endOfMessage is unknown or out of place/],
      [[offer(), connectFrom("not an address")], /connect packet is malformed/],
      [[offer(), packet("D", Buffer.from("M"), "name")], /macros packet is malformed/],
      [
        [...mail, packet("L", "Subject", " a\nFrom: eve@example.com")],
        /header packet is malformed/,
      ],
      [[...mail, packet("N"), packet("L", "From", " a")], /header is unknown or out of place/],
      [[...mail, ...Array(5).fill(packet("R", "a".repeat(1e6)))], /recipients of one message/],
    ];
    for (const [packets, cause] of cases) {
      const client = await dialMilter(address);
      client.send(...packets);
      expect((await client.decision()).at(-1)).toBe("closed");
      expect(log.at(-1)).toMatchObject({ reason: "protocol", cause: expect.stringMatching(cause) });
    }
    expect(await bystander.filter(sound())).toEqual(SIGNED);
  });

  it("forgets a message that the MTA gives up, at any step", async () => {
    const client = await openMilter((await milterIn(milterHome())).address);
    const packets = packetsOf(sound());
    for (const end of packets.keys()) {
      client.send(...packets.slice(0, end), packet("A"));
      expect(await client.filter(sound())).toEqual(SIGNED);
    }
  });

  it("answers every step for an MTA of version 2, and signs the header as relaxed", async () => {
    const client = await dialMilter((await milterIn(milterHome())).address);
    const steps = [connectFrom("127.0.0.1"), ...packetsOf(sound().replaceAll(": ", ":")).slice(1)];
    client.send(offer(2, 0x3f, 0x7f), ...steps);
    expect(await client.response()).toMatch(/^O/);
    for (const _ of steps.slice(1)) expect(await client.response()).toBe("c");
    expect(await client.response()).toMatch(/^i 0 DKIM-Signature:v=1;.* c=relaxed\/simple;/);
  });

  it("puts mail off if the MTA does not allow a change that it needs", async () => {
    const { address, log } = await milterIn(milterHome());
    const client = await dialMilter(address);
    client.send(
      offer(6, 0x01),
      connectFrom("127.0.0.1"),
      ...packetsOf(sound(undefined, "", "é\r\n")),
    );
    expect((await client.decision()).slice(1)).toEqual([expect.stringMatching(/^y 451 4\.3\.0/)]);
    expect(log.at(-1)?.cause).toMatch(/does not allow the change replaceBody/);
  });

  it("admits only the MTAs in allow, and only so many", async () => {
    const home = milterHome({ allow: ["127.0.0.2"] }, { limits: { connections: 1 } });
    const { address, log } = await milterIn(home);
    const answer = async (from: string) => {
      const client = await dialMilter(address, from);
      client.send(offer());
      return client.response();
    };
    expect(await answer("127.0.0.1")).toBe("closed");
    expect(await answer("127.0.0.2")).toMatch(/^O/);
    expect(await answer("127.0.0.2")).toBe("closed");
    expect(log.flatMap((line) => line.reason ?? [])).toEqual(["network", "connections"]);
  });

  it("waits long for a slow SMTP client, but not for half a packet", async () => {
    const clock = fakeClock();
    const { address } = await milterIn(milterHome(), { clock });
    const [idle, stuck] = [await openMilter(address), await openMilter(address)];
    stuck.send(u32(100));
    await idle.filter(sound());
    for (const span of [MINUTE, 6 * MINUTE]) await clock.advance(span);
    expect(await stuck.response()).toBe("closed");
    expect(await idle.filter(sound())).toEqual(SIGNED);
    for (const span of [MINUTE, 2 * HOUR]) await clock.advance(span);
    expect(await idle.response()).toBe("closed");
  });

  it("tells an MTA that waits for a decision to go on waiting, and no other", async () => {
    const clock = fakeClock();
    let answer: ((result: object) => void) | undefined;
    const txt = () => new Promise((resolve) => (answer = resolve));
    const resolver = Object.assign(createResolver([{ host: "127.0.0.1", port: 9 }]), { txt });
    const home = milterHome({ mode: ["sign", "verify"] });
    const { address } = await milterIn(home, { clock, resolver });
    const idle = await openMilter(address);
    const signature = (await idle.filter(sound()))[0].slice("i 0 ".length).replaceAll("\n", "\r\n");
    const waiting = await openMilter(address, { client: "192.0.2.7" });
    waiting.send(...packetsOf(`${signature}\r\n${sound()}`));
    await expect.poll(() => answer).toBeDefined();
    for (const _ of [1, 2]) {
      await clock.advance(4 * SECOND);
      expect(await waiting.response()).toBe("p");
    }
    answer!({ kind: "found", records: [home.dns["s1._domainkey.example.com"]] });
    expect(await waiting.decision()).toEqual([expect.stringMatching(/dkim=pass/), "c"]);
    expect(await idle.filter(sound())).toEqual(SIGNED);
  });

  it("finishes the message in hand when it stops", async () => {
    const { address, relay } = await milterIn(milterHome());
    const [busy, idle] = [await openMilter(address), await openMilter(address)];
    const packets = packetsOf(sound());
    busy.send(...packets.slice(0, -1));
    await idle.filter(sound());
    const stopped = relay.stop();
    expect(await idle.response()).toBe("closed");
    busy.send(packets.at(-1)!);
    expect(await busy.decision()).toEqual(SIGNED);
    await stopped;
  });

  it("takes over the Unix socket of a killed process, and nothing else", async () => {
    const group = execFileSync("id", ["-gn"]).toString().trim();
    const home = milterHome({ address: "unix:milter", socketGroup: group });
    const path = join(home.folder, "milter");
    const listenAndDie = `require("net").createServer().listen(process.argv[1], () => process.kill(process.pid, 9))`;
    spawnSync(process.execPath, ["-e", listenAndDie, path]);
    expect(statSync(path).isSocket()).toBe(true);

    const { address, relay } = await milterIn(home);
    expect(statSync(path).mode & 0o777).toBe(0o660);
    const second = milterHome({ address: `local:${path}` });
    await expect(milterIn(second)).rejects.toThrow(/another program is listening there/);
    expect(await filtered(address, sound())).toEqual(SIGNED);
    await relay.stop();
    expect(existsSync(path)).toBe(false);

    writeFileSync(path, "");
    await expect(milterIn(second)).rejects.toThrow(/a file that is not a socket/);
    const ungrouped = milterHome({ address: "unix:milter", socketGroup: "no-such-group" });
    await expect(milterIn(ungrouped)).rejects.toThrow(/milter\.socketGroup/);
  });

  it.skipIf(missingProgram("miltertest")).each(["sign", "verify"])(
    "passes the miltertest script %s.lua",
    async (name) => {
      const home = milterHome({ address: "unix:milter", mode: ["sign", "verify"] });
      await milterIn(home);
      const script = fileURLToPath(new URL(`scripts/${name}.lua`, import.meta.url));
      const socket = `socket=unix:${join(home.folder, "milter")}`;
      const cwd = fileURLToPath(new URL("scripts", import.meta.url));
      const result = await run(findProgram("miltertest")!, ["-D", socket, "-s", script], { cwd });
      expect(result).toMatchObject({ status: 0, stdout: "passed\n" });
    },
  );
});

describe("the milter's settings", () => {
  const parse = (milter: unknown, more = {}) =>
    parseSettings({ domains: { "example.com": {} }, milter, ...more }, "/etc");

  it.each([
    ["127.0.0.1:8891", { host: "127.0.0.1", port: 8891 }],
    ["inet:8891@localhost", { host: "127.0.0.1", port: 8891 }],
    ["inet:localhost:8891", { host: "127.0.0.1", port: 8891 }],
    ["inet6:8891@[::1]", { host: "::1", port: 8891 }],
    ["local:/run/milter", { path: "/run/milter" }],
    ["unix:milter", { path: "/etc/milter" }],
  ])("read the address %s, and then need no relay", (written, address) => {
    expect(parse(written)).toMatchObject({ milter: { address }, listen: [], upstream: [] });
  });

  it("need a list of MTAs for any address but loopback", () => {
    for (const address of ["inet:8891", "0.0.0.0:8891", "[::]:8891", "192.0.2.1:8891"]) {
      expect(() => parse(address)).toThrow(/milter\.allow must list the mail servers/);
      expect(parse({ address, allow: "192.0.2.25" }).milter?.allow).toHaveLength(1);
    }
  });

  it("draw a warning for what only the relay applies", () => {
    const streams = {
      news: { match: { user: "news" }, suppress: true },
      local: { match: { listener: "sendmail" }, suppress: true },
    };
    const relay = {
      upstream: "smtp://127.0.0.1:9",
      sendmail: {},
      limits: { recipientsPerHour: 9 },
    };
    const warnings = milterWarnings(parse("127.0.0.1:8891", { streams, ...relay }));
    expect(warnings).toEqual([
      expect.stringMatching(/^streams\.news sets suppress, which only the relay applies/),
      expect.stringMatching(/^recipientsPerHour is set/),
    ]);
  });

  it("keep the relay's listener only if there is an upstream", () => {
    expect(parse("127.0.0.1:8891", { upstream: "direct" }).listen).toHaveLength(1);
    expect(() => parse("127.0.0.1:8891", { listen: "127.0.0.1:25" })).toThrow(/needs upstream/);
  });
});
