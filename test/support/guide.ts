// Follows a page of docs/guides/ as its reader would, from the first numbered step to the end.
// The page's code blocks are taken in order, and each is handled by its language:
//
//   sh     Runs in bash, and must succeed. `sealpost serve` stays running in the background.
//   text   Is what the reader should see. Its lines must appear, in order, in the last output.
//          An ellipsis stands for any text, and the width of a space does not matter.
//   yaml   Goes into the settings file, in place of any sections with the same names.
//
// Any other language fails the test, unless the plan says what to do with it.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { appendFileSync, existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { expect, onTestFinished, vi } from "vitest";
import { parse, stringify } from "yaml";
import { MAIN, run } from "./command.js";
import { testDns, zoneOf } from "./dns.js";
import { freePort } from "./ports.js";
import { findProgram } from "./presence.js";
import { scratchFolder } from "./scratch.js";
import { scriptedServer } from "./scripted-server.js";

interface Plan {
  /**
   * What the reader does by hand, such as editing DNS. The key is a phrase of the guide's prose, and
   * the action happens when the reader comes to it. A phrase that is not in the guide fails the test.
   */
  byHand?: Record<string, () => unknown>;
  /** What to do with the blocks of another language. */
  languages?: Record<string, (code: string) => unknown>;
}

/** A block that only asks how things stand is repeated until it shows what the guide says. */
const ONLY_ASKS =
  /^((sealpost (trace|status|queue list|reload|rotate --status)|journalctl)\b.*\n)+$/;

const DEFAULT_LISTENER = /(0\.0\.0\.0|127\.0\.0\.1):252[57]\b/g;

const literally = (text: string) => text.replace(/[.*+?^${}()|[\]\\]/g, "\\$&");

/** The pattern that output must match to show what a `text` block shows. */
export function shownAs(text: string) {
  const lines = text.trim().split(/\s*\n\s*/);
  const patterns = lines.map((line) => literally(line).replace(/ +/g, " +").replaceAll("…", ".*"));
  return new RegExp(patterns.join(".*\\n(?:.*\\n)*?.*"));
}

