// Starts the parts of `sealpost demo` on loopback: a throwaway key, a DNS server that holds its
// record, a relay and a test mailbox.
import { randomBytes } from "node:crypto";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { systemClock as clock, type Service } from "../base/clock.js";
import { Problem } from "../base/problem.js";
import { reverseName } from "../check/auth/reverse-dns.js";
import type { MailboxReport } from "../check/mailbox/examine.js";
import { startMailbox } from "../check/mailbox/server.js";
import { ownRelay, submitMail } from "../check/submit.js";
import { listenSchema } from "../config/listen.js";
import { parseSettings } from "../config/load.js";
import type { Settings } from "../config/schema.js";
import { formatEndpoint, type Endpoint } from "../config/values.js";
import { startDnsServer, type NameRecords } from "../dns/embedded-server.js";
import { createResolver, type Resolver } from "../dns/resolver.js";
import { createDomainKey } from "../keys/generate.js";
import { startRelay, type Relay } from "../relay/relay.js";
import { addSampleReports } from "./demo-reports.js";

export const DEMO_DOMAIN = "example.com";
export const DEMO_PORT = 2525;

const HOST = "127.0.0.1";
const RELAY_NAME = `relay.${DEMO_DOMAIN}`;
const REPORTS = `dmarc-reports@${DEMO_DOMAIN}`;

const RECORDS: Readonly<Record<string, NameRecords>> = {
  [DEMO_DOMAIN]: { txt: `v=spf1 a:${RELAY_NAME} -all` },
  [`_dmarc.${DEMO_DOMAIN}`]: { txt: `v=DMARC1; p=reject; rua=mailto:${REPORTS}` },
  [RELAY_NAME]: { a: HOST, txt: "v=spf1 a -all" },
  [reverseName(HOST)]: { ptr: RELAY_NAME },
};

interface DemoOptions {
  /** The relay's port. The default is `DEMO_PORT`, or any free port if that is taken. */
  readonly port?: number;
  readonly onReport: (report: MailboxReport) => void;
}

export interface Demo extends Service {
  /** A link that logs in once, and the token for logging in again. */
  readonly console: { readonly link: string; readonly token: string };
  readonly addresses: Readonly<Record<"relay" | "mailbox" | "dns", Endpoint>>;
  /** Sends a first message through the relay. */
  greet(): Promise<void>;
}

export async function startDemo(options: DemoOptions): Promise<Demo> {
  const folder = mkdtempSync(join(tmpdir(), "sealpost-demo-"));
  const started: Service[] = [];
  const stop = async (): Promise<void> => {
    for (const part of started.toReversed()) await part.stop();
    rmSync(folder, { recursive: true, force: true });
  };
  try {
    return { ...(await assemble(folder, options, started)), stop };
  } catch (error) {
    await stop();
    throw error;
  }
}

async function assemble(
  folder: string,
  { port, onReport }: DemoOptions,
  started: Service[],
): Promise<Omit<Demo, "stop">> {
  const { record } = await createDomainKey({ folder, domain: DEMO_DOMAIN, selector: "demo" });
  const records = { ...RECORDS, [record.name]: { txt: record.value } };
  const dns = await startDnsServer({ records });
  started.push(dns);
  const resolver = createResolver([dns.endpoint]);
  const mailbox = await startMailbox({
    address: { host: HOST, port: 0 },
    hostname: "mailbox.example.net",
    resolver,
    clock,
    onMessage: ({ report }) => onReport(report),
  });
  started.push(mailbox);

  const token = randomBytes(24).toString("hex");
  const admin = { address: `${HOST}:0`, tokens: { demo: { role: "admin", token } } };
  const settingsFor = (listen: number): Settings =>
    parseSettings({ ...demoSettings(listen, mailbox.address, dns.endpoint), admin }, folder);
  const relayOn = (listen: number): Promise<Relay> => startRelay(settingsFor(listen));
  const relay = await relayOn(port ?? DEMO_PORT).catch((error: unknown) => {
    if (port !== undefined || !(error instanceof Problem)) throw error;
    return relayOn(0);
  });
  started.push(relay);
  await addSampleReports(settingsFor(0), resolver, DEMO_DOMAIN);
  const {
    addresses: [address],
    adminAddress,
    loginPath,
  } = relay;
  if (!address || !adminAddress || !loginPath) throw new Error("The demo's relay lacks a listener");
  return {
    console: { link: `http://${formatEndpoint(adminAddress)}${await loginPath(token)}`, token },
    addresses: { relay: address, mailbox: mailbox.address, dns: dns.endpoint },
    greet: () => greet(address, resolver),
  };
}

function demoSettings(port: number, mailbox: Endpoint, dns: Endpoint): object {
  return {
    hostname: RELAY_NAME,
    listen: `${HOST}:${port}`,
    keys: ".",
    domains: { [DEMO_DOMAIN]: { selectors: "demo" } },
    upstream: { url: `smtp://${formatEndpoint(mailbox)}`, tls: "none" },
    queue: "sqlite:queue.db",
    dmarc: { address: REPORTS },
    dns: { servers: formatEndpoint(dns), authoritative: false },
  };
}

async function greet(address: Endpoint, resolver: Resolver): Promise<void> {
  const [sender, recipient] = [`demo@${DEMO_DOMAIN}`, "you@example.net"];
  const lines = [
    `From: Sealpost demo <${sender}>`,
    `To: ${recipient}`,
    "Subject: Hello from Sealpost",
    "",
    "This message was signed, stored, forwarded and verified.",
  ];
  const bytes = Buffer.from(`${lines.join("\r\n")}\r\n`);
  const relay = ownRelay(listenSchema.parse(formatEndpoint(address)), "");
  const result = await submitMail({ resolver, clock }, relay, { sender, recipient, bytes });
  if (result.kind !== "accepted") throw new Problem(`The demo's relay failed: ${result.cause}.`);
}
