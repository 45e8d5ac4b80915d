import { execFileSync } from "node:child_process";
import * as fs from "node:fs";
import { userInfo } from "node:os";
import { dirname, join } from "node:path";
import { describe, expect, it } from "vitest";
import { DAY, systemClock } from "../../src/base/clock.js";
import { parseSettings } from "../../src/config/load.js";
import { MAIN, run, sealpostIn } from "../support/command.js";
import { daemon } from "../support/daemon.js";
import { missing, missingProgram } from "../support/presence.js";
import { letter, relayHome, relayIn, serve } from "../support/relay.js";
import { scriptedServer } from "../support/scripted-server.js";
import { dkimpy, missingDkimpy } from "../support/verifiers.js";

const SENDMAIL = join(dirname(MAIN), "sendmail-main.js");
const ME = userInfo().username;

async function site(sendmail = {}, settings = {}) {
  const hop = await scriptedServer();
  const home = relayHome(hop.port, { sendmail: { drop: "drop", ...sendmail }, ...settings });
  const drop = join(home.folder, "drop");
  fs.mkdirSync(drop);
  fs.chmodSync(drop, 0o3733);
  const env = { SEALPOST_DROP: drop };
  const files = (ending = "") =>
    fs
      .readdirSync(drop)
      .filter((it) => it.endsWith(ending))
      .map((it) => join(drop, it));
  async function send(input = letter(), ...args: string[]) {
    expect(await sealpostIn(["sendmail", "-t", ...args], { input, env })).toMatchObject({
      status: 0,
    });
  }
  async function arrived(count: number) {
    await expect.poll(() => hop.messages.length).toBe(count);
    return hop.messages.map((it) => ({ ...it, text: it.bytes.toString() }));
  }
  return { hop, home, drop, env, files, send, arrived };
}

