// The milter behind real Postfix and Sendmail, and beside real OpenDKIM and OpenDMARC.
import { randomInt } from "node:crypto";
import { chmodSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it, onTestFinished } from "vitest";
import { BODIES, HEADERS } from "../support/awkward-mail.js";
import { corpus, ended } from "../support/corpus.js";
import { daemon, listening } from "../support/daemon.js";
import { testDns } from "../support/dns.js";
import { milterHome, milterIn, postfixWithMilters } from "../support/milter.js";
import { sound } from "../support/mta.js";
import { missingPostfix } from "../support/postfix.js";
import { findProgram, missingCorpus, missingProgram } from "../support/presence.js";
import { letter, submit } from "../support/relay.js";
import { bytes } from "../support/repair.js";
import { scriptedServer, type ScriptedServer } from "../support/scripted-server.js";
import { missingSendmail, sendmailWithMilter } from "../support/sendmail.js";
import { greet } from "../support/smtp-dialogue.js";
import { dkimpy, missingDkimpy } from "../support/verifiers.js";

type Home = ReturnType<typeof milterHome>;
type Postfix = Awaited<ReturnType<typeof postfixWithMilters>>;

const sevenBitHop = () => scriptedServer({ extensions: ["PIPELINING"] });
const reader = (at: number) => `reader-${at}@example.net`;
const signing = (canonicalization: string) => ({
  domains: { "example.com": { canonicalization } },
});
const awkwardMail = () =>
  new Map(Object.entries({ ...BODIES, ...HEADERS }).map(([name, it]) => [name, bytes(it.message)]));

/** Waits for a message to each reader, and takes them from the hop in that order. One that bounced is unsigned. */
async function arrivals(hop: ScriptedServer, count: number) {
  await expect.poll(() => hop.messages.length).toBe(count);
  const all = hop.messages.splice(0);
  return all.map(
    (_, at) => all.find((it) => it.recipients[0] === reader(at))?.bytes ?? bytes(sound()),
  );
}

const WAYS_IN = {
  async SMTP({ port }: Postfix, message: Buffer, to: string) {
    expect(await submit(port, ended(message), { to: [to] })).toMatch(/^250/);
  },
  sendmail: (postfix: Postfix, message: Buffer, to: string) => postfix.sendmail(message, to),
};

/** The names of the messages that do not reach the hop with a valid signature. */
async function broken(
  mail: Map<string, Buffer>,
  send: (message: Buffer, to: string) => Promise<void>,
  hop: ScriptedServer,
  home: Home,
) {
  for (const [at, message] of [...mail.values()].entries()) await send(message, reader(at));
  const verdicts = await dkimpy(await arrivals(hop, mail.size), home.dns);
  return [...mail.keys()].filter((_, at) => !verdicts[at][0]);
}

/** Starts OpenDKIM or OpenDMARC on a Unix socket in the home's folder. */
async function startFilter(home: Home, name: string, conf: string[], wrapper: string[] = []) {
  chmodSync(home.folder, 0o755);
  const [path, file] = [join(home.folder, name), join(home.folder, `${name}.conf`)];
  writeFileSync(file, [`Socket local:${path}`, "UMask 000", "Syslog no", ...conf, ""].join("\n"));
  const flag = name === "opendkim" ? "-x" : "-c";
  const [program, ...args] = [...wrapper, findProgram(name)!, "-f", flag, file];
  // On SIGTERM these take seconds to end.
  const stop = daemon(program, args);
  onTestFinished(() => stop("SIGKILL"));
  await listening({ path });
  return { path };
}

const startOpendkim = (home: Home, canonicalization: string) =>
  startFilter(home, "opendkim", [
    "Mode s",
    "Domain example.com",
    "Selector s1",
    `KeyFile ${home.folder}/keys/example.com/s1.pem`,
    "RequireSafeKeys no",
    `Canonicalization ${canonicalization}`,
  ]);

/** Submits a message as a client on the Internet would. */
async function fromOutside({ port }: Postfix, message: string) {
  const client = await greet({ host: "127.0.0.1", port });
  await client.say("XCLIENT ADDR=192.0.2.7 NAME=outside.test", "EHLO outside.test");
  return client.submit(message);
}

