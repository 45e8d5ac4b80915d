// The public corpus of real messages, each made to come from ann@example.com.
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { CORPUS } from "./presence.js";
import { bytes } from "./repair.js";

export type Mail = Map<string, Buffer>;

export function corpus(): Mail {
  const folder = join(CORPUS, "messages");
  const names = readdirSync(folder, { recursive: true, encoding: "utf8" });
  const read = (name: string) => fromUs(readFileSync(join(folder, name), "latin1"));
  return new Map(names.filter((name) => name.endsWith(".eml")).map((name) => [name, read(name)]));
}

function fromUs(file: string) {
  const message = file.replace(/^(?:\xef\xbb\xbf)?(?:From [^:\n].*\r?\n)?/, "");
  const end = message.search(/(?<=\n)\r?\n|$/);
  const header = message.slice(0, end).replace(/^from[ \t]*:.*\r?\n(?:[ \t].*\r?\n)*/gim, "");
  return bytes(`From: ann@example.com\r\n${header}${message.slice(end)}`);
}

/** DATA can carry only what ends in CRLF. */
export const ended = (message: Buffer) =>
  bytes(message.toString("latin1").replace(/(?:\r?\n)?$/, "\r\n"));
