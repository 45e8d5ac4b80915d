// This folder lets `sealpost reload`, `stop` and `status` reach a running relay. The
// `ControlServer` listens on a loopback port, which also works on Windows, where there are no
// signals. It obeys only a client that sends the token from the address file. client.ts is the
// commands' side.
import { randomBytes, timingSafeEqual } from "node:crypto";
import { once } from "node:events";
import { rmSync } from "node:fs";
import { createServer, type AddressInfo, type Socket } from "node:net";
import { SECOND } from "../base/clock.js";
import { writePrivateFile } from "../base/private-file.js";
import { causeOf } from "../base/problem.js";
import type { ControlAddress, ControlAnswer, ControlCommand } from "./address-file.js";

/** Each handler resolves to a sentence for the operator, or rejects with one. */
type ControlHandlers = Readonly<Record<ControlCommand, () => Promise<string>>>;

interface ControlServer {
  /** Stops taking commands. One that is under way, such as `stop` itself, is still answered. */
  close(): void;
}

const LONGEST_REQUEST = 256;

export async function startControlServer(
  file: string,
  handlers: ControlHandlers,
): Promise<ControlServer> {
  const token = randomBytes(32).toString("hex");
  const server = createServer({ allowHalfOpen: true }, (socket) => {
    readRequest(socket, (request) => {
      const [given = "", command = ""] = request.split(" ");
      if (!isToken(given, token) || !Object.hasOwn(handlers, command)) return void socket.destroy();
      void answer(handlers[command as ControlCommand]).then((it) => socket.end(JSON.stringify(it)));
    });
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const close = (): void => {
    server.close();
    rmSync(file, { force: true });
  };
  try {
    const address: ControlAddress = { port: (server.address() as AddressInfo).port, token };
    rmSync(file, { force: true });
    await writePrivateFile(file, JSON.stringify(address));
  } catch (error) {
    close();
    throw error;
  }
  return { close };
}

/** A request is all that the client writes before it ends its side. */
function readRequest(socket: Socket, onRequest: (request: string) => void): void {
  let request = "";
  socket.setTimeout(5 * SECOND, () => socket.destroy());
  socket.on("error", () => socket.destroy());
  socket.on("data", (chunk) => {
    request += chunk.toString("latin1");
    if (request.length > LONGEST_REQUEST) socket.destroy();
  });
  socket.on("end", () => {
    socket.setTimeout(0);
    onRequest(request);
  });
}

function isToken(given: string, token: string): boolean {
  const [a, b] = [Buffer.from(given), Buffer.from(token)];
  return a.length === b.length && timingSafeEqual(a, b);
}

async function answer(handler: () => Promise<string>): Promise<ControlAnswer> {
  try {
    return { ok: true, text: await handler() };
  } catch (error) {
    return { ok: false, text: causeOf(error) };
  }
}
