import type { Command } from "commander";
import { printable } from "../../base/log/printable.js";
import { printDatedJson } from "../json.js";
import { negativeResult, note, print } from "../output.js";
import { limitOption, queueIdArgument, withQueue } from "../queue-access.js";
import { configOption, type ConfigOptions } from "../settings-option.js";
import { formatTrace } from "../text/queue.js";

interface Options extends ConfigOptions {
  readonly limit: number;
  readonly before?: string;
  readonly json?: boolean;
}

async function trace(query: string, options: Options): Promise<void> {
  const { limit, before, json } = options;
  const page = await withQueue(options, (store) => store.trace(query, { limit, after: before }));
  if (page.messages.length === 0) negativeResult();
  if (json) return printDatedJson(page);
  if (page.messages.length === 0) {
    return note(
      `No message matches ${printable(query)}. Give a whole queue id, Message-ID or address.\n` +
        "History goes back as far as queue.history. Mail that was refused is only in the log.",
    );
  }
  print(page.messages.map((message) => formatTrace(message, Date.now())).join("\n\n"));
  if (page.next) note(`\nFor older messages, add --before ${page.next}`);
}

export function define(command: Command): void {
  command
    .description(
      "Show what became of a message: who submitted it, how it was signed, each attempt and " +
        "reply, and any report on it. Exits 1 where nothing matches.",
    )
    .argument("<query>", "a queue id, a Message-ID, or the address of a sender or a recipient")
    .addOption(limitOption(10))
    .option("--before <id>", "show the next page, which follows this queue id", queueIdArgument)
    .option("--json", "print JSON")
    .addOption(configOption())
    .addHelpText(
      "after",
      `
Examples:
  sealpost trace bob@example.net
  sealpost trace '<4f1c9a@mail.example.com>'`,
    )
    .action(trace);
}
