import { spawnSync } from "node:child_process";
import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { expect, test } from "vitest";
import { scratchFolder } from "./support/scratch.js";

const SCRIPT = fileURLToPath(new URL("../scripts/check-imports.js", import.meta.url));

/** Checks a project in which high/ may import low/open.ts, after adding some files to it. */
function check(files, low = {}) {
  const root = scratchFolder();
  const folders = {
    low: { layer: 0, uses: [], exports: ["open"], ...low },
    high: { layer: 1, uses: ["low"], exports: [] },
  };
  const project = {
    "package.json": '{ "type": "module" }',
    "scripts/folders.js": `export const SAME_LAYER = {}, FOLDERS = ${JSON.stringify(folders)};`,
    "src/low/open.ts": "",
    "src/low/private.ts": "",
    "src/high/main.ts": 'import { a } from "../low/open.js";',
    ...files,
  };
  for (const [name, text] of Object.entries(project)) {
    mkdirSync(dirname(join(root, name)), { recursive: true });
    writeFileSync(join(root, name), text);
  }
  return spawnSync(process.execPath, [SCRIPT, root], { encoding: "utf8" });
}

test("the import check passes a project that keeps to its declarations", () => {
  expect(check({})).toMatchObject({ status: 0, stderr: "" });
});

test.each([
  ["a private file", { "src/high/b.ts": 'await import("../low/private.js");' }, {}, /exports/],
  ["an undeclared folder", { "src/low/b.ts": 'import "../high/main.js";' }, {}, /under uses/],
  ["a new folder", { "src/new/b.ts": "" }, {}, /src\/new is not declared/],
  ["a higher layer", {}, { uses: ["high"] }, /low may not use high/],
  ["an export that nobody imports", {}, { exports: ["open", "private"] }, /no other folder/],
  [
    "a cycle of types",
    {
      "src/low/a.ts": 'import type { B } from "./b.js";',
      "src/low/b.ts": 'import type { A } from "./a.js";',
    },
    {},
    /low\/a > low\/b > low\/a/,
  ],
])("the import check refuses %s", (_, files, low, fault) => {
  expect(check(files, low)).toMatchObject({ status: 1, stderr: expect.stringMatching(fault) });
});
