import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { expect, onTestFinished } from "vitest";
import { stringify } from "yaml";
import { parseSettings } from "../../src/config/load.js";
import { formatKeyRecord } from "../../src/dkim/key-record.js";
import { startRelay, type RelayOptions } from "../../src/relay/relay.js";
import { MAIN, sealpost, sealpostIn } from "./command.js";
import { rsaKey } from "./keys.js";
import { recordingLog } from "./recording-log.js";
import { scratchFolder } from "./scratch.js";
import type { ScriptedServer } from "./scripted-server.js";
import { dotStuffed, greet } from "./smtp-dialogue.js";

/**
 * A folder with settings and a key for example.com, selector s1. `settings` are laid over a
 * minimal file that listens on a free port and forwards to `upstreamPort`.
 */
export function relayHome(upstreamPort: number, settings: object = {}) {
  const folder = scratchFolder();
  const file = join(folder, "sealpost.yaml");
  const dns: Record<string, string> = {};
  const home = {
    folder,
    file,
    /** The record of each key that has been added, by name. */
    dns,
    settings: {} as Record<string, any>,
    addKey(domain: string, selector: string, key = rsaKey().key) {
      mkdirSync(join(folder, "keys", domain), { recursive: true });
      const pem = key.export({ type: "pkcs8", format: "pem" });
      writeFileSync(join(folder, "keys", domain, `${selector}.pem`), pem, { mode: 0o600 });
      dns[`${selector}._domainkey.${domain}`] = formatKeyRecord(key);
    },
    /** Lays more settings over the present ones, and saves them. */
    configure(changes: object) {
      home.settings = { ...home.settings, ...changes };
      writeFileSync(file, stringify(home.settings));
    },
    /** Runs a command of the built program with these settings. */
    run: (...args: string[]) => sealpost([...args, "--config", file]),
    /** The same inside the test's process, which is quick. */
    runIn: (...args: string[]) => sealpostIn([...args, "--config", file]),
  };
  home.addKey("example.com", "s1");
  home.configure({
    hostname: "relay.example.com",
    listen: [{ address: "127.0.0.1:0" }],
    keys: "keys",
    domains: { "example.com": { selectors: ["s1"] } },
    upstream: { url: `smtp://127.0.0.1:${upstreamPort}`, tls: "none" },
    queue: { url: "sqlite:data/queue.db", retry: ["200ms"] },
    // No test may reach a real resolver. Nothing is ever asked of this address.
    dns: { servers: ["127.0.0.1:9"], checkKeys: false },
    ...settings,
  });
  return home;
}

type Home = ReturnType<typeof relayHome>;

/** The relay inside the test's process, which is quick and can take a fake clock. */
export async function relayIn(home: Home, options: RelayOptions = {}) {
  const log = recordingLog();
  const read = () => parseSettings(home.settings, home.folder);
  const relay = await startRelay(read(), { log, reload: () => relay.reload(read()), ...options });
  onTestFinished(() => relay.stop());
  return {
    relay,
    port: relay.addresses[0]?.port,
    log: log.lines,
    reload: () => relay.reload(read()),
  };
}

/** The built `sealpost serve`, as a process of its own. */
export async function serve(home: Home, env: object = {}) {
  const child = spawn(process.execPath, [MAIN, "serve", "--config", home.file], {
    env: { ...process.env, ...env },
    stdio: ["ignore", "ignore", "pipe"],
  });
  const exited = once(child, "close").then(([status]) => status as number | null);
  const signal = (name: NodeJS.Signals) => (child.kill(name), exited);
  onTestFinished(() => signal("SIGKILL").then(() => {}));

  const log: Record<string, any>[] = [];
  createInterface(child.stderr).on("line", (line) =>
    log.push(line.startsWith("{") ? JSON.parse(line) : { stray: line }),
  );
  const ready = () => log.find(({ msg }) => msg === "ready");
  await expect.poll(() => ready() ?? child.stderr.closed).toBeTruthy();
  if (!ready()) throw new Error(`The relay did not start: ${JSON.stringify(log)}`);
  const port = Number(ready()?.listening[0]?.split(":").at(-1));
  return { child, port, log, exited, /** Sends a signal, and gives the exit status. */ signal };
}

/** A small, clean message. */
export function letter(from = "Ann <ann@example.com>", more = "") {
  return `From: ${from}\r\nTo: bob@example.net\r\nSubject: Hello\r\n${more}\r\nHello, Bob.\r\n`;
}

/**
 * Sends these exact bytes on a connection of their own, and gives the first refusal or else the
 * final reply. `to` may carry parameters: `bob@example.net> NOTIFY=NEVER` closes its own bracket.
 */
export async function submit(
  port: number,
  message: string | Buffer = letter(),
  { from = "ann@example.com", to = ["bob@example.net"], localAddress = "127.0.0.1" } = {},
) {
  const client = await greet({ host: "127.0.0.1", port }, { localAddress });
  const path = (address: string) => (address.includes(">") ? `<${address}` : `<${address}>`);
  try {
    for (const command of [
      `MAIL FROM:${path(from)}`,
      ...to.map((it) => `RCPT TO:${path(it)}`),
      "DATA",
    ]) {
      const reply = await client.say(command);
      if (!/^[23]/.test(reply)) return reply;
    }
    client.send(dotStuffed(message));
    return await client.reply();
  } finally {
    client.socket.end("QUIT\r\n");
  }
}

/** Gives a function that submits a message, and waits for it as the next hop gets it. */
export function deliveredBy(port: number, hop: ScriptedServer) {
  return async (message?: string | Buffer, envelope?: Parameters<typeof submit>[2]) => {
    const before = hop.messages.length;
    expect(await submit(port, message, envelope)).toMatch(/^250 /);
    await expect.poll(() => hop.messages.length).toBeGreaterThan(before);
    return { ...hop.messages[before], text: hop.messages[before].bytes.toString() };
  };
}
