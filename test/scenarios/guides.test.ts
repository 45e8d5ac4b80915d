// Each page of docs/guides/ is followed from its own text: see test/support/guide.ts. To add one,
// call `follow` with its name, and say what its reader does by hand.
import { copyFileSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it, onTestFinished } from "vitest";
import { parse, stringify } from "yaml";
import { FORGER, MICROSOFT, RELAY, reportXml, SALESFORCE, type Row } from "../dmarc/reports.js";
import { installation } from "../opendkim/installation.js";
import { run, sealpostIn } from "../support/command.js";
import { daemon, listening } from "../support/daemon.js";
import { guideReader, shownAs } from "../support/guide.js";
import { rsaKey } from "../support/keys.js";
import { freePort } from "../support/ports.js";
import { missingPostfix, startPostfix } from "../support/postfix.js";
import { findProgram, missingProgram } from "../support/presence.js";
import { letter, submit } from "../support/relay.js";
import { scriptedServer } from "../support/scripted-server.js";
import { mailauth, PYTHON } from "../support/verifiers.js";

const DAY = 86_400_000;

it("every guide is followed by a test in this file", () => {
  const source = readFileSync(new URL(import.meta.url), "utf8");
  for (const page of readdirSync(new URL("../../docs/guides", import.meta.url))) {
    expect(source).toContain(`follow("${page}"`);
  }
});

it("output must have every line that a guide shows, in order", () => {
  const shown = shownAs("  ok   DKIM s1.…\n  Stopped.\n");
  expect("ok DKIM s1.example.com\nmore\nStopped.\n").toMatch(shown);
  expect("FAULT DKIM s1.example.com\nStopped.\n").not.toMatch(shown);
  expect("Stopped.\nok DKIM s1.example.com\n").not.toMatch(shown);
});

it("the Exchange guide ends with signed mail, and bounces that return to Exchange", async () => {
  const [reader, exchange] = [await guideReader(), await scriptedServer()];
  Object.assign(reader.standIns, {
    "10.0.4.11:25": `127.0.0.1:${exchange.port}`,
    "0.0.0.0:2527": `127.0.0.1:${reader.port}`,
    "-Port 2527": `-Port ${reader.port}`,
  });
  let records = {};
  let connectorPort = 0;
  const send = (to: string) => submit(connectorPort, letter(), { to: [to] });

  await reader.follow("exchange.md", {
    // PowerShell is not run. The stand-in for Exchange sends to the port that the connector names.
    languages: { powershell: (code) => (connectorPort ||= Number(/-Port (\d+)/.exec(code)?.[1])) },
    byHand: {
      "Add a TXT record": () => (records = reader.publish()),
      "From Outlook, send a message": () => send("you@example.org"),
      "download the message": reader.download,
      "Start it as a service": reader.serve,
      "Send a message to another outside address": () => send("bob@example.net"),
    },
  });
  const delivered = reader.upstream.messages.map(({ bytes }) => bytes);
  expect(await mailauth(delivered, records)).toEqual([[true], [true]]);

  reader.upstream.script.RCPT = "550 5.1.1 No such user";
  await send("gone@example.net");
  await expect.poll(() => exchange.messages).toMatchObject([{ sender: "" }]);
});

it.skipIf(missingProgram("swaks") || missingProgram("python3"))(
  "the applications guide ends with signed mail from an application that logs in",
  async () => {
    const reader = await guideReader();
    const { folder, standIns, env } = reader;
    Object.assign(standIns, { "2587": `${await freePort()}`, "relay.example.com": "localhost" });
    let records = {};

    await reader.follow("applications.md", {
      languages: {
        async python(code) {
          // Without a name to give, smtplib would look this machine's up.
          const script = `import socket; socket.getfqdn = lambda: "app.test"\n${code}`;
          const result = await run(PYTHON, ["-c", script], { cwd: folder, env });
          expect(result).toMatchObject({ status: 0, stderr: "" });
        },
      },
      byHand: {
        "add a TXT record": () => (records = reader.publish()),
        "Put the hash in place of": () => {
          standIns.HASH = /^scrypt\S+/m.exec(reader.output())![0];
          env.SMTP_PASSWORD = /nowhere: (\S+)/.exec(reader.output())![1];
        },
        "A copy of `tls/cert.pem`": () =>
          copyFileSync(join(folder, "config/tls/cert.pem"), join(folder, "cert.pem")),
      },
    });
    const delivered = reader.upstream.messages.map(({ bytes }) => bytes);
    expect(await mailauth(delivered, records)).toEqual([[true], [true]]);
    expect(delivered[1].toString()).toContain("with ESMTPSA");
  },
);