describe("the pick-up", () => {
  it("takes mail that was left while the relay was down, and -bp lists it meanwhile", async () => {
    const { home, send, arrived, files } = await site();
    await send(
      "To: root\nBcc: eve@example.net\nSubject: Cron\n\nDone.\n",
      "-FCron",
      "-Nnever",
      "-Vjob",
    );
    await (
      await relayIn(relayHome(9, { queue: { url: `sqlite:${home.folder}/data/queue.db` } }))
    ).relay.stop();
    const listed = async () => (await sealpostIn(["sendmail", "-bp", "-C", home.file])).stdout;
    expect(await listed()).toMatch(/^Waiting in .*: 1 message\.\n$/);

    await relayIn(home);
    const [mail] = await arrived(1);
    expect(mail).toMatchObject({
      sender: `${ME}@example.com`,
      recipients: ["root@example.com", "eve@example.net"],
    });
    expect(mail.parameters).toContain("ENVID=job");
    expect(mail.recipientParameters[0]).toContain("NOTIFY=NEVER");
    expect(mail.text).toContain(`From: Cron <${ME}@example.com>`);
    expect(mail.text).not.toMatch(/bcc: eve/i);
    await expect.poll(listed).toBe("Mail queue is empty\n");
    expect(files()).toEqual([]);
  });

  it("does not send a file again that a crash left behind after its commit", async () => {
    const { home, send, arrived, files } = await site();
    await send();
    const [file] = files();
    const bytes = fs.readFileSync(file);
    const first = await relayIn(home);
    await arrived(1);
    await first.relay.stop();
    fs.writeFileSync(file, bytes, { mode: 0o600 });
    const { log } = await relayIn(home);
    await expect.poll(files).toEqual([]);
    expect(log.filter(({ msg }) => msg === "accepted")).toEqual([]);
  });

  it("takes only regular files with one link and the name that they were written under", async () => {
    const { home, drop, send, arrived, files } = await site();
    for (let n = 0; n < 5; n++) await send();
    const [symlink, linked, renamed, writable, pipe] = files();
    fs.renameSync(symlink, join(home.folder, "a"));
    fs.symlinkSync(join(home.folder, "a"), symlink);
    fs.linkSync(linked, join(home.folder, "b"));
    fs.renameSync(renamed, join(drop, `${"0".repeat(12)}-${"0".repeat(32)}.mail`));
    fs.chmodSync(writable, 0o666);
    fs.rmSync(pipe);
    execFileSync("mkfifo", [pipe]);
    const { log } = await relayIn(home);
    const causes = () =>
      log
        .filter(({ msg }) => msg === "ignoring a file in the drop folder")
        .map(({ cause }) => cause);
    await expect.poll(() => new Set(causes()).size).toBe(5);
    expect(log.filter(({ msg }) => msg === "accepted")).toEqual([]);

    fs.rmSync(join(home.folder, "b"));
    await arrived(1);
  });

  it.each([
    [
      "a From domain that the user may not use",
      { users: { [ME]: { domains: "example.org" } } },
      {},
      "ann",
      /may not send as/,
    ],
    [
      "a message that is too large",
      {},
      { limits: { messageSize: "40" } },
      "ann",
      /larger than 40 bytes/,
    ],
    [
      "a user who is not listed, to that user",
      { users: ["someone-else"] },
      {},
      ME,
      /may not send mail/,
    ],
    [
      "a forbidden sender, to the user",
      { users: { "*": { senders: "x@example.com" } } },
      {},
      ME,
      /envelope sender/,
    ],
  ])("bounces %s", async (_, sendmail, settings, to, reason) => {
    const { home, send, arrived, files } = await site(sendmail, settings);
    await relayIn(home);
    await send(letter(), "-fann@example.com", "-Rfull");
    const [bounce] = await arrived(1);
    expect(bounce).toMatchObject({ sender: "", recipients: [`${to}@example.com`] });
    expect(bounce.text).toMatch(
      /^DKIM-Signature:[^]*Final-Recipient: rfc822; bob@example.net[^]*Hello, Bob/,
    );
    expect(bounce.text).toMatch(reason);
    await expect.poll(() => files(".refused")).toHaveLength(1);
  });

  it("quotes nothing of a message that the content guard refused", async () => {
    const policy = join(dirname(MAIN), "../../config/cards-and-secrets.yaml");
    const { home, send, arrived } = await site({}, { guard: { policy, action: "reject" } });
    await relayIn(home);
    await send("To: bob@example.net\nSubject: Visa card 4539 1488 0343 6467\n\nHello.\n", "-Rfull");
    const [bounce] = await arrived(1);
    expect(bounce.text).toContain("Action: failed");
    expect(bounce.text).not.toMatch(/4539 1488|Hello/);
  });

  it("keeps mail that is over the hourly limit, and bounces it when its time is up", async () => {
    const { home, send, arrived, files } = await site({
      users: { [ME]: { recipientsPerHour: 1 } },
    });
    const { log } = await relayIn(home);
    await send();
    await arrived(1);
    await send();
    await expect.poll(() => log.some(({ reason }) => reason === "recipient-rate")).toBe(true);
    fs.utimesSync(files(".mail")[0], 0, 0);
    expect((await arrived(2))[1].text).toMatch(/Action: failed[^]*Over the limit/);
  });

  it("clears old drafts and refused files, and nothing else", async () => {
    const { home, drop, files } = await site();
    const id = `${"0".repeat(12)}-${"0".repeat(32)}`;
    for (const name of [`${id}.tmp`, `${id}.refused`, "notes.tmp"])
      fs.writeFileSync(join(drop, name), "");
    await relayIn(home, { clock: { ...systemClock, now: () => Date.now() + 8 * DAY } });
    await expect.poll(files).toEqual([join(drop, "notes.tmp")]);
  });

  it("makes a missing folder, and refuses an unsafe one or an empty list of users", async () => {
    const { home, drop } = await site();
    fs.rmdirSync(drop);
    const { reload } = await relayIn(home);
    expect(fs.statSync(drop).mode & 0o7777).toBe(0o3733);
    fs.chmodSync(drop, 0o777);
    await expect(reload()).rejects.toThrow(/no sticky bit/);
    for (const users of [[], undefined]) {
      expect(() => parseSettings({ ...home.settings, sendmail: { users } })).toThrow(
        /users is empty/,
      );
    }
  });

  it("delivers each of 200 messages, and queues each once, while the relay is killed at random", async () => {
    const { home, hop, send, files } = await site();
    let relay = await serve(home);
    let seed = 15;
    for (let n = 0; n < 200; n++) {
      await send(letter(undefined, `X-Number: ${n}\r\n`));
      if (n % 50 !== 49) continue;
      // The relay is killed part of the way through the files that are waiting.
      const left = (seed = (seed * 48_271) % 2_147_483_647) % 40;
      await expect.poll(() => files(".mail").length, { interval: 1 }).toBeLessThanOrEqual(left);
      await relay.signal("SIGKILL");
      if (n < 199) relay = await serve(home);
    }
    // The last relay's clock is ahead, so that the leases of the killed ones have run out.
    await relayIn(home, { clock: { ...systemClock, now: () => Date.now() + 60_000 } });
    const seen = (pattern: RegExp) =>
      new Set(hop.messages.map((it) => pattern.exec(it.bytes.toString())?.[1]));
    await expect.poll(() => seen(/X-Number: (\d+)/).size).toBe(200);
    await expect.poll(files).toEqual([]);
    expect(seen(/with local id (\S+);/).size).toBe(200);
  }, 120_000);
});

