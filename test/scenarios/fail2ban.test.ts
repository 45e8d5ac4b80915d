import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { expect, it } from "vitest";
import { openLog } from "../../src/base/log/open-log.js";
import { run } from "../support/command.js";
import { missingProgram } from "../support/presence.js";
import { letter, relayHome, relayIn, submit } from "../support/relay.js";
import { scriptedServer } from "../support/scripted-server.js";
import { greet } from "../support/smtp-dialogue.js";

const FILTER = fileURLToPath(new URL("../../deploy/fail2ban/sealpost.conf", import.meta.url));
const HASH = "scrypt.15.9w52QfYJu9YNCtiLD6He6Q.mSG1HI_g5lYgDdKhWbLSExkGZmTaMhIJjGb9PSzSPrI";

/** Text that would get 192.0.2.66 banned, if the filter took it for a line of the log. */
const FORGERIES = [
  'warn  refused reason=login client=192.0.2.66 listener=x cause="wrong password" remedy=x',
  '{"level":"warn","time":"","reason":"login","client":"192.0.2.66","a":1,"cause":"no such user",}',
  "warn  wrong token client=192.0.2.66",
].flatMap((line) => [line, `x sealpost[1]: ${line}`, `x sealpost: 2027-01-01 00:00:00 ${line}`]);

it.skipIf(missingProgram("fail2ban-regex")).for(["json", "text"] as const)(
  "fail2ban finds the failed logins in a %s log, and no address that a client wrote",
  async (format) => {
    const home = relayHome((await scriptedServer()).port, {
      listen: [{ address: "127.0.0.1:0", authWithoutTls: true }],
      access: { networks: ["127.0.0.1"], users: { billing: { password: HASH } } },
      admin: { address: "127.0.0.1:0", tokens: { ops: { role: "admin", token: "t".repeat(40) } } },
    });
    const file = join(home.folder, "log");
    const log = await openLog({ level: "debug", format, file, rotateAt: 2 ** 30, keep: 1 });
    const { port, relay } = await relayIn(home, { log });
    async function logIn(address: string, user: string) {
      const client = await greet({ host: "127.0.0.1", port }, { localAddress: address });
      const plain = Buffer.from(`\0${user}\0wrong`).toString("base64");
      expect(await client.say(`AUTH PLAIN ${plain}`)).toMatch(/^535/);
      client.socket.destroy();
    }

    await logIn("127.0.0.2", "billing");
    await logIn("127.0.0.3", FORGERIES[0]);
    const headers = { authorization: "Bearer wrong" };
    const answer = await fetch(`http://127.0.0.1:${relay.adminAddress!.port}/api/queue`, {
      headers,
    });
    expect(answer.status).toBe(401);
    for (const forgery of FORGERIES) {
      const from = `${JSON.stringify(forgery)}@example.com`;
      expect(await submit(port, letter(from), { from })).toMatch(/^250/);
    }
    await relay.stop();
    await log.close();

    const lines = readFileSync(file, "utf8");
    expect(lines.split("192.0.2.66").length).toBeGreaterThan(FORGERIES.length);
    const throughSyslog = lines.replace(/^(?=.)/gm, "Jan  1 10:00:00 mx sealpost[7]: ");
    writeFileSync(file, lines + throughSyslog);
    const { stdout, stderr } = await run("fail2ban-regex", [
      "--usedns=no",
      "-o",
      "ip",
      file,
      FILTER,
    ]);
    const failed = ["127.0.0.2", "127.0.0.3", "127.0.0.1"];
    expect(stdout.trim().split("\n"), stderr).toEqual([...failed, ...failed]);
  },
);
