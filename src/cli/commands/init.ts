import { existsSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { Option, type Command } from "commander";
import { writePrivateFile } from "../../base/private-file.js";
import { Problem } from "../../base/problem.js";
import { accessSchema } from "../../config/access.js";
import { listenSchema } from "../../config/listen.js";
import { PASSWORD_VARIABLE, starterSettings, type Choices } from "../../config/starter.js";
import { domainName, selectorName } from "../../config/values.js";
import { dkimKey } from "../../dkim/key.js";
import { formatRecords, type TxtRecord } from "../../dns/record-formats.js";
import { createDomainKey, recordOf } from "../../keys/generate.js";
import { keyPath, readPrivateKey } from "../../keys/key-file.js";
import { selfSignedCertificate } from "../../net/tls/certificates.js";
import { printJson } from "../json.js";
import { repeatable } from "../options/arguments.js";
import { note, print } from "../output.js";
import { commandLine, configOption, settingsFile, type ConfigOptions } from "../settings-option.js";
import { FIRST_LISTENER, machineName, folderPaths } from "../setup/first-settings.js";
import { initFromEnvironment } from "../setup/from-environment.js";
import { askQuestions, checked, type Answers } from "../setup/questions.js";
import { accessFor, connectionSteps, SENDERS, type Senders } from "../setup/senders.js";

interface InitOptions extends ConfigOptions, Partial<Answers> {
  readonly selector: string;
  readonly hostname?: string;
  readonly listen?: readonly string[];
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
  "senders",
  "network",
  "selfSigned",
];

export function define(command: Command): void {
  command
    .description(
      "Sets up a new relay: writes a settings file, makes a signing key for each domain, and prints the DNS records to publish. It asks a few questions, unless both --domain and --upstream are given. It overwrites nothing, and reuses a key that is already there.",
    )
    .option(
      "--domain <domain>",
      "the domain that you send from (the part after the @); repeat it for more",
      repeatable,
    )
    .option(
      "--upstream <url>",
      "the server that takes the signed mail: smtp://HOST:PORT or smtps://HOST:PORT. Or direct, to deliver to each recipient's server",
    )
    .option(
      "--user <name>",
      `the user name for that server, with the password in $${PASSWORD_VARIABLE}`,
    )
    .option("--selector <selector>", "the key's name in DNS", "s1")
    .addOption(
      new Option(
        "--canonicalization <method>",
        "the signature type. Choose relaxed if mail passes through Exchange, Microsoft 365 or a gateway after this relay (default: simple)",
      ).choices(METHODS),
    )
    .option("--hostname <name>", "the relay's name (default: this machine's)")
    .addOption(
      new Option(
        "--senders <who>",
        "who will send mail to the relay (default: this-machine, or other-hosts with --network). Exchange is taken to be on this machine unless --network says where it is",
      ).choices(SENDERS),
    )
    .option(
      "--listen <address>",
      `the address and port on which to accept mail (default: ${FIRST_LISTENER}; 0.0.0.0 with --network, and port 2527 for Exchange)`,
      repeatable,
    )
    .option(
      "--network <range>",
      "the IP address or range of other hosts that may send; repeat it for more",
      repeatable,
    )
    .option(
      "--self-signed",
      "make a self-signed certificate, so that senders can encrypt (STARTTLS)",
    )
    .option("--keys <dir>", "the folder for keys (default: keys)")
    .option("--data <dir>", "the folder for the queue (default: data)")
    .addOption(
      new Option(
        "--from-env",
        "for a container: write the settings from $SEALPOST_DOMAINS, $SEALPOST_UPSTREAM and $SEALPOST_PASSWORD. Run it at each start; a file that you have edited is kept (see docs/deployment.md)",
      ).conflicts(SET_BY_ENVIRONMENT),
    )
    .addOption(configOption())
    .option("--json", "print the file's name and the records as JSON")
    .addHelpText(
      "after",
      "\nExamples:\n  sealpost init --domain example.com --upstream smtp://smtp.example.net:587 --user relay\n  sealpost init --domain example.com --upstream direct --senders exchange --network 10.0.4.11",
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
  const answers = await askQuestions(options);
  const senders = answers.senders ?? (options.network ? "other-hosts" : "this-machine");
  const choices = choose(options, answers, senders, folder);

  // The settings file is written last, so that a run which fails can simply be repeated.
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
  note(nextSteps(senders, choices, options));
}

async function initContainer(file: string, options: InitOptions): Promise<void> {
  const folders = folderPaths(options, dirname(resolve(file)));
  const { records, notes } = await initFromEnvironment(file, folders, process.env);
  for (const line of notes) note(line);
  if (options.json) printJson({ settings: file, records });
  else if (records.length > 0) print(formatRecords(records, "table"));
}

function choose(options: InitOptions, answers: Answers, senders: Senders, folder: string): Choices {
  const { keys, data } = folderPaths(options, folder);
  const method = answers.canonicalization ?? "simple";
  checked("--listen", listenSchema, options.listen);
  checked("--network", accessSchema, { networks: options.network });
  return {
    ...answers,
    domains: answers.domain,
    selector: checked("--selector", selectorName, options.selector),
    canonicalization: method.includes("/") ? method : `${method}/${method}`,
    hostname: checked("--hostname", domainName, options.hostname ?? machineName(answers.domain)),
    ...accessFor(senders, answers.network ?? [], options.listen),
    keys,
    queue: `${data}/queue.db`,
    tls: options.selfSigned ? { cert: "tls/cert.pem", key: "tls/key.pem" } : undefined,
  };
}

async function recordFor(folder: string, domain: string, selector: string): Promise<TxtRecord> {
  const file = keyPath(folder, domain, selector);
  if (existsSync(file)) {
    return recordOf({ domain, selector, key: dkimKey(await readPrivateKey(file)) });
  }
  return (await createDomainKey({ folder, domain, selector })).record;
}

function nextSteps(senders: Senders, choices: Choices, options: ConfigOptions): string {
  const { user } = choices;
  return [
    "",
    `2. Check that DNS has it:  ${commandLine("dns --check", options)}`,
    `3. Start the relay:        ${commandLine("serve", options)}`,
    ...(user
      ? [`   First put the password of ${user} in the environment variable ${PASSWORD_VARIABLE}.`]
      : []),
    ...connectionSteps(senders, choices),
  ].join("\n");
}
