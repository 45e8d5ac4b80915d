// The built relay as a process of its own, with a throwaway key for example.com.
import { generateKeyPairSync } from "node:crypto";
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { daemon, until } from "./processes.js";

export const MAIN = fileURLToPath(new URL("../../dist/cli/main.js", import.meta.url));

export const { privateKey: KEY } = generateKeyPairSync("rsa", { modulusLength: 2048 });
export const PEM = KEY.export({ type: "pkcs8", format: "pem" });

/** Runs some work in an empty folder, and removes it after. */
export async function inScratch(work) {
  const folder = mkdtempSync(join(tmpdir(), "sealpost-bench-"));
  try {
    return await work(folder);
  } finally {
    rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
  }
}

/** `settings` are laid over the defaults. `startedIn` is the time until it listened. */
export async function startRelay(folder, settings, nodeFlags = []) {
  mkdirSync(join(folder, "keys/example.com"), { recursive: true });
  writeFileSync(join(folder, "keys/example.com/s1.pem"), PEM, { mode: 0o600 });
  const file = join(folder, "sealpost.yaml");
  const defaults = {
    listen: "127.0.0.1:0",
    keys: "keys",
    domains: { "example.com": { selectors: ["s1"] } },
    queue: "sqlite:queue.db",
    dns: { servers: ["127.0.0.1:9"], checkKeys: false },
  };
  writeFileSync(file, JSON.stringify({ ...defaults, ...settings }));

  const log = join(folder, "relay.log");
  const began = performance.now();
  const relay = daemon(process.execPath, [...nodeFlags, MAIN, "serve", "--config", file], log);
  try {
    const ready = () => /"listening":\[(?:"[^"]*:(\d+)")?/.exec(readFileSync(log, "utf8"));
    const [, port] = await until("the relay", ready);
    return { ...relay, port: Number(port), startedIn: performance.now() - began };
  } catch (cause) {
    await relay.stop();
    throw new Error(`The relay did not start: ${readFileSync(log, "utf8")}`, { cause });
  }
}
