// Compiles src/ into dist/, and copies the files that are not TypeScript beside the output.
//
// A relay may be running from dist/, and it loads some modules only when it first needs them. So the
// build goes into a folder of its own, and then replaces only the files of dist/ that differ.
import { spawnSync } from "node:child_process";
import { chmodSync, cpSync, mkdtempSync, rmSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "rolldown";
import { updateFolder } from "./update-folder.js";

const root = fileURLToPath(new URL("..", import.meta.url));
const typescript = dirname(createRequire(import.meta.url).resolve("typescript/package.json"));

// It lies beside dist/, because a rename cannot cross from one file system to another.
const staging = mkdtempSync(join(root, ".build-"));
try {
  if (compile()) {
    cpSync(join(root, "src"), staging, { recursive: true, filter: (it) => !it.endsWith(".ts") });
    // `sign` is run once for each message, and Node takes longer to find its fifty modules than to
    // run them. `Problem` stays apart, since main.js knows it by its class.
    await bundle("cli/commands/sign.js", /\/problem\.js$/);
    // audit.js opens the store, which finds its worker by its own path and so cannot be bundled.
    await bundle("cli/main.js", /\/problem\.js$|\/commands\/|\/audit\.js$/);
    chmodSync(join(staging, "cli/main.js"), 0o755);
    chmodSync(join(staging, "cli/sendmail-main.js"), 0o755);
    updateFolder(join(root, "dist"), staging);
  } else {
    process.exitCode = 1;
  }
} finally {
  rmSync(staging, { recursive: true, force: true });
}

function compile() {
  const tsc = [join(typescript, "bin/tsc"), "-p", root, "--outDir", staging];
  return spawnSync(process.execPath, tsc, { stdio: "inherit" }).status === 0;
}

/** Replaces a built file with a bundle of itself and those of our modules that are not `apart`. */
function bundle(file, apart) {
  const input = join(staging, file);
  return build({
    input,
    cwd: staging,
    platform: "node",
    external: (id) => !/^\.|^\/|^\w:/.test(id) || apart.test(id),
    output: { dir: dirname(input), chunkFileNames: "part-[name].js", comments: false },
  });
}
