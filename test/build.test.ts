// A relay may be running from dist/ while `npm start` or `npm test` builds again.
import { spawnSync } from "node:child_process";
import * as fs from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { expect, test } from "vitest";
import { scratchFolder } from "./support/scratch.js";

const ROOT = fileURLToPath(new URL("..", import.meta.url));

/** A project with our build scripts and a few lines of source, built once. */
function builtProject() {
  const folder = scratchFolder();
  for (const name of ["scripts", "tsconfig.json", "package.json"]) {
    fs.cpSync(join(ROOT, name), join(folder, name), { recursive: true });
  }
  fs.symlinkSync(join(ROOT, "node_modules"), join(folder, "node_modules"), "junction");
  const write = (name, text) => {
    fs.mkdirSync(dirname(join(folder, "src", name)), { recursive: true });
    fs.writeFileSync(join(folder, "src", name), text);
  };
  for (const name of [
    "cli/main",
    "cli/sendmail-main",
    "cli/commands/sign",
    "kept",
    "changed",
    "dropped",
  ]) {
    write(`${name}.ts`, "export const version = 1;\n");
  }
  const build = () => spawnSync(process.execPath, [join(folder, "scripts/build.js")]).status;
  expect(build()).toBe(0);
  return { folder, write, build, built: (name) => join(folder, "dist", name) };
}

test("a build replaces only the files that changed, and removes those with no source", () => {
  const { folder, write, build, built } = builtProject();
  const changeTimes = () => ["kept.js", "cli/main.js"].map((it) => fs.statSync(built(it)).ctimeMs);
  const before = changeTimes();
  write("changed.ts", "export const version = 2;\n");
  fs.rmSync(join(folder, "src/dropped.ts"));

  expect(build()).toBe(0);
  expect(changeTimes()).toEqual(before);
  expect(fs.readFileSync(built("changed.js"), "utf8")).toContain("version = 2");
  expect(fs.existsSync(built("dropped.js"))).toBe(false);
});

test("a build that fails leaves the last good one as it was", () => {
  const { folder, write, build, built } = builtProject();
  write("changed.ts", 'export const version: number = "two";\n');

  expect(build()).toBe(1);
  expect(fs.readFileSync(built("changed.js"), "utf8")).toContain("version = 1");
  expect(fs.readdirSync(folder).filter((name) => name.startsWith(".build-"))).toEqual([]);
});
