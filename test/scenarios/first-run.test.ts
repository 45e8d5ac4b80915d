import { spawn } from "node:child_process";
import { once } from "node:events";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it, onTestFinished } from "vitest";
import { parse } from "yaml";
import { loadSettings } from "../../src/config/load.js";
import { inspectSettings } from "../../src/relay/inspection.js";
import { startRelay } from "../../src/relay/relay.js";
import { MAIN, sealpost, sealpostIn } from "../support/command.js";
import { deliveredBy, letter, relayHome, submit } from "../support/relay.js";
import { scratchFolder } from "../support/scratch.js";
import { scriptedServer } from "../support/scripted-server.js";
import { greet } from "../support/smtp-dialogue.js";
import { mailauth } from "../support/verifiers.js";

describe("sealpost demo", () => {
  it("verifies its own message and each further one, and leaves nothing behind", async () => {
    const TMPDIR = scratchFolder();
    const demo = spawn(process.execPath, [MAIN, "demo", "--port", "0"], {
      env: { ...process.env, TMPDIR },
    });
    onTestFinished(() => void demo.kill("SIGKILL"));
    let output = "";
    demo.stdout.on("data", (chunk) => (output += chunk));
    await expect
      .poll(() => output)
      .toMatch(/Nothing leaves this machine[^]*DKIM +pass[^]*sealpost init[^]*Ctrl\+C/);

    const port = Number(/--server 127\.0\.0\.1:(\d+)/.exec(output)![1]);
    await submit(port, letter().replace("Hello", "Second"));
    await expect.poll(() => output).toMatch(/Second[^]*DKIM +pass/);
    await submit(port, letter("eve@other.test"));
    await expect.poll(() => output).toMatch(/eve@other\.test[^]*DKIM +none/);

    demo.kill("SIGINT");
    expect(await once(demo, "close")).toEqual([0, null]);
    expect(readdirSync(TMPDIR)).toEqual([]);
  });
});

