import { existsSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { Option, type Command } from "commander";
import { writePrivateFile } from "../../base/private-file.js";
import { Problem } from "../../base/problem.js";
import { accessSchema } from "../../config/access.js";
import { listenSchema } from "../../config/listen.js";
import { PASSWORD_VARIABLE, starterSettings, type Choices } from "../../config/starter.js";
import { domainName, selectorName } from "../../config/values.js";
import { formatRecords, type TxtRecord } from "../../dns/record-formats.js";
import { createDomainKey, recordOf } from "../../keys/generate.js";
import { keyPath, readPrivateKey } from "../../keys/key-file.js";
import { selfSignedCertificate } from "../../net/tls/certificates.js";
import { printJson } from "../json.js";
import { repeatable } from "../options/arguments.js";
import { note, print } from "../output.js";
import { commandLine, configOption, settingsFile, type ConfigOptions } from "../settings-option.js";
import { FIRST_LISTENER, machineName, places } from "../setup/first-settings.js";
import { initFromEnvironment } from "../setup/from-environment.js";
import { askEssentials, checked, type Essentials } from "../setup/questions.js";

interface InitOptions extends ConfigOptions, Partial<Essentials> {
  readonly selector: string;
  readonly hostname?: string;
  readonly listen?: readonly string[];
  readonly network?: readonly string[];
  readonly keys?: string;
  readonly data?: string;
  readonly selfSigned?: boolean;
  readonly fromEnv?: boolean;
  readonly json?: boolean;
}

const METHODS = [
  "simple",
  "relaxed",
  "simple/simple",
  "relaxed/relaxed",
  "relaxed/simple",
  "simple/relaxed",
];

const SET_BY_ENVIRONMENT = [
  "domain",
  "upstream",
  "user",
  "selector",
  "canonicalization",
  "hostname",
  "listen",
  "network",
  "selfSigned",
];

export function define(command: Command): void {
  command
    .description(
      "Writes a settings file and a key for each domain, and prints the DNS records to publish. It asks for the domain and the upstream unless both are given. It overwrites nothing, and uses a key that is already there.",
    )
    .option(
      "--domain <domain>",
      "the domain of your From addresses; repeat it for more",
      repeatable,
    )
    .option("--upstream <url>", "smtp://HOST:PORT, smtps://HOST:PORT, or direct")
    .option("--user <name>", `log in to the upstream, with the password in $${PASSWORD_VARIABLE}`)
    .option("--selector <selector>", "the key's name in DNS", "s1")
    .addOption(
      new Option(
        "--canonicalization <method>",
        "relaxed survives a later hop that refolds headers, such as Exchange (default: simple)",
      ).choices(METHODS),
    )
    .option("--hostname <name>", "the relay's name (default: this machine's)")
    .option("--listen <address>", `where to listen (default: ${FIRST_LISTENER})`, repeatable)
    .option(
      "--network <range>",
      "who may send, besides this machine; repeat it for more",
      repeatable,
    )
    .option("--self-signed", "make a certificate for the hostname, to offer STARTTLS")
    .option("--keys <dir>", "the folder for keys (default: keys)")
    .option("--data <dir>", "the folder for the queue (default: data)")
    .addOption(
      new Option(
        "--from-env",
        "for each start of a container: follow $SEALPOST_DOMAINS, $SEALPOST_UPSTREAM and $SEALPOST_PASSWORD, rewriting the file unless it has been edited (see docs/deployment.md)",
      ).conflicts(SET_BY_ENVIRONMENT),
    )
    .addOption(configOption())
    .option("--json", "print the file's name and the records as JSON")
    .addHelpText(
      "after",
      "\nExample:\n  sealpost init --domain example.com --upstream smtp://smtp.example.net:587 --user relay",
    )
    .action(init);
}

async function init(options: InitOptions): Promise<void> {
  const file = settingsFile(options);
  if (options.fromEnv) return initContainer(file, options);
  if (existsSync(file)) {
    throw new Problem(
      `${file} already exists, and is left as it is. Edit it, or name another with --config.`,
    );
  }
  const folder = dirname(resolve(file));
  const choices = choose(options, await askEssentials(options), folder);

  // The settings come last, so that a run which fails can simply be repeated.
  const records: TxtRecord[] = [];
  for (const domain of choices.domains) {
    records.push(await recordFor(resolve(folder, choices.keys), domain, choices.selector));
  }
  if (choices.tls && !existsSync(join(folder, choices.tls.cert))) {
    const { cert, key } = await selfSignedCertificate(choices.hostname);
    await writePrivateFile(join(folder, choices.tls.key), key, { replace: true });
    await writePrivateFile(join(folder, choices.tls.cert), cert);
  }
  await writePrivateFile(file, starterSettings(choices));

  if (options.json) return printJson({ settings: file, records });
  note(
    `Wrote ${file}.\n\n1. Publish ${records.length > 1 ? "these records" : "this record"} in DNS:\n`,
  );
  print(formatRecords(records, "table"));
  note(nextSteps(choices, options));
}

async function initContainer(file: string, options: InitOptions): Promise<void> {
  const folders = places(options, dirname(resolve(file)));
  const { records, notes } = await initFromEnvironment(file, folders, process.env);
  for (const line of notes) note(line);
  if (options.json) printJson({ settings: file, records });
  else if (records.length > 0) print(formatRecords(records, "table"));
}

function choose(options: InitOptions, essentials: Essentials, folder: string): Choices {
  const { keys, data } = places(options, folder);
  const method = essentials.canonicalization ?? "simple";
  const listen = options.listen ?? [options.network ? "0.0.0.0:2525" : FIRST_LISTENER];
  const networks = ["127.0.0.0/8", "::1", ...(options.network ?? [])];
  checked("--listen", listenSchema, listen);
  checked("--network", accessSchema, { networks });
  return {
    ...essentials,
    domains: essentials.domain,
    selector: checked("--selector", selectorName, options.selector),
    canonicalization: method.includes("/") ? method : `${method}/${method}`,
    hostname: checked("--hostname", domainName, options.hostname ?? machineName(essentials.domain)),
    listen,
    networks,
    keys,
    queue: `${data}/queue.db`,
    tls: options.selfSigned ? { cert: "tls/cert.pem", key: "tls/key.pem" } : undefined,
  };
}

async function recordFor(folder: string, domain: string, selector: string): Promise<TxtRecord> {
  const file = keyPath(folder, domain, selector);
  if (existsSync(file)) return recordOf({ domain, selector, key: await readPrivateKey(file) });
  return (await createDomainKey({ folder, domain, selector })).record;
}

function nextSteps({ user, listen }: Choices, options: ConfigOptions): string {
  return [
    "",
    `2. See that it is there:  ${commandLine("dns --check", options)}`,
    `3. Start the relay:       ${commandLine("serve", options)}`,
    ...(user ? [`   It reads the password of ${user} from ${PASSWORD_VARIABLE}.`] : []),
    `4. Give your mail server or application ${listen.join(" or ")} as its smart host.`,
  ].join("\n");
}
