// What the docs show must be what the program takes.
import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { Command } from "commander";
import { describe, expect, it, vi } from "vitest";
import { parse } from "yaml";
import { COMMANDS } from "../src/cli/command-table.js";
import { formatPasswordHash } from "../src/config/access.js";
import { loadSettings, parseSettings } from "../src/config/load.js";
import { run } from "./support/command.js";
import { scratchFolder } from "./support/scratch.js";

const ROOT = fileURLToPath(new URL("..", import.meta.url));
const PAGES = [
  "README.md",
  "SECURITY.md",
  "CONTRIBUTING.md",
  "keys/README.md",
  ...readdirSync(join(ROOT, "docs"), { recursive: true, encoding: "utf8" })
    .filter((name) => name.endsWith(".md"))
    .map((name) => `docs/${name}`),
];
const read = (page: string) => readFileSync(join(ROOT, page), "utf8");

function blocks(page: string, language: string) {
  const fence = new RegExp(`^( *)\`\`\`${language}\\n([^]*?)^ *\`\`\``, "gm");
  return [...read(page).matchAll(fence)].map(([, indent, text]) =>
    text.replace(new RegExp(`^${indent}`, "gm"), ""),
  );
}

/** Gives an example the secrets that it names. */
function withSecrets(text: string) {
  for (const [, name] of text.matchAll(/\$\{(\w+)\}/g)) {
    vi.stubEnv(name, /QUEUE|DATABASE/.test(name) ? "postgres://db.test/queue" : "s".repeat(40));
  }
  const hash = formatPasswordHash({ cost: 14, salt: Buffer.alloc(16), key: Buffer.alloc(32) });
  return text
    .replace(/\bHASH\b|scrypt\.\S*…/g, hash)
    .replace(/(?<=[ "])file:[\w./-]+/g, "s".repeat(40));
}

/** The real commands and options, with every action taken out. */
async function inertProgram() {
  const program = new Command().exitOverride().configureOutput({ writeOut() {}, writeErr() {} });
  for (const { name, load } of COMMANDS) (await load()).define(program.command(name));
  const disarm = (command: Command) => {
    if (command.commands.length === 0) command.action(() => {});
    command.commands.forEach(disarm);
  };
  disarm(program);
  return program;
}

function commandLines(page: string) {
  const lines = blocks(page, "sh").flatMap((text) => text.replace(/\\\n/g, " ").split("\n"));
  const calls = lines.flatMap((line) => [
    ...line.matchAll(/(?:^|[|&] |npx |\w=\S+ )sealpost ((?:'[^']*'|"[^"]*"|[^#|&<>])*)/g),
  ]);
  return calls.map(([, words]) =>
    words.match(/'[^']*'|"[^"]*"|\S+/g)!.map((word) => word.replace(/^['"]|['"]$/g, "")),
  );
}

function anchors(page: string) {
  return [...read(page).matchAll(/^#+ (.*)/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, "")
      .replaceAll(" ", "-"),
  );
}

function brokenLinks(page: string) {
  const links = [...read(page).matchAll(/\]\((?!https?:)([^)]+)/g)].map(([, link]) => link);
  return links.filter((link) => {
    const [file, anchor] = link.split("#");
    const target = file ? join(dirname(page), file) : page;
    return !existsSync(join(ROOT, target)) || (anchor && !anchors(target).includes(anchor));
  });
}

describe.each(PAGES)("%s", (page) => {
  it("shows settings and commands that are accepted, and links that lead somewhere", async () => {
    for (const text of blocks(page, "yaml")) {
      const example = {
        domains: { "example.com": {} },
        upstream: "direct",
        ...parse(withSecrets(text), { schema: "failsafe" }),
      };
      expect(() => parseSettings(example), text).not.toThrow();
    }
    for (const words of commandLines(page).filter((line) => !line.includes("--help"))) {
      const parsing = (await inertProgram()).parseAsync(words, { from: "user" });
      await expect(parsing, words.join(" ")).resolves.toBeDefined();
    }
    expect(brokenLinks(page)).toEqual([]);
  });
});

it("the README lists every page", () => {
  expect(
    PAGES.filter((page) => page.startsWith("docs/") && !read("README.md").includes(`(${page})`)),
  ).toEqual([]);
});

it("the example settings load, as they are and with every line uncommented", () => {
  const example = read("config/sealpost.example.yaml");
  expect(loadSettings(join(ROOT, "config/sealpost.example.yaml")).hostname).toBe(
    "relay.example.com",
  );
  const file = join(scratchFolder(), "all.yaml");
  writeFileSync(
    file,
    withSecrets(example.slice(example.indexOf("hostname:")).replace(/^( *)# /gm, "$1")),
  );
  expect(loadSettings(file).streams).toHaveLength(1);
});

it("the library's first example runs", async () => {
  const [example] = blocks("docs/library.md", "js");
  const result = await run(process.execPath, ["--input-type=module", "-e", example], { cwd: ROOT });
  expect(result).toMatchObject({ stdout: "pass\n", stderr: "" });
});