it.skipIf(missingProgram("swaks") || missingProgram("opendkim") || missingPostfix())(
  "the OpenDKIM guide runs a trial behind a real OpenDKIM, switches Postfix over, and goes back",
  { timeout: 120_000 },
  async () => {
    const [reader, port] = [await guideReader(), await freePort()];
    const { conf } = installation({
      conf: `Domain example.com\nSelector mail\nKeyFile $/one.key\nCanonicalization relaxed/simple
Socket inet:${port}@127.0.0.1\nMode s\nRequireSafeKeys no\nOversignHeaders From\n`,
    });
    const stopOpendkim = daemon(findProgram("opendkim")!, ["-f", "-x", conf]);
    onTestFinished(() => stopOpendkim("SIGKILL"));
    await listening({ host: "127.0.0.1", port });
    const records = { "mail._domainkey.example.com": rsaKey().record };
    for (const [name, txt] of Object.entries(records)) reader.dns.set(name, { txt });
    const milter = `inet:127.0.0.1:${port}`;
    const mainCf = [
      `smtpd_milters = ${milter}`,
      `non_smtpd_milters = ${milter}`,
      "milter_default_action = accept",
    ];
    const postfix = await startPostfix({ relayTo: reader.upstream.port, mainCf });
    onTestFinished(postfix.stop);
    reader.env.MAIL_CONFIG = postfix.folder;
    Object.assign(reader.standIns, {
      "/etc/opendkim.conf": conf,
      "/etc/postfix": postfix.folder,
      "inet:localhost:8891": milter,
      "127.0.0.1:8892": `127.0.0.1:${await freePort()}`,
      "127.0.0.1:25 ": `127.0.0.1:${postfix.port} `,
    });
    const reloaded = (times: number) =>
      expect.poll(() => postfix.log().split("reload --")).toHaveLength(times + 1);
    const { messages } = reader.upstream;
    const arrived = (count: number) => expect.poll(() => messages).toHaveLength(count);

    await reader.follow("opendkim.md", {
      byHand: {
        "start Sealpost as a service": reader.serve,
        "Send two test messages": () => reloaded(1),
        "Let the trial run": () => arrived(2),
        "Check a message that Sealpost has signed": () => reloaded(2),
        "Download that message": async () => {
          await arrived(3);
          writeFileSync(join(reader.folder, "received.eml"), messages[2].bytes);
        },
      },
    });
    await reloaded(3);
    await reader.shell("sealpost stop");
    expect(await submit(postfix.port)).toMatch(/^250/);
    await arrived(4);
    // Each message has one signature, and only the one that Sealpost signed was repaired.
    const delivered = messages.map(({ bytes }) => bytes);
    expect(await mailauth(delivered, records)).toEqual([[true], [true], [true], [true]]);
    const repaired = delivered.map((it) => it.includes("Content-Transfer-Encoding"));
    expect(repaired).toEqual([false, false, true, false]);
  },
);

it.skipIf(missingProgram("swaks") || missingPostfix())(
  "the relay's OpenDKIM guide moves a real Postfix over to the relay, and back",
  async () => {
    const reader = await guideReader();
    const { conf } = installation({
      conf: "Domain example.com\nSelector mail\nKeyFile $/one.key\n",
    });
    const records = { "mail._domainkey.example.com": rsaKey().record };
    for (const [name, txt] of Object.entries(records)) reader.dns.set(name, { txt });
    // Nothing listens there, so Postfix takes no mail until the guide has removed the milter.
    const milter = `inet:127.0.0.1:${await freePort()}`;
    const mainCf = [`smtpd_milters = ${milter}`, `non_smtpd_milters = ${milter}`];
    const postfix = await startPostfix({ relayTo: reader.upstream.port, mainCf });
    onTestFinished(postfix.stop);
    reader.env.MAIL_CONFIG = postfix.folder;
    Object.assign(reader.standIns, {
      "/etc/opendkim.conf": conf,
      "inet:localhost:8891": milter,
      "[smtp.example.net]:587": `[127.0.0.1]:${reader.upstream.port}`,
      "127.0.0.1:25 ": `127.0.0.1:${postfix.port} `,
    });

    await reader.follow("opendkim-relay.md", {
      byHand: {
        "Download the message": reader.download,
        "start it as a service": reader.serve,
        "Send a test message through Postfix": () =>
          expect.poll(postfix.log).toContain("reload --"),
      },
    });
    const delivered = reader.upstream.messages.map(({ bytes }) => bytes);
    expect(await mailauth(delivered, records)).toEqual([[true], [true]]);
  },
);

