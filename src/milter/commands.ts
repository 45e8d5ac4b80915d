// Reads the data of the MTA's commands. Whatever does not fit is a `ProtocolError`.
import { isIP } from "node:net";
import { plainAddress } from "../config/network.js";
import type { HeaderField } from "../message/header.js";
import { toBytes } from "../message/octets.js";
import type { MilterClient } from "./contract.js";
import type { Packet } from "./packets.js";
import { describeCommand, ProtocolError } from "./protocol.js";

function malformed({ command }: Packet): ProtocolError {
  return new ProtocolError(`a ${describeCommand(command)} packet is malformed`);
}

/** The strings from `start` on, each of which ends in NUL. */
function stringsOf(packet: Packet, encoding: "utf8" | "latin1", start = 0): string[] {
  const strings = packet.data.toString(encoding, start).split("\0");
  if (strings.pop() !== "") throw malformed(packet);
  return strings;
}

/** A host name, a letter for the address family, and for a known family a port and an address. */
export function parseConnect(packet: Packet): MilterClient {
  const { data } = packet;
  const end = data.indexOf(0);
  const family = data.toString("latin1", end + 1, end + 2);
  if (end < 0 || !/^[46LU]$/.test(family)) throw malformed(packet);
  const name = data.toString("utf8", 0, end);
  if (family === "L" || family === "U") return { name, address: "" };
  const [written = ""] = stringsOf(packet, "utf8", end + 4);
  const address = plainAddress(written.replace(/^IPv6:/i, ""));
  if (isIP(address) === 0) throw malformed(packet);
  return { name, address };
}

/** The command that the macros go with, and then their names and values. */
export function parseMacros(packet: Packet): { step: number; macros: Map<string, string> } {
  const [step] = packet.data;
  const strings = stringsOf(packet, "utf8", 1);
  if (step === undefined || strings.length % 2 !== 0) throw malformed(packet);
  const macros = new Map<string, string>();
  for (let at = 0; at < strings.length; at += 2) {
    const [name = "", value] = [strings[at], strings[at + 1]];
    if (value) macros.set(name.startsWith("{") ? name.slice(1, -1) : name, value);
  }
  return { step, macros };
}

/** The address of MAIL or RCPT. Its ESMTP parameters are left to the MTA. */
export function parseAddress(packet: Packet): string {
  const [path] = stringsOf(packet, "utf8");
  if (path === undefined) throw malformed(packet);
  return path.startsWith("<") && path.endsWith(">") ? path.slice(1, -1) : path;
}

/** Rebuilds a field as it will be sent. The MTA gives a folded value with LF alone. */
export function parseField(packet: Packet, leadingSpace: boolean): HeaderField {
  const [name = "", value, extra] = stringsOf(packet, "latin1");
  // A line that is not indented would be a second field, which we would sign without knowing it.
  const isOneField = value !== undefined && !/\n(?![ \t])/.test(value) && /^[^:\r\n]+$/.test(name);
  if (!isOneField || extra !== undefined) throw malformed(packet);
  const text = `${name}:${leadingSpace ? "" : " "}${value.replace(/\r?\n/g, "\r\n")}\r\n`;
  return { name: name.trimEnd().toLowerCase(), raw: toBytes(text) };
}
