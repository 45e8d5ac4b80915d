import { mkdtemp, rm } from "node:fs/promises";
import { isIP } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Option, type Command } from "commander";
import { Problem } from "../../base/problem.js";
import { plainAddress } from "../../config/network.js";
import { explain } from "../../relay/explain.js";
import { openStore } from "../../store/open.js";
import type { Store } from "../../store/store.js";
import { readInput, refusingMissaved } from "../input.js";
import { printJson } from "../json.js";
import { parsedBy, repeatable } from "../options/arguments.js";
import { negativeResult, note, print } from "../output.js";
import { isNotCreatedYet, withQueue } from "../queue-access.js";
import { configOption, settingsFrom, type ConfigOptions } from "../settings-option.js";
import { formatExplanation } from "../text/explanation.js";

interface Options extends ConfigOptions {
  readonly client: string;
  readonly user?: string;
  readonly listener?: string;
  readonly from?: string;
  readonly to?: readonly string[];
  readonly milter?: boolean;
  readonly macro?: readonly string[];
  readonly json?: boolean;
}

const HELP = `
Examples:
  sealpost explain message.eml
  sealpost explain message.eml --client 10.0.4.7 --user billing --to bob@example.net
  sealpost explain message.eml --milter --client 192.0.2.7 --macro daemon_name=ORIGINATING`;

export function define(command: Command): void {
  const ip = parsedBy("an IP address, such as 10.0.4.7", (it) =>
    isIP(it) ? plainAddress(it) : undefined,
  );
  command
    .description(
      "Says what Sealpost would do with a message from a given client: its stream, repairs, signatures and route, or the refusal. It sends, stores and counts nothing, and Sealpost need not be running. Exits 1 if the message would be refused.",
    )
    .argument("[message]", "the message's file (default: standard input)")
    .addOption(
      new Option("--client <address>", "the client's IP address")
        .default("127.0.0.1")
        .argParser(ip),
    )
    .option("--user <name>", "the user that the client has logged in as")
    .option("--listener <name>", "the listener that it connects to (default: the first)")
    .option(
      "--from <address>",
      "the envelope sender, or <> for none (default: the address in From)",
    )
    .option(
      "--to <address>",
      "a recipient; repeat it for more (default: those in To, Cc and Bcc)",
      repeatable,
    )
    .addOption(
      new Option("--milter", "ask about the milter (the default if there is no relay)").conflicts(
        "listener",
      ),
    )
    .option(
      "--macro <name=value>",
      "for the milter, a macro of the MTA; repeat it for more",
      repeatable,
    )
    .option("--json", "print JSON")
    .addOption(configOption())
    .addHelpText("after", HELP)
    .action(run);
}

async function run(file: string | undefined, options: Options): Promise<void> {
  const settings = await settingsFrom(options);
  const as = options.milter || settings.upstream.length === 0 ? "milter" : "relay";
  if (options.macro && as === "relay") {
    throw new Problem("--macro is for the milter. Add --milter.");
  }
  const { client, user, listener } = options;
  const question = {
    client,
    user,
    listener,
    macros: new Map(options.macro?.map(parseMacro)),
    sender: options.from === undefined ? undefined : parsePath("--from", options.from),
    recipients: options.to?.map((it) => parsePath("--to", it)),
    message: await readMessage(file, settings.limits.messageSize),
  };
  const ask = (store: Store): ReturnType<typeof explain> => explain(question, as, settings, store);
  const found = await (isNotCreatedYet(settings.queue.url)
    ? withEmptyQueue(ask)
    : withQueue(options, ask));
  if (found.outcome === "refused") negativeResult();
  if (options.json) printJson({ as, ...found });
  else print(formatExplanation(found, as, settings));
  if (as === "milter" && settings.milter?.trial) {
    note("milter.trial is on, so for now the milter only logs this, and changes nothing.");
  }
}

function parseMacro(written: string): [string, string] {
  const [, name, value] = /^\{?(\w+)\}?=(.+)$/.exec(written) ?? [];
  if (name !== undefined && value !== undefined) return [name, value];
  throw new Problem(`--macro ${written} must be a name, = and a value, such as daemon_name=MSA.`);
}

function parsePath(option: string, written: string): string {
  const address = written.replace(/^<(.*)>$/, "$1");
  const isPlain = /^(?:"[ -~]*"|[^\s\p{Cc}<>,@]+)(?:@[^\s\p{Cc}<>,@]+)?$/u.test(address);
  if (isPlain || (address === "" && option === "--from")) return address;
  throw new Problem(`${option} must be one address, such as ann@example.com.`);
}

/** Reads just past the size limit at most, which is enough for the message to be refused. */
async function readMessage(file: string | undefined, most: number): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of refusingMissaved(readInput(file))) {
    chunks.push(chunk);
    if ((size += chunk.length) > most) break;
  }
  const saved = Buffer.concat(chunks);
  if (saved.includes("\r")) return saved;
  // A file that was saved with LF line ends would be sent with CRLF, so that is not a repair.
  return Buffer.from(saved.toString("latin1").replaceAll("\n", "\r\n"), "latin1");
}

/** Before the first start there is no queue. A temporary one stands in, so that none is made. */
async function withEmptyQueue<Result>(work: (store: Store) => Promise<Result>): Promise<Result> {
  const folder = await mkdtemp(join(tmpdir(), "sealpost-"));
  try {
    const store = await openStore({ engine: "sqlite", file: join(folder, "queue.db") });
    return await work(store).finally(() => store.close());
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}
