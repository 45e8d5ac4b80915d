import type { KeyObject } from "node:crypto";
import type { Command } from "commander";
import { storeDomainKey } from "../../keys/generate.js";
import { LARGEST_KEY_FILE, parsePrivateKey } from "../../keys/key-file.js";
import { PASSPHRASE_VARIABLE, readInput, readPassphrase } from "../input.js";
import { addKey, withNewKeyOptions } from "../new-key.js";
import type { NewKeyOptions } from "../options/key-options.js";

interface Options extends NewKeyOptions {
  readonly passphraseFile?: string;
}

const HELP = `
An encrypted key's passphrase comes from --passphrase-file or from ${PASSPHRASE_VARIABLE},
so that it shows in no list of processes. The copy is not encrypted.

Examples:
  sealpost import key mail.private --domain example.com --selector mail
  sealpost import key dkim.pfx --domain example.com --selector s1 --passphrase-file pass.txt`;

export function defineImportKey(command: Command): void {
  withNewKeyOptions(command)
    .summary("Convert a private key, and store it with the others")
    .description(
      "Copy a private key to KEYS/DOMAIN/SELECTOR.pem, and print its DNS record. It may be PEM, DER, base64, .pfx or .NET XML.",
    )
    .argument("<file>", "the key, or - for standard input")
    .option("--passphrase-file <file>", "a file that holds the key's passphrase")
    .addHelpText("after", HELP)
    .action(async (file: string, options: Options) => {
      const key = await readKey(file, readPassphrase(options.passphraseFile));
      await addKey(options, (folder) => storeDomainKey(key, { ...options, folder }));
    });
}

async function readKey(file: string, passphrase: string | undefined): Promise<KeyObject> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of readInput(file)) {
    chunks.push(chunk);
    size += chunk.length;
    if (size > LARGEST_KEY_FILE) break;
  }
  return parsePrivateKey(Buffer.concat(chunks), {
    source: file === "-" ? "Standard input" : file,
    passphrase,
    howToUnlock: `Give it with --passphrase-file, or in ${PASSPHRASE_VARIABLE}.`,
  });
}
