// Postfix with OpenDKIM. The milter is on a Unix socket: over TCP it stalls on Nagle's algorithm.
import { execFileSync } from "node:child_process";
import { mkdirSync, readFileSync, utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { daemon, listening } from "../support/processes.js";
import { PEM } from "../support/relay.js";
import { RELAY_PORT, SINK_PORT } from "../support/traffic.js";

const opendkimConf = (folder) => `
Mode s
Domain example.com
Selector s1
KeyFile ${folder}/s1.pem
RequireSafeKeys no
Canonicalization simple/simple
InternalHosts 127.0.0.1
Socket local:${folder}/milter
UMask 000
Syslog no
`;

const mainCf = (folder, milter) => `
compatibility_level = 3.6
queue_directory = ${folder}/queue
data_directory = ${folder}/data
maillog_file = ${folder}/postfix.log
maillog_file_prefixes = ${folder}
myhostname = postfix.test
mydestination =
mynetworks = 127.0.0.0/8
inet_interfaces = 127.0.0.1
inet_protocols = ipv4
alias_maps =
local_recipient_maps =
smtpd_peername_lookup = no
smtpd_client_connection_count_limit = 0
smtpd_milters = ${milter}
milter_default_action = tempfail
in_flow_delay = 0
relayhost = [127.0.0.1]:${SINK_PORT}
smtp_dns_support_level = disabled
smtp_tls_security_level = none
smtp_connection_cache_destinations = static:all
initial_destination_concurrency = 20
default_destination_concurrency_limit = 20
max_use = 100000
`;

const SERVICES = new URL("../../test/support/postfix-services.cf", import.meta.url);
const MASTER_CF = `127.0.0.1:${RELAY_PORT} inet n - n - - smtpd\n${readFileSync(SERVICES, "utf8")}`;

export async function start(folder) {
  writeFileSync(join(folder, "s1.pem"), PEM);
  const conf = join(folder, "opendkim.conf");
  writeFileSync(conf, opendkimConf(folder));
  const opendkim = daemon("/usr/sbin/opendkim", ["-f", "-x", conf], join(folder, "daemons.log"));
  await listening({ path: join(folder, "milter") });
  return startPostfix(folder, opendkim);
}

/** Starts Postfix in front of a milter that is running. Stopping it stops the milter too. */
export async function startPostfix(folder, milter, address = `unix:${folder}/milter`) {
  const queues = "incoming active deferred bounce defer trace flush hold corrupt private public";
  const owned = ["data", ...queues.split(" ").map((name) => `queue/${name}`)];
  for (const name of ["queue/pid", ...owned]) mkdirSync(join(folder, name), { recursive: true });
  execFileSync("chown", ["postfix", ...owned], { cwd: folder });
  const files = {
    "main.cf": mainCf(folder, address),
    "master.cf": MASTER_CF,
  };
  for (const [name, content] of Object.entries(files)) {
    writeFileSync(join(folder, name), content);
    // Postfix waits for a file that has only just been written to settle.
    utimesSync(join(folder, name), 1e9, 1e9);
  }

  const log = join(folder, "daemons.log");
  const daemons = execFileSync("/usr/sbin/postconf", ["-c", folder, "-dh", "daemon_directory"]);
  // As it ends, master signals its whole process group, so it gets one of its own.
  const master = daemon(join(daemons.toString().trim(), "master"), ["-c", folder], log, {
    detached: true,
  });
  await listening({ host: "127.0.0.1", port: RELAY_PORT });
  return { pids: [master.pid, milter.pid], stop: () => master.stop().then(milter.stop) };
}