it("the guide to changing a key ends with mail signed by the new key alone", async () => {
  const reader = await guideReader();
  await reader.shell(`sealpost init --domain example.com --upstream ${reader.upstream.url}`);
  reader.publish();
  await reader.serve();
  let newRecord = {};

  await reader.follow("changing-a-key.md", {
    byHand: {
      "add a TXT record": () => (newRecord = reader.publish()),
      "A week later": async () => {
        const status = () => reader.shell("sealpost reload; sealpost rotate --status");
        await expect.poll(status).toContain("until the grace period ends");
        const clock = join(reader.folder, "next-week.cjs");
        writeFileSync(clock, `const { now } = Date; Date.now = () => now() + ${7.5 * DAY};`);
        reader.env.NODE_OPTIONS = `--require "${clock}"`;
        await reader.serve();
      },
      "Delete the TXT record": () => reader.dns.remove("s1._domainkey.example.com"),
    },
  });
  await submit(reader.port, letter());
  await expect.poll(() => reader.upstream.messages).toHaveLength(1);
  expect(await mailauth([reader.upstream.messages[0].bytes], newRecord)).toEqual([[true]]);
});

it("the DMARC guide leads from no record to reject", async () => {
  const reader = await guideReader();
  const inFolder = (...args: string[]) => sealpostIn(args, { cwd: reader.folder });
  await inFolder(
    "init",
    "--domain",
    "example.com",
    "--upstream",
    "127.0.0.1:9",
    "--selector",
    "s1",
  );
  const file = join(reader.folder, "config/sealpost.yaml");
  const settings = { ...parse(readFileSync(file, "utf8")), dns: reader.dns.settings };
  writeFileSync(file, stringify(settings));
  const publish = (p: string) =>
    reader.dns.set("_dmarc.example.com", {
      txt: `v=DMARC1; p=${p}; rua=mailto:reports@example.com`,
    });
  /** The commands use the real clock, so each stage has a new queue with the reports until today. */
  const reportsOf = async (days: number, p: string, salesforce: Row) => {
    const queue = `sqlite:${join(reader.folder, `${p}-${days}.db`)}`;
    writeFileSync(file, stringify({ ...parse(readFileSync(file, "utf8")), queue }));
    const files = Array.from({ length: days }, (_, ago) => {
      const heading = { at: Date.now() - (ago + 1) * DAY, reporter: `r${ago % 3}`, p };
      const xml = reportXml([RELAY, MICROSOFT, FORGER, salesforce], heading);
      writeFileSync(join(reader.folder, `${ago}.xml`), xml);
      return `${ago}.xml`;
    });
    expect(await inFolder("dmarc", "ingest", ...files)).toMatchObject({ status: 0 });
    if (days > 7) await inFolder("dmarc", "mark", FORGER.ip, "not-ours");
  };
  const mended: Row = { ...SALESFORCE, dkim: ["example.com", "sf", "pass"] };

  await reader.follow("dmarc.md", {
    byHand: {
      "Publish the first record": () => (publish("none"), reportsOf(7, "none", SALESFORCE)),
      "Do as each remedy says": () => reportsOf(31, "none", mended),
      "Replace the record": () => (publish("quarantine"), reportsOf(31, "quarantine", mended)),
      "Publish the last record": () => publish("reject"),
    },
  });
});

it.skipIf(missingProgram("openssl"))(
  "the sign-up guide ends with mail signed by a customer's own key",
  async () => {
    const reader = await guideReader();
    const { folder, standIns } = reader;
    for (const port of ["8025", "8026", "3000"]) standIns[port] = `${await freePort()}`;
    // In place of `npm install resend`.
    symlinkSync(join(import.meta.dirname, "../../node_modules"), join(folder, "node_modules"));
    let shown = "";
    let records = {};

    await reader.follow("sign-up.md", {
      languages: { js: (code) => writeFileSync(join(folder, /^\/\/ (\S+)/.exec(code)![1]), code) },
      byHand: {
        "If the upstream needs a login": () => {
          const dns = stringify({ dns: reader.dns.settings });
          writeFileSync(join(folder, "config/sealpost.yaml"), dns, { flag: "a" });
        },
        "Give your customer a button": () => (shown = reader.output()),
        "add a TXT record": () => {
          const [, name, value] = /^Name +(\S+)[^]*?^Value +(.*)/m.exec(shown)!;
          reader.dns.set(`${name}.example.com`, { txt: value });
          records = { [`${name}.example.com`]: value };
        },
      },
    });
    const delivered = reader.upstream.messages.map(({ bytes }) => bytes);
    expect(await mailauth(delivered, records)).toEqual([[true]]);
  },
  90_000,
);
