// Compiles src/ into dist/, and copies the files that are not TypeScript beside the output.
import { spawnSync } from "node:child_process";
import { chmodSync, cpSync, rmSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "rolldown";

const root = fileURLToPath(new URL("..", import.meta.url));
const typescript = dirname(createRequire(import.meta.url).resolve("typescript/package.json"));
const dist = join(root, "dist");

rmSync(dist, { recursive: true, force: true });
const tsc = spawnSync(process.execPath, [join(typescript, "bin/tsc"), "-p", root], {
  stdio: "inherit",
});
if (tsc.status !== 0) process.exit(1);
cpSync(join(root, "src"), dist, { recursive: true, filter: (path) => !path.endsWith(".ts") });

/** Replaces a file of dist/ with a bundle of itself and those of our modules that are not `apart`. */
function bundle(file, apart) {
  const input = join(dist, file);
  return build({
    input,
    platform: "node",
    external: (id) => !/^\.|^\/|^\w:/.test(id) || apart.test(id),
    output: { dir: dirname(input), chunkFileNames: "part-[name].js", comments: false },
  });
}

// `sign` is run once for each message, and Node takes longer to find its fifty modules than to run
// them. `Problem` stays apart, since main.js knows it by its class.
await bundle("cli/commands/sign.js", /\/problem\.js$/);
await bundle("cli/main.js", /\/problem\.js$|\/commands\//);
chmodSync(join(dist, "cli/main.js"), 0o755);