describe.skipIf(missingProgram("php") || missingProgram("git") || missingDkimpy())(
  "real callers",
  () => {
    it("PHP's mail() and git send-email send signed mail", async () => {
      const { home, env, arrived } = await site();
      await relayIn(home);
      const code = `exit(mail("bob@example.net", "From PHP", "Grüße\n.\nmore", "From: app@example.com\r\nBcc: eve@example.net", "-fapp@example.com") ? 0 : 1);`;
      expect(
        await run("php", ["-d", `sendmail_path=${SENDMAIL} -t -i`, "-r", code], { env }),
      ).toMatchObject({ status: 0 });
      const [php] = await arrived(1);
      expect(php).toMatchObject({
        sender: "app@example.com",
        recipients: ["bob@example.net", "eve@example.net"],
      });
      expect(php.text).toMatch(/\r\n\.\r\nmore/);

      const options = {
        cwd: home.folder,
        env: { ...env, GIT_CONFIG_GLOBAL: "/dev/null", GIT_CONFIG_NOSYSTEM: "1" },
      };
      const identity = ["-c", "user.name=Ann", "-c", "user.email=ann@example.com"];
      for (const line of [
        "init -q",
        "add sealpost.yaml",
        "commit -qm Begin",
        `send-email -1 --confirm=never --suppress-cc=all --smtp-domain=example.com --to=bob@example.net --sendmail-cmd=${SENDMAIL}`,
      ]) {
        expect(await run("git", [...identity, ...line.split(" ")], options)).toMatchObject({
          status: 0,
        });
      }
      const [, git] = await arrived(2);
      expect(git.text).toContain("Subject: [PATCH] Begin");
      expect(await dkimpy([php.bytes, git.bytes], home.dns)).toEqual([[true], [true]]);
    });
  },
);

describe.skipIf(missing("root", process.getuid?.() === 0) || missingProgram("setpriv"))(
  "unprivileged users",
  () => {
    const [RELAY, ANN, BOB] = [61_000, 61_001, 61_002];
    // Ann and Bob share a group, as the users of many machines do.
    const as = (uid: number) => [
      `--reuid=${uid}`,
      `--regid=${uid === RELAY ? RELAY : 61_100}`,
      "--clear-groups",
    ];

    it("cannot read, change or remove each other's mail, or have the relay's own files sent", async () => {
      const { home, drop, env, files, arrived, hop } = await site({ users: [ANN, BOB] });
      const by = (uid: number, command: string[], input = "") =>
        run("setpriv", [...as(uid), ...command], { env, input, cwd: "/" });
      execFileSync("chown", ["-R", `${RELAY}:${RELAY}`, home.folder]);
      fs.chmodSync(home.folder, 0o755);
      fs.chmodSync(home.file, 0o600);
      fs.chmodSync(drop, 0o3733);

      // The relay's user owns a well-formed drop file elsewhere, to which Bob makes a link.
      expect((await by(RELAY, [SENDMAIL, "-t"], letter())).status).toBe(0);
      const [own] = files();
      fs.renameSync(own, join(home.folder, "private"));
      expect((await by(BOB, ["ln", "-s", join(home.folder, "private"), own])).status).toBe(0);

      expect(await by(ANN, [SENDMAIL, "-t"], letter())).toMatchObject({ status: 0, stderr: "" });
      const anns = files().find((it) => it !== own)!;
      for (const command of [
        ["ls", drop],
        ["cat", anns],
        ["tee", "-a", anns],
        ["rm", "-f", anns],
        ["mv", anns, `${anns}.x`],
        ["chmod", "666", anns],
      ]) {
        expect((await by(BOB, command)).stderr, command[0]).toMatch(/denied|not permitted/);
      }
      expect((await by(BOB, [SENDMAIL, "-bp", "-C", home.file])).status).toBe(77);

      const stop = daemon("setpriv", [...as(RELAY), MAIN, "serve", "--config", home.file]);
      try {
        expect((await arrived(1))[0].sender).toBe(`${ANN}@example.com`);
        await expect.poll(files).toEqual([own]);
      } finally {
        await stop();
      }
      expect(hop.messages).toHaveLength(1);
    });
  },
);
