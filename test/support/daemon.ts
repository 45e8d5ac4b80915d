import { spawn } from "node:child_process";
import { once } from "node:events";
import { connect } from "node:net";
import { vi } from "vitest";

/** Starts a program in a process group of its own, and gives the function that ends it. */
export function daemon(program: string, args: string[]) {
  const child = spawn(program, args, { detached: true, stdio: "ignore" });
  const exited = once(child, "exit");
  return async (signal?: NodeJS.Signals) => {
    child.kill(signal);
    await exited;
  };
}

export function listening(where: { host: string; port: number } | { path: string }) {
  const knock = async () => {
    const socket = connect(where);
    await once(socket, "connect");
    socket.destroy();
  };
  return vi.waitFor(knock, { timeout: 30_000, interval: 25 });
}
