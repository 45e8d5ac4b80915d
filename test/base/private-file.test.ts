import {
  chownSync,
  existsSync,
  mkdirSync,
  readFileSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { userInfo } from "node:os";
import { join } from "node:path";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { giveToOwnerOf, writePrivateFile } from "../../src/base/private-file.js";
import { createDomainKey } from "../../src/keys/generate.js";
import { scratchFolder } from "../support/scratch.js";

/** `script` stands in for icacls. */
function pretendWindows(script: string) {
  const root = scratchFolder();
  mkdirSync(join(root, "System32"));
  writeFileSync(join(root, "System32", "icacls.exe"), `#!/bin/sh\n${script}\n`, { mode: 0o755 });
  vi.stubEnv("SystemRoot", root);
  const platform = vi.spyOn(process, "platform", "get").mockReturnValue("win32");
  onTestFinished(() => {
    platform.mockRestore();
    vi.unstubAllEnvs();
  });
  return root;
}

describe.skipIf(process.platform === "win32")("on Windows", () => {
  test("the ACL is set while the file is empty, and its name stays one argument", async () => {
    const root = pretendWindows(`{ cat "$1"; printf '%s\\n' "$@"; } > "$SystemRoot/seen"`);
    const file = join(root, "a & b.pem");
    await writePrivateFile(file, "secret");
    expect(readFileSync(join(root, "seen"), "utf8").trim().split("\n")).toEqual([
      file,
      "/inheritance:r",
      "/grant:r",
      "*S-1-5-18:F",
      "*S-1-5-32-544:F",
      `${userInfo().username}:F`,
    ]);
    expect(readFileSync(file, "utf8")).toBe("secret");
  });

  test("a file that cannot be kept private is not written", async () => {
    const file = join(pretendWindows("exit 5"), "s1.pem");
    await expect(writePrivateFile(file, "secret")).rejects.toThrow(`Cannot keep ${file} private`);
    expect(existsSync(file)).toBe(false);
  });
});

describe.skipIf(process.getuid?.() !== 0)("what root writes", () => {
  const RELAY = 4242;
  function relaysFolder() {
    const folder = scratchFolder();
    chownSync(folder, RELAY, RELAY);
    return folder;
  }

  test("goes to the owner of the keys folder, with the folders that lead to it", async () => {
    const folder = relaysFolder();
    await createDomainKey({ folder, domain: "example.com", selector: "e1", algorithm: "ed25519" });
    await writePrivateFile(join(folder, "a/b/shared.pem"), "secret");
    await giveToOwnerOf(folder, join(folder, "a/b/shared.pem"));
    for (const name of ["example.com", "example.com/e1.pem", "a", "a/b", "a/b/shared.pem"]) {
      expect(statSync(join(folder, name)), name).toMatchObject({ uid: RELAY, gid: RELAY });
    }
  });

  test("stays root's where a link leads out of that folder", async () => {
    const [folder, elsewhere] = [relaysFolder(), scratchFolder()];
    symlinkSync(elsewhere, join(folder, "example.com"));
    await createDomainKey({ folder, domain: "example.com", selector: "e1", algorithm: "ed25519" });
    expect([elsewhere, join(elsewhere, "e1.pem")].map((it) => statSync(it).uid)).toEqual([0, 0]);
  });
});
