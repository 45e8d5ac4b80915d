import { Option, type Command } from "commander";
import { Problem } from "../../base/problem.js";
import { DEFAULT_MAX_SIZE, LARGEST_MAX_SIZE } from "../../config/guard.js";
import { decodeText } from "../../config/text-file.js";
import { utf16Order } from "../../guard/charset.js";
import { evaluate, parseLabels } from "../../guard/evaluation.js";
import { examinerFor } from "../../guard/examiner.js";
import { describeFiltering, describeSpan } from "../../guard/filter.js";
import { inspectMessage, type Examiner, type Inspection } from "../../guard/mail.js";
import { readPolicyFile } from "../../guard/policy.js";
import { compileScanner, type Scanner } from "../../guard/scanner.js";
import { gather } from "../../message/body.js";
import { splitMessage } from "../../message/header-reader.js";
import { serializeHeader } from "../../message/header.js";
import { DEFAULT_LIMITS, OverLimit } from "../../message/limits.js";
import { toCrlf } from "../../message/line-ends.js";
import { readInput, readWhole } from "../input.js";
import { printJson } from "../json.js";
import { formatTable, note, print } from "../output.js";

interface Options {
  readonly policy: string;
  readonly context: string;
  readonly message?: true;
  readonly evaluate?: true;
  readonly spans?: string;
  readonly json?: true;
}

const HELP = `
The text or message is written to standard output with its findings replaced.

Examples:
  echo 'Use 4111 1111 1111 1111' | sealpost scan --policy config/cards-and-secrets.yaml
  sealpost scan --policy policy.json --message mail.eml > redacted.eml
  sealpost scan --policy policy.json --evaluate --spans labels.json sample.txt`;

export function define(command: Command): void {
  const evaluation = new Option("--evaluate", "print precision and recall against --spans");
  command
    .description("Try a content policy on text or on a message.")
    .argument("[file]", "the text or message (default: standard input)")
    .requiredOption("--policy <file>", "a policy in the Phileas format, JSON or YAML")
    .option("--message", "read it as mail, with its attachments, as the relay would")
    .option(
      "--context <name>",
      "the context that the policy's conditions test; the relay uses the stream's name",
      "default",
    )
    .addOption(evaluation.conflicts("message"))
    .addOption(
      new Option("--spans <file>", "the true spans: [{characterStart, characterEnd}]").implies({
        evaluate: true,
      }),
    )
    .option("--json", "print the result and its spans as JSON")
    .addHelpText("after", HELP)
    .action(scan);
}

async function scan(file: string | undefined, options: Options): Promise<void> {
  if (options.evaluate && options.spans === undefined) {
    throw new Problem("--evaluate needs --spans FILE, which lists where the sensitive values are.");
  }
  const scanner = compileScanner(readPolicyFile(options.policy))();
  const bytes = await readAll(file);
  if (options.message) return scanMessage(bytes, scanner, options);
  const text = decodeText(bytes);
  if (/^(?:%PDF-|PK\x03\x04|\{\\rtf)/.test(text)) {
    throw new Problem("This is a document, not text. Attach it to a message, and use --message.");
  }
  const { spans, failure } = await scanner(text, options.context);
  if (failure) throw new Problem(`${failure}.`);
  const result = describeFiltering(text, spans);
  if (options.spans !== undefined) {
    const labels = parseLabels(
      decodeText(await readAll(options.spans)),
      options.spans,
      text.length,
    );
    return printScores(evaluate(result.spans, labels), options);
  }
  if (options.json) return printJson(result);
  process.stdout.write(result.filteredText);
  if (/^MIME-Version:/im.test(text.slice(0, 65_536))) {
    note("This looks like mail. Add --message to read its encoded parts too.");
  }
}

function readAll(file: string | undefined): Promise<Buffer> {
  const tooLarge = "The input is over 256 MiB. Scan it in pieces.";
  return readWhole(readInput(file), LARGEST_MAX_SIZE, tooLarge);
}

function printScores(scores: ReturnType<typeof evaluate>, { json }: Options): void {
  if (json) return printJson(scores);
  print(
    formatTable([
      ["True positives:", String(scores.truePositives)],
      ["False positives:", String(scores.falsePositives)],
      ["False negatives:", String(scores.falseNegatives)],
      ["Precision:", scores.precision.toFixed(4)],
      ["Recall:", scores.recall.toFixed(4)],
      ["F1:", scores.f1.toFixed(4)],
    ]),
  );
}

async function scanMessage(
  bytes: Buffer,
  scanner: Scanner,
  { context, json }: Options,
): Promise<void> {
  if (utf16Order(bytes)) {
    throw new Problem("The message is saved as UTF-16, which mail never is. Save it as UTF-8.");
  }
  const { spans, redacted, findings, notRewritten, unreadable } = await inspect(
    bytes,
    scanner,
    context,
  );
  const output = redacted
    ? Buffer.concat([serializeHeader(redacted.header), await gather(toCrlf(redacted.content))])
    : bytes;
  if (json) {
    const counts = {
      findings: Object.fromEntries(findings),
      notRewritten: [...notRewritten],
      unreadable: [...unreadable],
    };
    return printJson({ filteredText: output.toString(), spans, ...counts });
  }
  process.stdout.write(output);
  const found = Array.from(findings, ([type, count]) => `${type} (${count})`).join(", ");
  const nothing = unreadable.size > 0 ? "Nothing found in what was read." : "Nothing found.";
  note(found ? `Found: ${found}` : nothing);
  if (notRewritten.size > 0) {
    note(`Not rewritten, so the relay would hold it: ${[...notRewritten].join(", ")}`);
  }
  if (unreadable.size > 0) note(`Not read: ${[...unreadable].join(", ")}`);
}

/**
 * Scans a message as the relay does, but also collects each span and the part that holds it. The
 * relay keeps only counts.
 */
async function inspect(
  bytes: Buffer,
  scanner: Scanner,
  context: string,
): Promise<Inspection & { spans: object[] }> {
  const spans: object[] = [];
  let part = "";
  let failure: string | undefined;
  const noting: Scanner = async (text) => {
    const scan = await scanner(text, context);
    for (const span of scan.spans) spans.push({ ...describeSpan(span), part });
    if (scan.failure && !failure) note(`${(failure = scan.failure)}.`);
    return scan;
  };
  const bounds = { limits: DEFAULT_LIMITS, maxSize: DEFAULT_MAX_SIZE };
  const inner = examinerFor(noting, context, bounds);
  const examiner: Examiner = {
    text(text) {
      part = "header";
      return inner.text(text);
    },
    content(content) {
      part = content.type;
      return inner.content(content);
    },
  };
  try {
    return {
      ...(await inspectMessage(splitMessage(bytes, DEFAULT_LIMITS), examiner, bounds)),
      spans,
    };
  } catch (error) {
    throw error instanceof OverLimit
      ? new Problem(`${error.message}, so it was not scanned.`)
      : error;
  }
}
