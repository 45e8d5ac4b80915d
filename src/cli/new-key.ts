// The options and the last step that `keygen` and `import key` share.
import type { Command } from "commander";
import { formatRecords } from "../dns/record-formats.js";
import type { StoredKey } from "../keys/generate.js";
import { describeKey, judgeStrength } from "../keys/strength.js";
import { printJson } from "./json.js";
import {
  DEFAULT_KEYS_FOLDER,
  domainOption,
  keysOption,
  selectorOption,
  withRecordOptions,
  type NewKeyOptions,
} from "./options/key-options.js";
import { note, print } from "./output.js";
import { optionalSettingsFrom } from "./settings-option.js";

export function withNewKeyOptions(command: Command): Command {
  command
    .addOption(domainOption("the domain that it signs for").makeOptionMandatory())
    .addOption(selectorOption("the key's name in DNS, such as s1").makeOptionMandatory())
    .addOption(keysOption());
  return withRecordOptions(command, "print the key's file and record as JSON");
}

/** Stores a key in the key folder, then prints its DNS record and the next steps. */
export async function addKey(
  options: NewKeyOptions,
  store: (folder: string) => Promise<StoredKey>,
): Promise<void> {
  const settings = options.keys ? undefined : await optionalSettingsFrom(options, "keys");
  const stored = await store(options.keys || (settings?.keys ?? DEFAULT_KEYS_FOLDER));
  const { domain, selector, key, file, record } = stored;
  const algorithm = describeKey(key);
  const strength = judgeStrength(key.publicKey, { source: file });
  if (strength.kind !== "sound") note(`Warning: ${strength.message}`);
  if (options.json) return printJson({ domain, selector, algorithm, file, record });

  note(`Wrote ${file} (${algorithm}). Its DNS record:\n`);
  print(formatRecords([record], options.format, options));
  const where = options.keys
    ? ["--keys", options.keys]
    : options.config
      ? ["--config", options.config]
      : [];
  const check = [
    "sealpost dns --check --domain",
    domain,
    "--selector",
    selector,
    ...where.map(shellQuoted),
  ];
  note(`\nPublish it, and confirm with: ${check.join(" ")}`);
  note(`Then list ${selector} under domains.${domain}.selectors in your settings.`);
  if (algorithm === "ed25519") note("Large receivers ignore Ed25519, so list an RSA key too.");
}

function shellQuoted(word: string): string {
  return /^[\w./\\:-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}
