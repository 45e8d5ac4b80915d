// Rotation with a real queue and a DNS server, and no SMTP. Keys are Ed25519, which is quick to make.
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, onTestFinished } from "vitest";
import { MINUTE, systemClock } from "../../../src/base/clock.js";
import { parseSettings } from "../../../src/config/load.js";
import { keyringFor, reloadDomains } from "../../../src/keys/from-settings.js";
import { runRound } from "../../../src/keys/rotation/round.js";
import { startRotation } from "../../../src/keys/rotation/service.js";
import { openStore } from "../../../src/store/open.js";
import { testDns, zoneOf } from "../../support/dns.js";
import { fakeClock } from "../../support/fake-clock.js";
import { ed25519Key } from "../../support/keys.js";
import { recordingLog } from "../../support/recording-log.js";
import { relayHome } from "../../support/relay.js";
import { temporaryStore } from "../../support/store.js";

export const recordName = (selector: string, domain = "example.com") =>
  `${selector}._domainkey.${domain}`;

const shared = { store: undefined as Awaited<ReturnType<typeof openStore>>, clock: fakeClock() };

/** A queue starts a thread, which costs more than a test does. So a file's tests take turns at one. */
export function useTestBed() {
  let folder: string;
  beforeAll(async () => {
    folder = mkdtempSync(join(tmpdir(), "sealpost-"));
    shared.store = await openStore(
      { engine: "sqlite", file: join(folder, "queue.db") },
      { clock: { ...systemClock, now: () => shared.clock.now() } },
    );
  });
  afterAll(async () => {
    await shared.store.close();
    rmSync(folder, { recursive: true });
  });
  return testBed;
}

async function emptyQueue(clock: typeof shared.clock) {
  shared.clock = clock;
  const { store } = shared;
  for (const { key } of await store.state.list("rotation:")) await store.state.delete(key);
  return store;
}

async function testBed(rules: object = {}, more: object = {}) {
  const dns = await testDns({
    ...zoneOf("example.com"),
    ...zoneOf("example.org"),
    [recordName("e1")]: { txt: ed25519Key().record },
  });
  const clock = fakeClock();
  const running = new Set<{ rotation: { refresh(): Promise<void> } }>();
  const newHome = () => {
    const domains = { "example.com": { selectors: ["e1"], ...rules } };
    const home = relayHome(9, { domains, dns: dns.settings, ...more });
    home.addKey("example.com", "e1", ed25519Key().key);
    return home;
  };
  const bed = {
    dns,
    clock,
    newHome,
    newQueue: () => temporaryStore({ clock }),
    home: newHome(),
    store: await emptyQueue(clock),
    keyFile: (name: string, home = bed.home) => join(home.folder, "keys/example.com", name),

    async start(home = bed.home, store = bed.store) {
      const settings = parseSettings(home.settings, home.folder);
      const log = recordingLog();
      let keyring = await keyringFor(settings, store.state);
      const reloads: string[][] = [];
      const reloadKeys = async (domains: ReadonlySet<string>) => {
        reloads.push([...domains]);
        keyring = await reloadDomains(keyring, settings, domains, store.state);
      };
      const current = () => ({ settings, keyring });
      const rotation = startRotation({ current, reloadKeys, store, clock, log });
      const relay = {
        rotation,
        /** The domains that rotation named, each time that it asked for a reload. */
        reloads,
        log: log.lines,
        keyring: () => keyring,
        /** The selectors that sign, or else why none does. */
        signs(domain = "example.com", stream?: number) {
          const signing = keyring.signingFor(
            domain,
            stream === undefined ? undefined : settings.streams[stream],
          );
          return signing.kind === "sign"
            ? signing.signers.map((one) => one.selector).join()
            : signing.kind;
        },
        states: () => rotation.status().map(({ selector, state }) => `${selector} ${state}`),
        tasks: () => rotation.status().filter((key) => key.needsOperator),
        /** Does as `rotate --status` asks. */
        publishByHand() {
          for (const { name, type, value } of rotation.status().flatMap((key) => key.records)) {
            dns.set(name, type === "TXT" ? { txt: value } : { cname: value });
          }
        },
        stop: () => (running.delete(relay), rotation.stop()),
      };
      running.add(relay);
      onTestFinished(() => relay.stop());
      await rotation.refresh();
      return relay;
    },

    /** Moves the clock, and lets each relay act and then hear of the others. */
    async pass(span = 0) {
      await clock.advance(span);
      for (const relay of [...running, ...running]) await relay.rotation.refresh();
    },

    /** As `sealpost rotate` does it. */
    async order(action?: "begin" | "cancel", store = bed.store) {
      const settings = parseSettings(bed.home.settings, bed.home.folder);
      const keyring = await keyringFor(settings, store.state);
      const setting = { settings, keyring, store, clock, log: recordingLog() };
      return runRound(setting, { domains: ["example.com"], action });
    },
  };
  return bed;
}

export const NEW = "e1-20260101";
export const NEGATIVE_TTL = 5 * MINUTE;

/** Takes a rotation by hand as far as the new key's signing. */
export async function switchKeys(bed, relay) {
  await bed.order("begin");
  await bed.pass();
  relay.publishByHand();
  await bed.pass();
  await bed.pass(NEGATIVE_TTL);
}
