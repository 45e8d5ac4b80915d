import { spawn } from "node:child_process";
import { once } from "node:events";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { expect, it, onTestFinished } from "vitest";
import { MAIN } from "../support/command.js";
import { testDns } from "../support/dns.js";
import { freePort } from "../support/ports.js";
import { letter, relayHome, relayIn, submit } from "../support/relay.js";
import { scratchFolder } from "../support/scratch.js";

const KEY_NAME = "s1._domainkey.example.com";
const TO = ["--to", "probe@example.net"];

/** A running relay whose upstream is the address that a test mailbox is to take. */
async function world() {
  const [port, mailboxPort] = [await freePort(), await freePort()];
  const home = relayHome(mailboxPort, { listen: `127.0.0.1:${port}` });
  const dns = await testDns({ [KEY_NAME]: { txt: home.dns[KEY_NAME] } });
  home.configure({ dns: { ...dns.settings, checkKeys: false } });
  await relayIn(home);
  return { home, dns, mailboxPort, listen: ["--listen", `127.0.0.1:${mailboxPort}`] };
}

it("checks against a mailbox of its own, with exit codes for a monitor", async () => {
  const { home, dns, listen } = await world();
  expect(await home.run("check", ...TO, ...listen, "--thorough")).toMatchObject({
    status: 0,
    stdout: expect.stringMatching(
      /^PASS: .*\(5 of 5 probes\), with 2 warnings about SPF or DMARC\n/,
    ),
    stderr: expect.stringContaining("plain: taken by 127.0.0.1:"),
  });
  dns.remove(KEY_NAME);
  const failed = await home.runIn("check", ...TO, ...listen, "--json", "--quiet");
  expect(failed).toMatchObject({ status: 1, stderr: "" });
  expect(JSON.parse(failed.stdout).probes[0].signatures[0].cause).toBe("key-missing");

  expect(await home.runIn("check", ...TO)).toMatchObject({
    status: 2,
    stderr: expect.stringContaining("nowhere to look"),
  });
  const url = `imap://127.0.0.1:${await freePort()}`;
  home.configure({ check: { imap: { url, user: "probe@example.net", password: "x" } } });
  expect(await home.runIn("check")).toMatchObject({
    status: 1,
    stdout: expect.stringMatching(/^UNKNOWN: /),
  });
});

it("warns in its first line about two SPF records and no DMARC", async () => {
  const { home, dns, listen } = await world();
  dns.set("example.com", { txt: ["v=spf1 mx -all", "v=spf1 a -all"] });
  const { stdout } = await home.runIn("check", ...TO, ...listen);
  expect(stdout).toMatch(/^PASS: .*with 2 warnings.*\n[^]*2 SPF records[^]*no DMARC record/);
});

it("fetches from a running mailbox, which also mails its report back", async () => {
  const { home, listen, mailboxPort } = await world();
  const folder = join(home.folder, "received");
  const flags = ["--save", folder, "--reply", "example.com", "--json", "--config", home.file];
  const mailbox = spawn(process.execPath, [MAIN, "mailbox", ...listen, ...flags]);
  onTestFinished(() => void mailbox.kill("SIGKILL"));
  let output = "";
  mailbox.stdout.on("data", (chunk) => (output += chunk));
  const reports = () =>
    output
      .split("\n")
      .slice(0, -1)
      .map((line) => JSON.parse(line));
  expect(String(await once(mailbox.stderr, "data"))).toContain("listening");

  expect(await home.runIn("check", ...TO, "--saved", folder)).toMatchObject({ status: 0 });
  expect(readdirSync(folder)).toEqual([]);

  // The reply takes the relay, whose upstream is this same mailbox. It must end there.
  await submit(mailboxPort, letter());
  await expect.poll(() => reports().length).toBe(3);
  expect(reports().find(({ sender }) => sender === "")).toMatchObject({
    recipients: ["ann@example.com"],
    signatures: [{ result: "pass" }],
    reply: { sent: false },
  });
  mailbox.kill("SIGINT");
  expect(await once(mailbox, "close")).toEqual([0, null]);
});

it("opens the demo's console by the link that it prints", async () => {
  const env = { ...process.env, TMPDIR: scratchFolder() };
  const demo = spawn(process.execPath, [MAIN, "demo", "--port", "0"], { env });
  onTestFinished(() => void demo.kill("SIGKILL"));
  let output = "";
  demo.stdout.on("data", (chunk) => (output += chunk));
  await expect.poll(() => output).toMatch(/SPF +pass[^]*DMARC +pass[^]*Ctrl\+C/);
  const link = /http:\/\/127\.0\.0\.1:\S+/.exec(output)![0];
  const form = await fetch(link);
  const fields = (await form.text()).matchAll(/name="(\w+)"\s+value="([^"]*)"/g);
  const login = await fetch(new URL("/login", link), {
    method: "POST",
    headers: cookieFrom(form),
    body: new URLSearchParams(
      [...fields].map(([, name, value]): [string, string] => [name, value]),
    ),
    redirect: "manual",
  });
  const page = await fetch(new URL("/domains", link), { headers: cookieFrom(login) });
  expect(await page.text()).toContain('href="/domains/example.com"');
});

function cookieFrom({ headers }: Response) {
  return { cookie: headers.get("set-cookie")?.split(";")[0] ?? "" };
}
