import { spawn } from "node:child_process";
import { once } from "node:events";
import { expect, it } from "vitest";
import { accessSchema } from "../../src/config/access.js";
import { checkPassword } from "../../src/directory/passwords.js";
import { MAIN, sealpostIn } from "../support/command.js";
import { missingProgram } from "../support/presence.js";

function opens(password: string, hash: string) {
  const { users } = accessSchema.parse({ users: { app: { password: hash } } });
  return checkPassword(password, users.get("app")?.password);
}

it.each([
  ["with a line end", Buffer.from(" sésame \n")],
  ["as PowerShell saves it", Buffer.from("\ufeff sésame \r\n", "utf16le")],
])("hashes a password from standard input, %s", async (_name, input) => {
  const { stdout } = await sealpostIn(["passwd"], { input });
  expect(await opens(" sésame ", stdout)).toBe(true);
  expect(await opens("sésame", stdout)).toBe(false);
});

it("makes up a password", async () => {
  const { password, hash } = JSON.parse(
    (await sealpostIn(["passwd", "--generate", "--json"])).stdout,
  );
  expect(password).toHaveLength(24);
  expect(await opens(password, hash)).toBe(true);
});

it.each([
  ["\n", "is empty"],
  ["app\nsecret\n", "one line"],
])("refuses %j", async (input, cause) => {
  expect(await sealpostIn(["passwd"], { input })).toMatchObject({
    status: 2,
    stdout: "",
    stderr: expect.stringContaining(cause),
  });
});

it.skipIf(process.platform !== "linux" || missingProgram("script"))(
  "asks twice at a terminal, and shows nothing that is typed",
  async () => {
    const terminal = spawn("script", [
      "-qec",
      `'${process.execPath}' '${MAIN}' passwd`,
      "/dev/null",
    ]);
    const closed = once(terminal, "close");
    let screen = "";
    terminal.stdout.on("data", (bytes) => (screen += bytes));
    for (const prompt of ["Password: ", "Again: "]) {
      await expect.poll(() => screen).toContain(prompt);
      terminal.stdin.write("open sesame\r");
    }
    expect((await closed)[0]).toBe(0);
    expect(screen).not.toContain("sesame");
    expect(await opens("open sesame", /scrypt\S+/.exec(screen)![0])).toBe(true);
  },
);
