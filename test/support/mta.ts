// The MTA's side of the milter protocol, written without the code under test.
import { once } from "node:events";
import { connect } from "node:net";
import { expect, onTestFinished } from "vitest";
import type { MilterAddress } from "../../src/config/milter.js";

export const u32 = (value: number) => Buffer.from(value.toString(16).padStart(8, "0"), "hex");

/** A string gets a final NUL, and a Buffer goes as it is. */
export function packet(command: string, ...parts: (string | Buffer)[]) {
  const bytes = parts.map((it) => (typeof it === "string" ? Buffer.from(`${it}\0`, "latin1") : it));
  const data = Buffer.concat([Buffer.from(command, "latin1"), ...bytes]);
  return Buffer.concat([u32(data.length), data]);
}

export const offer = (version = 6, actions = 0x1ff, options = 0x1f_ffff) =>
  packet("O", u32(version), u32(actions), u32(options));

export const connectFrom = (address: string, name = "client.test") =>
  packet("C", name, Buffer.from(`${address.includes(":") ? 6 : 4}\0\0`), address);

export const macros = (step: string, values: Record<string, string>) =>
  packet("D", Buffer.from(step), ...Object.entries(values).flat());

export interface Sending {
  client?: string;
  name?: string;
  from?: string;
  to?: string[];
  macros?: Record<string, string>;
}

/** The packets of one message, from MAIL to its end. */
export function packetsOf(message: string | Buffer, sending: Sending = {}) {
  const { from = "ann@example.com", to = ["bob@example.net"] } = sending;
  const [, header = "", body = ""] = /^(.*?\r\n)(?:\r\n(.*))?$/s.exec(
    Buffer.from(message).toString("latin1"),
  )!;
  const fields = header.slice(0, -2).split(/\r\n(?![ \t])/);
  const split = (field: string) => /^([^:]*):(.*)$/s.exec(field.replaceAll("\r\n", "\n"))!.slice(1);
  return [
    macros("M", { i: "Q1", ...sending.macros }),
    packet("M", `<${from}>`),
    ...to.map((address) => packet("R", `<${address}>`)),
    ...fields.map((field) => packet("L", ...split(field))),
    packet("N"),
    ...(body.match(/.{1,65535}/gs) ?? []).map((it) => packet("B", Buffer.from(it, "latin1"))),
    packet("E"),
  ];
}

/** Connects, and sends nothing. Responses are read as text, such as `m 1 Subject: Hello`. */
export async function dialMilter(address: MilterAddress, localAddress?: string) {
  const socket = connect({ ...address, localAddress, noDelay: true });
  onTestFinished(() => void socket.destroy());
  let received = Buffer.alloc(0);
  let wake = () => {};
  socket.on("error", () => {}).on("close", () => wake());
  socket.on("data", (bytes: Buffer) => {
    received = Buffer.concat([received, bytes]);
    wake();
  });
  await once(socket, "connect");
  const mta = {
    socket,
    send: (...packets: Buffer[]) => void socket.write(Buffer.concat(packets)),
    async response(): Promise<string> {
      while (received.length < 4 || received.length < 4 + received.readUInt32BE(0)) {
        if (socket.closed) return "closed";
        await new Promise<void>((resolve) => (wake = resolve));
      }
      const data = received.subarray(4, 4 + received.readUInt32BE(0));
      received = received.subarray(4 + data.length);
      const command = data.toString("latin1", 0, 1);
      const index = "im".includes(command) ? ` ${data.readUInt32BE(1)}` : "";
      const text = data.toString("latin1", index ? 5 : 1).replace(/\0$/, "");
      return `${command}${index}${text && " "}${text.replace("\0", ":")}`;
    },
    /** The responses up to the one that ends a message. */
    async decision() {
      const all = [await mta.response()];
      while (!/^[cyd]/.test(all.at(-1)!)) all.push(await mta.response());
      return all;
    },
  };
  return mta;
}

/** Connects, negotiates as Postfix does, and announces a client. */
export async function openMilter(address: MilterAddress, { client, name }: Sending = {}) {
  const mta = await dialMilter(address);
  mta.send(offer(), macros("C", { j: "mx.test" }), connectFrom(client ?? "127.0.0.1", name));
  await mta.response();
  const filter = (message: string | Buffer, sending?: Sending) => {
    mta.send(...packetsOf(message, sending));
    return mta.decision();
  };
  return { ...mta, filter };
}

/** Shows one message to a milter on a connection of its own, and gives the responses. */
export async function filtered(address: MilterAddress, message: string | Buffer, it?: Sending) {
  const mta = await openMilter(address, it);
  return mta.filter(message, it).finally(() => mta.socket.end(packet("Q")));
}

/** A message that needs no repair. */
export const sound = (from = "ann@example.com", more = "", body = "Hello, Bob.\r\n") =>
  `From: ${from}\r\nTo: bob@example.net\r\nDate: Thu, 1 Jan 2026 00:00:00 +0000\r\n` +
  `Message-ID: <1@example.com>\r\n${more}\r\n${body}`;

export const SIGNED = [expect.stringMatching(/^i 0 DKIM-Signature: v=1;/), "c"];
