// Holds src/ to what scripts/folders.js declares, and looks for files that import each other.
// Type imports and imports on demand count too. Usage: check-imports.js [PROJECT]
import { readdirSync, readFileSync } from "node:fs";
import { join, posix, resolve, sep } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";

const root = resolve(process.argv[2] ?? fileURLToPath(new URL("..", import.meta.url)));
const { FOLDERS, SAME_LAYER } = await import(pathToFileURL(join(root, "scripts/folders.js")).href);

/** Each file of src/, without its extension, and the files that it imports. */
const imports = new Map(
  readdirSync(join(root, "src"), { recursive: true, encoding: "utf8" })
    .filter((path) => path.endsWith(".ts"))
    .map((path) => path.replaceAll(sep, "/").slice(0, -".ts".length))
    .map((file) => [file, importsOf(file)]),
);

const faults = [...wrongLayers(), ...undeclaredImports(), ...unusedDeclarations(), ...cycles()];
for (const fault of faults) console.error(fault);
if (faults.length > 0) console.error("scripts/folders.js declares what each folder may import.");
process.exitCode = faults.length > 0 ? 1 : 0;

function importsOf(file) {
  const source = readFileSync(join(root, "src", `${file}.ts`), "utf8");
  const paths = source.matchAll(/(?:from |import\(\s*|^import )"(\.[^"]+)\.js"/gm);
  return [...new Set(Array.from(paths, ([, path]) => posix.join(posix.dirname(file), path)))];
}

function folderOf(file) {
  return file.split("/")[0];
}

function* importsBetweenFolders() {
  for (const [file, targets] of imports) {
    for (const target of targets) if (folderOf(file) !== folderOf(target)) yield [file, target];
  }
}

function* wrongLayers() {
  for (const [folder, { layer, uses }] of Object.entries(FOLDERS)) {
    for (const used of uses) {
      const other = FOLDERS[used]?.layer;
      if (other < layer || (other === layer && SAME_LAYER[folder] === used)) continue;
      yield `${folder} may not use ${used}, which is not in a lower layer.`;
    }
  }
}

function* undeclaredImports() {
  for (const folder of new Set([...imports.keys()].map(folderOf))) {
    if (!FOLDERS[folder]) yield `src/${folder} is not declared.`;
  }
  for (const [file, target] of importsBetweenFolders()) {
    const [from, to] = [folderOf(file), folderOf(target)];
    if (!FOLDERS[from]?.uses.includes(to)) {
      yield `src/${file}.ts imports ${target}, but ${from} does not list ${to} under uses.`;
    } else if (!FOLDERS[to]?.exports.includes(target.slice(to.length + 1))) {
      yield `src/${file}.ts imports ${target}, which ${to} does not list under exports.`;
    }
  }
}

/** A declaration that nothing needs would tell a reader that more is shared than really is. */
function* unusedDeclarations() {
  const crossing = [...importsBetweenFolders()];
  const imported = new Set(crossing.map(([, target]) => target));
  const used = new Set(crossing.map((pair) => pair.map(folderOf).join()));
  for (const [folder, { uses, exports }] of Object.entries(FOLDERS)) {
    for (const other of uses.filter((it) => !used.has(`${folder},${it}`))) {
      yield `${folder} lists ${other} under uses, but imports nothing from it.`;
    }
    for (const file of exports.filter((it) => !imported.has(`${folder}/${it}`))) {
      yield `${folder} lists ${file} under exports, but no other folder imports it.`;
    }
  }
}

function* cycles() {
  const finished = new Set();
  function* visit(file, path) {
    if (path.includes(file)) {
      yield `These files import each other: ${[...path.slice(path.indexOf(file)), file].join(" > ")}`;
    } else if (!finished.has(file)) {
      for (const target of imports.get(file) ?? []) yield* visit(target, [...path, file]);
      finished.add(file);
    }
  }
  for (const file of imports.keys()) yield* visit(file, []);
}