describe("sealpost init", () => {
  const settingsIn = (cwd: string) =>
    parse(readFileSync(join(cwd, "config/sealpost.yaml"), "utf8"));

  it("writes settings that relay mail, which its record verifies", async () => {
    const [hop, cwd] = [await scriptedServer(), scratchFolder()];
    const flags = [
      "--domain",
      "Example.COM.",
      "--upstream",
      hop.url,
      "--listen",
      "127.0.0.1:0",
      "--self-signed",
    ];
    const [record] = JSON.parse(
      (await sealpost(["init", ...flags, "--json"], { cwd })).stdout,
    ).records;
    expect(await sealpost(["config", "check"], { cwd })).toMatchObject({ status: 0 });

    const settings = loadSettings(join(cwd, "config/sealpost.yaml"));
    const dns = { ...settings.dns, servers: [{ host: "127.0.0.1", port: 9 }], checkKeys: false };
    const relay = await startRelay({ ...settings, dns });
    onTestFinished(() => relay.stop());
    expect((await greet(relay.addresses[0])).offer).toContain("STARTTLS");
    const { bytes } = await deliveredBy(relay.addresses[0].port, hop)();
    expect(await mailauth([bytes], { [record.name]: record.value })).toEqual([[true]]);
    expect(readdirSync(cwd).toSorted()).toEqual(["config", "data", "keys"]);
  });

  it("asks for what its flags leave out", async () => {
    const cwd = scratchFolder();
    const input = "example.com, example.org\nsmtp.example.net:465\nrelay: #1\nrelaxed\n";
    const { stdout, stderr } = await sealpost(["init"], { cwd, input });
    expect(stdout.match(/s1\._domainkey\.\S+/g)).toEqual([
      "s1._domainkey.example.com",
      "s1._domainkey.example.org",
    ]);
    expect(stderr).toContain("SEALPOST_UPSTREAM_PASSWORD");
    expect(settingsIn(cwd)).toMatchObject({
      upstream: { url: "smtps://smtp.example.net:465", user: "relay: #1" },
      domains: { "example.org": { canonicalization: "relaxed/relaxed" } },
    });
  });

  const ANSWERS = "example.com\ndirect\n";

  it.each([
    ["", "127.0.0.1:2525", [], "127.0.0.1, port 2525"],
    ["simple\n", "127.0.0.1:2525", [], "127.0.0.1, port 2525"],
    ["\nExchange\n", "127.0.0.1:2527", [], '-SmartHosts "[127.0.0.1]" -Port 2527'],
    [
      "\n2\n10.0.4.11, 10.0.4.12\n",
      "0.0.0.0:2527",
      ["10.0.4.11", "10.0.4.12"],
      '"relay.test" -Port 2527',
    ],
    ["\nother hosts\nfd00::/8\n", "0.0.0.0:2525 [::]:2525", ["fd00::/8"], "relay.test, port 2525"],
  ])(
    "suits the listener and access list to the answers %j",
    async (more, addresses, networks, step) => {
      const cwd = scratchFolder();
      const { stderr } = await sealpost(["init", "--hostname", "relay.test"], {
        cwd,
        input: ANSWERS + more,
      });
      expect(stderr).toContain(step);
      expect(settingsIn(cwd)).toMatchObject({
        listen: addresses.split(" ").map((address) => ({ address })),
        access: { networks: ["127.0.0.0/8", "::1", ...networks] },
      });
      expect(() => loadSettings(join(cwd, "config/sealpost.yaml"))).not.toThrow();
    },
  );

  it.each([
    ["--network 10.0.4.0/24", "0.0.0.0:2525"],
    ["--senders exchange", "127.0.0.1:2527"],
    ["--senders exchange --network 10.0.4.11", "0.0.0.0:2527"],
    ["--senders exchange --network 10.0.4.11 --listen 0.0.0.0:25", "0.0.0.0:25"],
  ])("listens where %s needs", async (flags, address) => {
    const cwd = scratchFolder();
    await sealpostIn(`init --domain a.test --upstream direct ${flags}`.split(" "), { cwd });
    expect(settingsIn(cwd).listen).toEqual([{ address }]);
  });

  it.each([
    ["", "\npostman\n", /this-machine, exchange/],
    ["", "\nother-hosts\n", /Pass --network/],
    ["", "\nexchange\nEX01\n", /address is "EX01"/],
    ["--senders exchange --listen 127.0.0.1:2525", "", /Exchange already uses the port/],
    ["--senders this-machine --network 10.0.4.11", "", /--senders other-hosts/],
    ["--senders other-hosts --domain a.test --upstream direct", "", /which hosts may send/],
  ])("writes nothing for the flags %j and the answers %j", async (flags, more, error) => {
    const cwd = scratchFolder();
    const run = await sealpost(`init ${flags}`.trim().split(" "), { cwd, input: ANSWERS + more });
    expect(run).toMatchObject({ status: 2, stderr: expect.stringMatching(error) });
    expect(readdirSync(cwd)).toEqual([]);
  });

  it("uses a key that is there, and overwrites no settings", async () => {
    const cwd = scratchFolder();
    const made = await sealpost(["keygen", "--domain", "example.com", "--selector", "s1"], { cwd });
    const init = (upstream: string) =>
      sealpostIn(["init", "--domain", "example.com", "--upstream", upstream], { cwd });
    expect((await init("direct")).stdout).toContain(/p=\S+/.exec(made.stdout)![0]);
    expect(await init("a.test")).toMatchObject({
      status: 2,
      stderr: expect.stringContaining("already exists"),
    });
    expect(settingsIn(cwd).upstream.url).toBe("direct");
  });

  it.each([
    [[], /Pass --domain/],
    [["--domain", "ann@example.com", "--upstream", "direct"], /domain is "ann@example\.com"/],
    [["--domain", "a.test", "--upstream", "http://b.test"], /upstream must be smtp:/],
    [["--domain", "a.test", "--upstream", "direct", "--network", "lan"], /--network is "lan"/],
  ])("writes nothing for %j", async (flags, error) => {
    const cwd = scratchFolder();
    expect(await sealpostIn(["init", ...flags], { cwd })).toMatchObject({
      status: 2,
      stderr: expect.stringMatching(error),
    });
    expect(readdirSync(cwd)).toEqual([]);
  });
});

describe("sealpost config check", () => {
  it("names a webhook's ca file that cannot be read", async () => {
    const webhooks = { app: { url: "https://app.test", secret: "A".repeat(32), ca: "gone.pem" } };
    const home = relayHome(9, { webhooks });
    const checking = inspectSettings(loadSettings(home.file));
    await expect(checking).rejects.toThrow(/webhooks\.app\.ca names .*gone\.pem/);
  });

  it("exits 1 where some key is bad, and 2 where none is good", async () => {
    const home = relayHome(9, { domains: { "example.com": {}, "example.org": {} } });
    const some = await home.runIn("config", "check", "--json");
    expect(some.status).toBe(1);
    expect(JSON.parse(some.stdout)).toMatchObject({
      ok: false,
      faults: [expect.stringContaining("example.org/s1.pem")],
      keys: [{ domain: "example.com", type: "rsa-2048" }],
    });

    writeFileSync(join(home.folder, "keys/example.com/s1.pem"), "");
    expect(await home.runIn("config", "check")).toMatchObject({
      status: 2,
      stderr: expect.stringContaining("example.com/s1.pem"),
    });
    expect((await home.run("serve")).status).toBe(2);
  });
});

describe("the command line", () => {
  it("exits 2 for wrong use, and offers the nearest command", async () => {
    expect(await sealpost(["sreve"])).toMatchObject({
      status: 2,
      stderr: expect.stringContaining("serve"),
    });
    expect(await sealpost(["serve"], { cwd: scratchFolder() })).toMatchObject({
      status: 2,
      stderr: expect.stringContaining("sealpost init"),
    });
  });
});
