// Real Sendmail. Its package conflicts with Postfix's, so .ci/install-peers only unpacks it. It runs
// with no network at all: SMTP comes in on standard input, and leaves through a Unix socket.
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { expect, onTestFinished } from "vitest";
import { missing, missingProgram } from "./presence.js";
import { scratchFolder } from "./scratch.js";
import { dotStuffed } from "./smtp-dialogue.js";

const PROGRAM = "/opt/sendmail/usr/libexec/sendmail/sendmail";
const MACROS = "/opt/sendmail/usr/share/sendmail/cf/";

export const missingSendmail = () =>
  missing("Sendmail", existsSync(PROGRAM)) || missingProgram("m4") || process.getuid?.() !== 0;

const mc = (folder: string, milterPath: string) => `
include(\`${MACROS}m4/cf.m4')
OSTYPE(\`linux')
define(\`confDOMAIN_NAME', \`sendmail.test')
define(\`QUEUE_DIR', \`${folder}/queue')
define(\`STATUS_FILE', \`')
define(\`ALIAS_FILE', \`')
define(\`confDEF_USER_ID', \`65534:65534')
define(\`confDONT_PROBE_INTERFACES', \`True')
define(\`confSERVICE_SWITCH_FILE', \`${folder}/switch')
define(\`confDELIVERY_MODE', \`interactive')
define(\`confQUEUE_LA', \`1000')
define(\`confREFUSE_LA', \`1000')
define(\`SMART_HOST', \`relay:[127.0.0.1]')
define(\`RELAY_MAILER_ARGS', \`FILE ${folder}/hop')
RELAY_DOMAIN(\`example.net')
FEATURE(\`nocanonify')
FEATURE(\`accept_unresolvable_domains')
define(\`confMAX_MIME_HEADER_LENGTH', \`0/0')
INPUT_MAIL_FILTER(\`sealpost', \`S=unix:${milterPath}, F=T')
MAILER(\`smtp')
`;

/** Gives a function that submits a message. */
export async function sendmailWithMilter(milterPath: string, relayTo: number) {
  const folder = scratchFolder();
  mkdirSync(join(folder, "queue"), { mode: 0o700 });
  writeFileSync(join(folder, "switch"), "hosts files\n");
  const input = mc(folder, milterPath);
  writeFileSync(join(folder, "cf"), execFileSync("m4", [`-D_CF_DIR_=${MACROS}`], { input }));
  const hop = createServer((socket) => socket.pipe(connect(relayTo, "127.0.0.1")).pipe(socket));
  await once(hop.listen(join(folder, "hop")), "listening");
  onTestFinished(() => void hop.close());

  // Sendmail waits a minute if the machine's name has no dot, and it distrusts a socket in /tmp.
  const named = ["sh", "-c", 'hostname sendmail.test && exec "$@"', "sh"];
  const sendmail = [PROGRAM, "-C", join(folder, "cf"), "-ODontBlameSendmail=TrustStickyBit", "-bs"];
  const child = spawn("unshare", ["--net", "--uts", ...named, ...sendmail]);
  onTestFinished(() => void child.kill());
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
  const say = async (bytes: string | Buffer, code: number) => {
    child.stdin.write(bytes);
    let line;
    do line = (await lines.next()).value;
    while (line?.[3] === "-");
    expect(line).toMatch(new RegExp(`^${code} `));
  };
  await say("", 220);
  await say("EHLO client.test\r\n", 250);
  return async (message: Buffer, to: string) => {
    await say("MAIL FROM:<ann@example.com>\r\n", 250);
    await say(`RCPT TO:<${to}>\r\n`, 250);
    await say("DATA\r\n", 354);
    await say(dotStuffed(message), 250);
  };
}