describe.skipIf(missingPostfix() || missingDkimpy())("the milter behind Postfix", () => {
  const timeout = 240_000;

  it.skipIf(missingCorpus()).for(["simple/simple", "relaxed/relaxed"])(
    "keeps the corpus valid at a 7-bit hop, in %s",
    { timeout },
    async (canonicalization) => {
      const [mail, hop] = [corpus(), await sevenBitHop()];
      expect(mail.size).toBe(82);
      const home = milterHome({}, signing(canonicalization));
      const { address } = await milterIn(home);
      // Otherwise Postfix bounces local mail that had UTF-8 in its header before any milter saw it.
      const options = { relayTo: hop.port, mainCf: ["smtputf8_autodetect_classes = verify"] };
      const postfix = await postfixWithMilters([address], options);
      const brokenBy = (way: keyof typeof WAYS_IN, some = mail, mta = postfix) =>
        broken(some, (message, to) => WAYS_IN[way](mta, message, to), hop, home);
      expect.soft(await brokenBy("SMTP")).toEqual([]);
      expect.soft(await brokenBy("sendmail")).toEqual([]);

      if (!process.env.COUNT_OPENDKIM) return;
      const theirs = await postfixWithMilters(
        [await startOpendkim(home, canonicalization)],
        options,
      );
      for (const way of ["SMTP", "sendmail"] as const) {
        const valid = mail.size - (await brokenBy(way, mail, theirs)).length;
        console.log(`OpenDKIM, ${canonicalization} by ${way}: ${valid} of ${mail.size} valid`);
      }
    },
  );

  it("keeps awkward mail valid, and a large body that it replaces", { timeout }, async () => {
    const [hop, home] = [await sevenBitHop(), milterHome()];
    const postfix = await postfixWithMilters([(await milterIn(home)).address], {
      relayTo: hop.port,
    });
    const large = bytes(sound(undefined, "", "Caf\xe9 au lait.\r\n".repeat(40_000)));
    const mail = awkwardMail().set("large", large);
    expect(await broken(mail, (it, to) => WAYS_IN.SMTP(postfix, it, to), hop, home)).toEqual([]);
  });

  it("signs with milter_protocol 2, which old guides set", async () => {
    const [hop, home] = [await sevenBitHop(), milterHome()];
    const options = { relayTo: hop.port, mainCf: ["milter_protocol = 2"] };
    const postfix = await postfixWithMilters([(await milterIn(home)).address], options);
    const mail = new Map([["odd", bytes(letter(undefined, "Cc:c@example.net\r\n") + "\xe9\r\n")]]);
    expect(await broken(mail, (it, to) => WAYS_IN.SMTP(postfix, it, to), hop, home)).toEqual([]);
  });

  it("does not sign outside mail with our From, and puts mail off once it has stopped", async () => {
    const hop = await scriptedServer();
    const { address, relay } = await milterIn(milterHome({}, { limits: { messageSize: "1KiB" } }));
    const postfix = await postfixWithMilters([address], { relayTo: hop.port });
    expect(await fromOutside(postfix, sound())).toMatch(/^250/);
    await expect.poll(() => hop.messages.length).toBe(1);
    expect(String(hop.messages[0].bytes).replace(/^Received:(?:.*\r\n\t)*.*\r\n/, "")).toBe(
      sound(),
    );
    expect(await submit(postfix.port, sound(undefined, "", "Hello.\r\n".repeat(200)))).toBe(
      "552 5.3.4 The message is larger than 1024 bytes (limits.messageSize)",
    );
    await relay.stop();
    expect(await submit(postfix.port)).toMatch(/^451/);
  });

  it.skipIf(missingProgram("opendkim"))("changes nothing in a trial behind OpenDKIM", async () => {
    const [hop, home] = [await scriptedServer(), milterHome({ trial: true })];
    const { address, log, reload } = await milterIn(home);
    const milters = [await startOpendkim(home, "simple/simple"), address];
    const postfix = await postfixWithMilters(milters, { relayTo: hop.port });
    const differences = async (message: string) => {
      expect(await submit(postfix.port, message, { to: [reader(0)] })).toMatch(/^250/);
      const arrived = String((await arrivals(hop, 1))[0]);
      expect(arrived.endsWith(message)).toBe(true);
      expect(arrived.split("DKIM-Signature").length).toBeLessThan(3);
      return log.findLast(({ msg }) => msg.startsWith("trial"))!.differences ?? [];
    };
    expect(await differences(sound())).toEqual([]);
    expect(await differences(sound(undefined, "", "Café\r\n"))).toEqual([
      expect.stringMatching(/^would change .*the body \(8bit-text\)/),
    ]);
    expect(await differences(sound(undefined, "From: eve@example.com\r\n"))).toEqual([
      expect.stringMatching(/^would refuse it: 550 /),
    ]);
    expect(await differences(sound("ann@news.example.com"))).toEqual([
      "would sign with d=example.com s=s1 a=rsa-sha256 c=simple/simple; it was not signed",
    ]);
    home.configure(signing("relaxed/relaxed"));
    await reload();
    expect(await differences(sound())).toEqual([
      expect.stringMatching(/c=relaxed\/relaxed; it was signed with .* c=simple\/simple$/),
    ]);
  });

  it.skipIf(missingProgram("opendmarc"))("gives OpenDMARC results that it accepts", async () => {
    const [hop, home] = [await scriptedServer(), milterHome({ mode: ["sign", "verify"] })];
    // OpenDMARC asks only the system's resolver, so it gets a resolv.conf of its own.
    const host = `127.53.${randomInt(256)}.${randomInt(1, 255)}`;
    const records = {
      "s1._domainkey.example.com": { txt: home.dns["s1._domainkey.example.com"] },
      "_dmarc.example.com": { txt: "v=DMARC1; p=reject" },
    };
    const dns = await testDns(records, { host, port: 53 });
    const resolvConf = join(home.folder, "resolv.conf");
    writeFileSync(resolvConf, `nameserver ${host}\n`);
    const mount = 'mount --bind "$0" /etc/resolv.conf && exec "$@"';
    const wrapper = ["unshare", "--mount", "sh", "-c", mount, resolvConf];
    const opendmarc = await startFilter(home, "opendmarc", ["RejectFailures true"], wrapper);
    const { address } = await milterIn(home, { resolver: dns.resolver });
    const postfix = await postfixWithMilters([address, opendmarc], { relayTo: hop.port });

    await submit(postfix.port, sound(), { to: [reader(0)] });
    const signed = String((await arrivals(hop, 1))[0]);
    expect(await fromOutside(postfix, signed)).toMatch(/^250/);
    await expect.poll(() => String(hop.messages[0]?.bytes)).toMatch(/postfix\.test; dmarc=pass/);
    const forged = "Authentication-Results: postfix.test; dkim=pass header.d=example.com\r\n";
    for (const message of [`${signed}More.\r\n`, forged + sound()]) {
      expect(await fromOutside(postfix, message)).toMatch(/^550 5\.7\.1 rejected by DMARC/);
    }
  });
});

