// A real Postfix of the test's own, in a temporary folder. It listens on loopback, asks no DNS and
// relays everything to one loopback port. Logins are checked by a Dovecot of its own.
import { execFileSync } from "node:child_process";
import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { daemon, listening } from "./daemon.js";
import { startLoginChecker } from "./dovecot.js";
import { freePort } from "./ports.js";
import { findProgram, missingProgram } from "./presence.js";

export interface PostfixOptions {
  /** The loopback port that gets every message. */
  relayTo: number;
  /** PEM text. With it `port` offers STARTTLS, and `tlsPort` speaks implicit TLS. */
  tls?: { key: string | Buffer; cert: string | Buffer };
  /** Makes a login necessary, by PLAIN or LOGIN. Gate the test with `missingDovecot` too. */
  login?: { user: string; password: string };
  /** Further lines of main.cf, which override ours. */
  mainCf?: string[];
  /** Further lines of master.cf. */
  masterCf?: string[];
}

/** Postfix starts only as root. */
export const missingPostfix = () => missingProgram("postfix") || process.getuid?.() !== 0;
export { missingDovecot } from "./dovecot.js";

const QUEUES = "incoming active deferred bounce defer trace flush hold corrupt saved maildrop";

const SERVICES = fs.readFileSync(new URL("postfix-services.cf", import.meta.url), "utf8");

export type Postfix = Awaited<ReturnType<typeof startPostfix>>;

/** The caller stops it. */
export async function startPostfix(options: PostfixOptions) {
  const folder = makeFolder();
  const [port, tlsPort] = [await freePort(), await freePort()];
  const listeners = [`127.0.0.1:${port} inet n - n - - smtpd`];
  if (options.tls) {
    listeners.push(`127.0.0.1:${tlsPort} inet n - n - - smtpd -o smtpd_tls_wrappermode=yes`);
    writeOld(join(folder, "key.pem"), options.tls.key);
    writeOld(join(folder, "cert.pem"), options.tls.cert);
  }
  writeOld(
    join(folder, "master.cf"),
    [...listeners, ...(options.masterCf ?? []), SERVICES].join("\n"),
  );
  writeOld(join(folder, "main.cf"), mainCf(folder, options));

  const postconf = ["-c", folder, "-dh", "daemon_directory"];
  const daemons = execFileSync(findProgram("postconf")!, postconf).toString().trim();
  const stops = options.login ? [await startLoginChecker(folder, options.login)] : [];
  // With -e it ends by itself, should the test be killed.
  stops.push(daemon(join(daemons, "master"), ["-c", folder, "-e", "900"]));
  const log = () => fs.readFileSync(join(folder, "log"), "utf8");
  const stop = async () => {
    await Promise.all(stops.map((each) => each()));
    fs.rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
  };
  try {
    await listening({ host: "127.0.0.1", port });
  } catch (cause) {
    const said = log();
    await stop();
    throw new Error(`Postfix did not start: ${said}`, { cause });
  }
  return { port, tlsPort, url: `smtp://127.0.0.1:${port}`, folder, log, stop };
}

function makeFolder() {
  const folder = fs.mkdtempSync(join(tmpdir(), "postfix-"));
  fs.chmodSync(folder, 0o755);
  fs.mkdirSync(join(folder, "queue/pid"), { recursive: true });
  const queues = [...QUEUES.split(" "), "private", "public"].map((name) => `queue/${name}`);
  const owned = ["data", ...queues].map((name) => join(folder, name));
  for (const path of owned) fs.mkdirSync(path, { mode: 0o700 });
  execFileSync("chown", ["postfix", ...owned]);
  fs.writeFileSync(join(folder, "log"), "");
  return folder;
}

/** Postfix waits for a file that has only just been written to settle. */
function writeOld(file: string, content: string | Buffer) {
  fs.writeFileSync(file, content);
  fs.utimesSync(file, 1e9, 1e9);
}

function mainCf(folder: string, { relayTo, tls, login, mainCf: extra = [] }: PostfixOptions) {
  const lines = [
    "compatibility_level = 3.6",
    `queue_directory = ${folder}/queue`,
    `data_directory = ${folder}/data`,
    `maillog_file = ${folder}/log`,
    `maillog_file_prefixes = ${folder}`,
    "myhostname = postfix.test",
    "mydestination =",
    "mynetworks = 127.0.0.0/8",
    "inet_interfaces = 127.0.0.1",
    "inet_protocols = ipv4",
    "alias_maps =",
    "local_recipient_maps =",
    "local_header_rewrite_clients =",
    `relayhost = [127.0.0.1]:${relayTo}`,
    "smtp_dns_support_level = disabled",
    "smtp_tls_security_level = none",
    "smtpd_peername_lookup = no",
    "smtpd_error_sleep_time = 0",
    "in_flow_delay = 0",
    "message_size_limit = 104857600",
    "mailbox_size_limit = 0",
    `smtpd_relay_restrictions = permit_${login ? "sasl_authenticated" : "mynetworks"}, reject`,
  ];
  if (tls) {
    lines.push("smtpd_tls_security_level = may");
    lines.push(`smtpd_tls_chain_files = ${folder}/key.pem, ${folder}/cert.pem`);
  }
  if (login) {
    lines.push("smtpd_sasl_auth_enable = yes", "smtpd_sasl_type = dovecot");
    lines.push(`smtpd_sasl_path = ${folder}/auth`, "smtpd_sasl_authenticated_header = yes");
  }
  return `${[...lines, ...extra].join("\n")}\n`;
}
