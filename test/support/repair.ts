// Repairs messages as the relay does, and reads them with a parser that we did not write.
import { tmpdir } from "node:os";
import { fileURLToPath } from "node:url";
import { expect } from "vitest";
import { gather } from "../../src/message/body.js";
import { repairHeader } from "../../src/message/header-repair.js";
import { serializeHeader } from "../../src/message/header.js";
import { DEFAULT_LIMITS, type MessageLimits } from "../../src/message/limits.js";
import { normalise } from "../../src/signing/spool/normalise.js";
import { receiveHeader } from "../../src/signing/spool/receive-header.js";
import { Spools } from "../../src/signing/spool/spool.js";
import { run } from "./command.js";
import { PYTHON } from "./verifiers.js";

export const FUZZ = {
  numRuns: Number(process.env.FUZZ_RUNS ?? 300),
  seed: Number(process.env.FUZZ_SEED ?? 6376),
};

/** Tests write mail as strings of one byte to a character. */
export const bytes = (octets: string) => Buffer.from(octets, "latin1");
export const utf8 = (text: string) => Buffer.from(text).toString("latin1");
export const lines = (...all: string[]) => `${all.join("\r\n")}\r\n`;
export const crlf = (text: string) => text.replace(/\r*\n|\r/g, "\r\n");
/** As a client sends it that turns each LF into CRLF, where the lines had CRLF already. */
export const convertedTwice = (text: string) => text.replaceAll("\n", "\r\n");

export async function* inChunks(whole: Buffer, size = 65536) {
  for (let at = 0; at < whole.length; at += size) yield whole.subarray(at, at + size);
}

interface Options {
  chunkSize?: number;
  eightBit?: "convert" | "keep";
  limits?: Partial<MessageLimits>;
  spools?: Spools;
}

export async function repair(message: string, options: Options = {}) {
  const { eightBit = "convert", spools = new Spools(tmpdir()) } = options;
  const limits = { ...DEFAULT_LIMITS, ...options.limits };
  const received = await receiveHeader(inChunks(bytes(message), options.chunkSize), limits);
  const hashes = ["simple/sha256"] as const;
  const made = new Set(received.repairs);
  const draft = await normalise(repairHeader(received.header, made), received.rest, {
    spools,
    hashes,
    eightBit,
    limits,
  });
  const header = serializeHeader(draft.header).toString("latin1");
  const body = (await gather(draft.body.read())).toString("latin1");
  const hash = (await draft.bodyHash("simple/sha256")).toString("base64");
  draft.dispose();
  const repairs = [...made, ...draft.repairs];
  return { ...draft, header, body, hash, repairs, text: header + body };
}

/** No hop has a reason to change such text. */
export function expectFitToTravel(text: string) {
  expect(text).not.toMatch(/\r(?!\n)|(?<!\r)\n|\0/);
  expect(text).not.toMatch(/^[^\r\n]{999}/m);
  expect(text.endsWith("\r\n")).toBe(true);
}

export interface ParsedMail {
  leaves: { type: string; charset: string | null; filename: string | null; content: string }[];
  fields: Record<string, string>;
  from: [name: string, address: string][];
  to: [name: string, address: string][];
}

/** Gate the test with `missingDkimpy`. Only `leaves` is read unless `--fields` is passed. */
export async function readWithPython(messages: Buffer[], ...flags: "--fields"[]) {
  const script = fileURLToPath(new URL("read-mail.py", import.meta.url));
  const input = JSON.stringify(messages.map((message) => message.toString("base64")));
  const { status, stdout, stderr } = await run(PYTHON, [script, ...flags], { input });
  if (status !== 0) throw new Error(`read-mail.py failed: ${stderr}`);
  return JSON.parse(stdout) as ParsedMail[];
}

/** Each leaf's type and decoded content, apart from how its lines end. */
export function contentsOf({ leaves }: ParsedMail) {
  return leaves.map(({ type, content }) => [type, crlf(content).replace(/\r\n$/, "")]);
}