describe.skipIf(missingSendmail() || missingDkimpy())("the milter behind Sendmail", () => {
  const timeout = 120_000;

  async function brokenBySendmail(mail: Map<string, Buffer>) {
    const [hop, home] = [await sevenBitHop(), milterHome({ address: "unix:milter" })];
    await milterIn(home);
    const send = await sendmailWithMilter(join(home.folder, "milter"), hop.port);
    // Sendmail refuses a bare CR or LF.
    const withCrlf = (it: Buffer) => bytes(it.toString("latin1").replace(/\r\n?|\n/g, "\r\n"));
    return broken(mail, (message, to) => send(withCrlf(ended(message)), to), hop, home);
  }

  it.skipIf(missingCorpus())("keeps the corpus valid at a 7-bit hop", { timeout }, async () => {
    expect(await brokenBySendmail(corpus())).toEqual([]);
  });

  it("keeps addresses valid that Sendmail would respace or quote", { timeout }, async () => {
    const readers = Array.from({ length: 60 }, (_, at) => reader(at));
    const fields = [
      "Cc: a@example.net,b@example.net",
      "Cc:\ta@example.net ,\r\n\tb@example.net,, ",
      `Cc: ${readers.join(",")}`,
      "Cc: John Q. Public <a@example.net>,Pat O'Brien<b@example.net>",
      'Cc: "Lee,Ann" <a@example.net>,b@example.net (Bob,B.)',
      "Cc: Team: a@example.net,b@example.net;",
      "Cc: =?utf-8?q?Zo=C3=AB_B.?= <a@example.net>",
      "Cc: Zo\xc3\xab O'Neil Jr. <a@example.net>",
      "Reply-To: a@example.net,b@example.net",
      "Sender: J. Doe <a@example.com>",
    ];
    const mail = new Map(fields.map((it) => [it, bytes(sound(undefined, `${it}\r\n`))]));
    mail.set("From", bytes(sound("Example Inc. <ann@example.com>")));
    expect(await brokenBySendmail(mail)).toEqual([]);
  });

  it("signs, and its repairs are made", { timeout }, async () => {
    const mail = new Map([
      ["sound", bytes(sound())],
      ["no Date or Message-ID", bytes(letter())],
      ["folded", bytes(sound(undefined, "Subject:\tone\r\n  two\r\n"))],
      ["8-bit", bytes(sound(undefined, "Subject: Caf\xc3\xa9\r\n", "Caf\xc3\xa9\r\n"))],
      ["long line", bytes(sound(undefined, "", `${"long ".repeat(400)}\r\n`))],
    ]);
    expect(await brokenBySendmail(mail)).toEqual([]);
  });
});
