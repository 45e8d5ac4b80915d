import { Option, type Command } from "commander";
import { createDomainKey, type KeyKind } from "../../keys/generate.js";
import { addKey, withNewKeyOptions } from "../new-key.js";
import { parsedBy } from "../options/arguments.js";
import type { NewKeyOptions } from "../options/key-options.js";

const EXAMPLES = `
Examples:
  sealpost keygen --domain example.com --selector s1
  sealpost keygen --domain example.com --selector e1 --algorithm ed25519 --format bind`;

const bits = parsedBy("a number, such as 2048", (value) =>
  /^\d{1,9}$/.test(value) ? Number(value) : undefined,
);

export function define(command: Command): void {
  withNewKeyOptions(command)
    .description(
      "Make a signing key at KEYS/DOMAIN/SELECTOR.pem, and print its DNS record. An existing key is never overwritten.",
    )
    .addOption(
      new Option("--algorithm <name>", "the kind of key")
        .choices(["rsa", "ed25519"])
        .default("rsa"),
    )
    .option("--bits <number>", "the size of an RSA key, 1024 to 4096 (default: 2048)", bits)
    .option("--testing", "put t=y in the record, which tells receivers that you are testing")
    .addHelpText("after", EXAMPLES)
    .action((options: NewKeyOptions & KeyKind) =>
      addKey(options, (folder) => createDomainKey({ ...options, folder })),
    );
}