/** The page from its first step on, as pairs of a code block and the prose before it. */
function passagesOf(page: string) {
  const text = readFileSync(new URL(`../../docs/guides/${page}`, import.meta.url), "utf8");
  const start = text.search(/^## 1\. /m);
  expect(start, `${page} has numbered steps`).toBeGreaterThan(0);
  const passages = text.slice(start).matchAll(/([^]*?)^ *```(\w*)\n([^]*?)^ *```$/gm);
  return [...passages].map(([, prose, language, code]) => ({
    prose: prose.replace(/\s+/g, " "),
    language,
    code,
  }));
}

/** A folder with the `sealpost` command, the DNS of example.com and an upstream, all on loopback. */
export async function guideReader() {
  const folder = scratchFolder();
  const settingsFile = join(folder, "config/sealpost.yaml");
  const upstream = await scriptedServer();
  const dns = await testDns(zoneOf("example.com"));
  // With no negative caching, a new key need not wait before it signs.
  dns.set("example.com", { soa: { primary: "ns1.example.com", minimum: 0 } });
  const port = await freePort();

  /** The guides' example values, and what stands in for each. A test adds its own. */
  const standIns: Record<string, string> = {
    "smtp.example.net:587": `127.0.0.1:${upstream.port}`,
    "/var/lib/sealpost": folder,
    "0.0.0.0": "127.0.0.1",
    "2525": `${port}`,
  };
  function localise(text: string) {
    const longestFirst = Object.keys(standIns).toSorted((a, b) => b.length - a.length);
    const examples = new RegExp(longestFirst.map(literally).join("|"), "g");
    return text.replace(examples, (example) => standIns[example]);
  }

  const bin = join(folder, "bin");
  mkdirSync(bin);
  const wrap = (name: string, command: string) =>
    writeFileSync(join(bin, name), `#!/bin/sh\nexec ${command} "$@"\n`, { mode: 0o755 });
  wrap("sealpost", `"${process.execPath}" "${MAIN}"`);
  // Without a name to give, swaks would look this machine's up.
  wrap("swaks", `"${findProgram("swaks")}" --ehlo reader.test`);
  // The journal is a file that holds what the relay has logged.
  const journal = join(folder, "journal");
  wrap("journalctl", `sh -c 'cat "${journal}"'`);
  const env: Record<string, string> = {
    PATH: [bin, process.env.PATH, "/usr/sbin"].join(delimiter),
    SEALPOST_CONFIG: settingsFile,
  };

  /** Also moves the default listener to a free port, and keeps every look-up on loopback. */
  function configure(sections = {}) {
    if (!existsSync(settingsFile)) return;
    const text = readFileSync(settingsFile, "utf8").replace(DEFAULT_LISTENER, localise);
    writeFileSync(settingsFile, stringify({ ...parse(text), ...sections, dns: dns.settings }));
  }

  let output = "";
  async function shell(script: string) {
    const bash = ["-e", "-o", "pipefail", "-c", `exec 2>&1\n${script}`];
    const { status, stdout } = await run("bash", bash, { cwd: folder, env });
    expect(status, `${script}\n${stdout}`).toBe(0);
    if (/^sealpost (init|import) /m.test(script)) configure();
    return (output = stdout);
  }

  let stopRelay = async () => {};
  onTestFinished(() => stopRelay());
  /** Starts the relay, after stopping the one that it started before. */
  async function serve() {
    await stopRelay();
    const relay = spawn(join(bin, "sealpost"), ["serve"], {
      cwd: folder,
      env: { ...process.env, ...env },
    });
    const closed = once(relay, "close");
    stopRelay = async () => {
      relay.kill();
      await closed;
    };
    let log = "";
    for (const stream of [relay.stdout, relay.stderr]) {
      stream.on("data", (data) => (log += data));
      stream.on("data", (data) => relay.killed || appendFileSync(journal, data));
    }
    await expect.poll(() => log.includes('"ready"') || relay.exitCode !== null).toBe(true);
    expect(relay.exitCode, log).toBeNull();
    output = log;
  }

  async function follow(page: string, { byHand = {}, languages = {} }: Plan = {}) {
    const passages = passagesOf(page);
    const toDo = new Map(Object.entries(byHand));
    for (const [index, { prose, language, code }] of passages.entries()) {
      for (const [phrase, action] of toDo) {
        if (!prose.includes(phrase)) continue;
        toDo.delete(phrase);
        await action();
      }
      const block = localise(code);
      const next = passages[index + 1];
      if (language === "text") expect(output).toMatch(shownAs(block));
      else if (language === "yaml") configure(parse(block));
      else if (language !== "sh") {
        expect(Object.keys(languages), `${page} has a ${language} block`).toContain(language);
        await languages[language](block);
      } else if (block === "sealpost serve\n") await serve();
      else if (ONLY_ASKS.test(block) && next?.language === "text") {
        const ask = async () => expect(await shell(block)).toMatch(shownAs(localise(next.code)));
        await vi.waitFor(ask, { timeout: 30_000, interval: 250 });
      } else await shell(block);
    }
    expect([...toDo.keys()], `phrases that ${page} lacks`).toEqual([]);
  }

  return {
    folder,
    dns,
    upstream,
    port,
    env,
    standIns,
    shell,
    serve,
    follow,
    /** What the last command printed. */
    output: () => output,
    /** Publishes the record that the last command printed, and gives it. */
    publish() {
      const [, name, value] = /^Name +(\S+)[^]*?^Value +(.*)/m.exec(output)!;
      dns.set(name, { txt: value });
      return { [name]: value };
    },
    /** Saves the first message that reaches the upstream as received.eml. */
    download: async () => {
      await expect.poll(() => upstream.messages).not.toHaveLength(0);
      writeFileSync(join(folder, "received.eml"), upstream.messages[0].bytes);
    },
  };
}
