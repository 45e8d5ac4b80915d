import type { Command } from "commander";
import { printable } from "../../base/log/printable.js";
import { openRefusalHistory } from "../../store/refusals/view.js";
import { printDatedJson } from "../json.js";
import { negativeResult, note, print } from "../output.js";
import { limitOption, queueIdArgument, withQueue } from "../queue-access.js";
import { configOption, type ConfigOptions } from "../settings-option.js";
import { formatTrace } from "../text/queue.js";
import { formatRefusal } from "../text/refusals.js";

interface Options extends ConfigOptions {
  readonly limit: number;
  readonly before?: string;
  readonly json?: boolean;
}

async function trace(query: string, options: Options): Promise<void> {
  const { limit, before, json } = options;
  const page = await withQueue(options, async (store) => ({
    ...(await store.trace(query, { limit, after: before })),
    ...(before ? { refusals: [] } : await openRefusalHistory(store.access).find(query, limit)),
  }));
  // Scripts take exit status 0 to mean that a message was accepted, so refusals do not count.
  if (page.messages.length === 0) negativeResult();
  if (json) return printDatedJson(page);
  if (page.messages.length + page.refusals.length === 0) {
    return note(
      `No message matches ${printable(query)}. Give a whole queue id, Message-ID or address.\n` +
        "History goes back as far as queue.history. For a client that was refused before it\nnamed a sender, give its IP address.",
    );
  }
  const messages = page.messages.map((message) => formatTrace(message, Date.now()));
  print([...messages, ...page.refusals.map(formatRefusal)].join("\n\n"));
  if (page.moreRefusals) note("\nThere are older refusals too. Raise --limit to see them.");
  if (page.next) note(`\nFor older messages, add --before ${page.next}`);
}

export function define(command: Command): void {
  command
    .description(
      "Show what became of a message: who submitted it, how it was signed, each attempt and " +
        "reply, and any report on it. Also shows refused mail. Exits 1 where no accepted message matches.",
    )
    .argument(
      "<query>",
      "a queue id, a Message-ID, the address of a sender or a recipient, or the IP address of a refused client",
    )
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
