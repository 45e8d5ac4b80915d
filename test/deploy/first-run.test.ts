import {
  appendFileSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { initFromEnvironment } from "../../src/cli/setup/from-environment.js";
import { loadSettings } from "../../src/config/load.js";
import { checkPassword } from "../../src/directory/passwords.js";
import { putInFolder } from "../../src/keys/rotation/state-copies.js";
import { emptyRotationState } from "../../src/keys/rotation/state.js";
import { sealpostIn } from "../support/command.js";
import { scratchFolder } from "../support/scratch.js";

const ESSENTIALS = {
  SEALPOST_DOMAINS: "example.com",
  SEALPOST_UPSTREAM: "smtp://127.0.0.1:9",
  SEALPOST_PASSWORD: "for the applications",
};

function volumes() {
  const folder = scratchFolder();
  const file = join(folder, "config/sealpost.yaml");
  onTestFinished(() => void vi.unstubAllEnvs());
  const settings = () => loadSettings(file);
  return {
    folder,
    file,
    settings,
    start(changes = {}) {
      const env = { ...ESSENTIALS, ...changes };
      for (const [name, value] of Object.entries(env)) vi.stubEnv(name, value);
      return initFromEnvironment(file, { keys: "../keys", data: "../data" }, env);
    },
    admits: (password: string, user = "app") =>
      checkPassword(password, settings().access.users.get(user)?.password),
    files: () =>
      readdirSync(folder, { recursive: true, encoding: "utf8" })
        .filter((name) => statSync(join(folder, name)).isFile())
        .toSorted(),
  };
}

describe("a container's first run", () => {
  it("trusts no address, and writes no password down", async () => {
    const home = volumes();
    const result = await home.start({
      SEALPOST_UPSTREAM: "smtp://relay:secret-one@127.0.0.1:9",
      SEALPOST_UPSTREAM_PASSWORD: "secret-two: #$",
      SEALPOST_QUEUE: "postgres://relay:secret-three@127.0.0.1:9/queue",
      SEALPOST_PASSWORD: "secret-four-is-long",
      SEALPOST_USER: "",
    });
    expect(home.settings()).toMatchObject({
      access: { networks: [] },
      upstream: [{ login: { user: "relay", password: "secret-two: #$" } }],
      queue: { url: { engine: "postgres" } },
    });
    expect(await home.admits("secret-four-is-long")).toBe(true);
    const written = home.files().map((name) => readFileSync(join(home.folder, name), "utf8"));
    expect(JSON.stringify([written, result])).not.toContain("secret-");
  });

  it("reads passwords from mounted files", async () => {
    const home = volumes();
    const mounted = join(scratchFolder(), "password");
    writeFileSync(mounted, "from a mounted file\n");
    await home.start({
      SEALPOST_PASSWORD: `file:${mounted}`,
      SEALPOST_UPSTREAM_USER: "relay",
      SEALPOST_UPSTREAM_PASSWORD: `file:${mounted}`,
    });
    expect(await home.admits("from a mounted file")).toBe(true);
    expect(home.settings().upstream).toMatchObject([
      { login: { password: "from a mounted file" } },
    ]);
  });

  it("makes one key between relays that start at once", async () => {
    const home = volumes();
    const results = await Promise.all([home.start(), home.start(), home.start()]);
    expect(new Set(results.map(({ records }) => records[0].value)).size).toBe(1);
    expect(results.filter(({ notes }) => notes.join().includes("new key"))).toHaveLength(1);
    expect(home.files()).toEqual([
      "config/password.hash",
      "config/sealpost.yaml",
      "config/tls/relay.example.com.pem",
      "keys/example.com/s1.pem",
    ]);
  });

  it.each([
    [{ SEALPOST_DOMAINS: "", SEALPOST_PASSWORD: " " }, /SEALPOST_DOMAINS: .*\n.*SEALPOST_PASSWORD/],
    [{ SEALPOST_DOMAINS: "ann@example.com" }, /in SEALPOST_DOMAINS is "ann@example.com"/],
    [{ SEALPOST_PASSWORD: "short" }, /SEALPOST_PASSWORD must be at least 12/],
    [{ SEALPOST_UPSTREAM: "mail.example.net:587" }, /SEALPOST_UPSTREAM .* smtp:..mail.example/],
    [{ SEALPOST_UPSTREAM_USER: "relay" }, /_USER needs SEALPOST_UPSTREAM_PASSWORD beside/],
    [{ SEALPOST_UPSTREAM_TLS: "maybe" }, /SEALPOST_UPSTREAM_TLS is "maybe"/],
    [{ SEALPOST_SELECTOR: "../s1" }, /SEALPOST_SELECTOR is/],
    [{ SEALPOST_USER: "two words" }, /SEALPOST_USER is "two words"/],
    [{ SEALPOST_QUEUE: "mysql://db" }, /SEALPOST_QUEUE must be sqlite:/],
  ])("names the variable in %j, and writes nothing", async (changes, message) => {
    const home = volumes();
    await expect(home.start(changes)).rejects.toThrow(message);
    expect(home.files()).toEqual([]);
  });

  it("takes no flag that the environment would overrule", async () => {
    const result = await sealpostIn(["init", "--from-env", "--network", "10.0.0.0/8"]);
    expect(result).toMatchObject({ status: 2, stderr: expect.stringContaining("--network") });
  });
});

describe("a later run", () => {
  it("follows changed variables, and keeps the keys", async () => {
    const home = volumes();
    const before = await home.start();
    const after = await home.start({
      SEALPOST_DOMAINS: " Example.COM, bücher.example,\r",
      SEALPOST_USER: "shop",
      SEALPOST_PASSWORD: "another password",
    });
    expect(after.records[0]).toEqual(before.records[0]);
    expect([...home.settings().domains.keys()]).toEqual(["example.com", "xn--bcher-kva.example"]);
    expect([...home.settings().access.users.keys()]).toEqual(["shop"]);
    expect(await home.admits("another password", "shop")).toBe(true);
  });

  it("leaves an edited file alone, says what it lacks, and still changes the password", async () => {
    const home = volumes();
    await home.start();
    appendFileSync(home.file, "limits: { recipients: 5 }\n");
    const edited = readFileSync(home.file, "utf8");
    const changes = { SEALPOST_DOMAINS: "example.org", SEALPOST_PASSWORD: "another password" };
    const { notes } = await home.start(changes);
    expect(readFileSync(home.file, "utf8")).toBe(edited);
    expect(notes.join()).toContain("SEALPOST_DOMAINS names example.org, and the file does not");
    expect(await home.admits("another password")).toBe(true);
    expect(await home.admits(ESSENTIALS.SEALPOST_PASSWORD)).toBe(false);

    rmSync(home.file);
    await home.start(changes);
    expect([...home.settings().domains.keys()]).toEqual(["example.org"]);
  });

  it("does not make again a key that rotation has revoked", async () => {
    const home = volumes();
    await home.start();
    const facts = { line: "s1", since: 0, made: false, fingerprint: "", value: "" };
    const keys = [{ ...facts, selector: "s1", state: "revoked" as const }];
    await putInFolder(join(home.folder, "keys"), "example.com", { ...emptyRotationState(), keys });
    rmSync(join(home.folder, "keys/example.com/s1.pem"));
    expect((await home.start()).records).toEqual([]);
    expect(home.files()).not.toContain("keys/example.com/s1.pem");
  });

  it("needs no variables where the operator brings the settings", async () => {
    const folder = scratchFolder();
    const file = join(folder, "own.yaml");
    writeFileSync(file, "domains: { example.com: {} }\nupstream: direct\n");
    await initFromEnvironment(file, { keys: "keys", data: "data" }, {});
    expect(readdirSync(folder)).toEqual(["own.yaml"]);
  });
});
