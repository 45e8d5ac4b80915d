// `init --from-env`, which a container runs before each `serve`. The settings file is rewritten
// from the environment until the operator edits it. No secret from the environment is written to
// disk in the clear.
import { existsSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { writePrivateFile } from "../../base/private-file.js";
import { causeOf, Problem } from "../../base/problem.js";
import { accessSchema } from "../../config/access.js";
import { loadSections } from "../../config/load.js";
import { queueLocation } from "../../config/queue.js";
import {
  containerSettings,
  isUnedited,
  PASSWORD_HASH_FILE,
  PASSWORD_VARIABLE,
  type ContainerChoices,
} from "../../config/starter.js";
import { readTextFile } from "../../config/text-file.js";
import { upstreamSchema } from "../../config/upstream.js";
import { domainName, secret, selectorName, type Origin } from "../../config/values.js";
import { checkPassword, hashPassword } from "../../directory/passwords.js";
import { keyRecordName } from "../../dkim/key-record.js";
import { dkimKey } from "../../dkim/key.js";
import type { TxtRecord } from "../../dns/record-formats.js";
import { writeUnlessPresent } from "../../keys/first-writer.js";
import { generateKey, recordOf } from "../../keys/generate.js";
import { keyPath, readPrivateKey } from "../../keys/key-file.js";
import { readRotationState } from "../../keys/rotation/state-copies.js";
import { selfSignedCertificate } from "../../net/tls/certificates.js";
import type { Folders } from "./first-settings.js";
import { checked, domainsIn } from "./questions.js";

type Environment = Origin["env"];

interface Result {
  readonly records: readonly TxtRecord[];
  readonly notes: readonly string[];
}

const SHORTEST_PASSWORD = 12;

const NEEDED = {
  SEALPOST_DOMAINS: "the domains of your From addresses, such as example.com,example.org",
  SEALPOST_UPSTREAM:
    "the server that takes the signed mail, such as smtp://smtp.example.net:587, or direct",
  SEALPOST_PASSWORD: "a password that you choose, for your applications to log in with",
};

const UPSTREAM_VARIABLES = {
  url: "SEALPOST_UPSTREAM",
  user: "SEALPOST_UPSTREAM_USER",
  password: PASSWORD_VARIABLE,
  tls: "SEALPOST_UPSTREAM_TLS",
};

export async function initFromEnvironment(
  file: string,
  folders: Folders,
  variables: Environment,
): Promise<Result> {
  // Compose passes a variable that is not set as an empty one.
  const env = Object.fromEntries(Object.entries(variables).filter(([, value]) => value));
  const present = existsSync(file) ? readSettings(file) : undefined;
  if (present !== undefined && !isUnedited(present)) return leaveEdited(file, present, env);

  // Check everything before writing anything, and write the settings file last, so that a run which
  // fails can be repeated.
  const choices = choose(env, folders);
  const folder = dirname(resolve(file));
  await keepPassword(folder, passwordIn(env));
  const { records, notes } = await keepKeys(resolve(folder, choices.keys), choices);
  await writeUnlessPresent(join(folder, choices.certificate), async () => {
    const { cert, key } = await selfSignedCertificate(choices.hostname);
    return `${cert}\n${key}`;
  });
  const text = containerSettings(choices);
  if (text !== present) await writePrivateFile(file, text, { replace: true });
  return {
    records,
    notes: [
      `${text === present ? "Kept" : "Wrote"} ${file}, which follows the environment until you edit it.`,
      `Applications log in as ${choices.user} with SEALPOST_PASSWORD, on port 2525, or with STARTTLS on 2587.`,
      ...notes,
      ...(records.length > 0 ? ["Publish in DNS, and then run `sealpost dns --check`:"] : []),
    ],
  };
}

function readSettings(file: string): string {
  try {
    return readTextFile(file);
  } catch (error) {
    throw new Problem(`Cannot read the settings file ${file}: ${causeOf(error)}.`);
  }
}

async function leaveEdited(file: string, text: string, env: Environment): Promise<Result> {
  if (env.SEALPOST_PASSWORD && text.includes(PASSWORD_HASH_FILE)) {
    await keepPassword(dirname(resolve(file)), passwordIn(env));
  }
  const { domains } = loadSections(file, ["domains"]);
  const absent = (env.SEALPOST_DOMAINS ? domainsOf(env) : []).filter((it) => !domains.has(it));
  const warn = (domain: string): string =>
    `Warning: SEALPOST_DOMAINS names ${domain}, and the file does not. Add it there, or delete the file to follow the environment again.`;
  return {
    records: [],
    notes: [
      `${file} has been edited, and is left as it is. \`sealpost dns\` prints its records.`,
      ...absent.map(warn),
    ],
  };
}

function choose(env: Environment, folders: Folders): ContainerChoices {
  const unset = Object.entries(NEEDED).filter(([name]) => !env[name]?.trim());
  if (unset.length > 0) {
    const lines = unset.map(([name, meaning]) => `  ${name}: ${meaning}`);
    throw new Problem(["The environment lacks:", ...lines].join("\n"));
  }
  const domains = domainsOf(env);
  const selector = checked("SEALPOST_SELECTOR", selectorName, env.SEALPOST_SELECTOR ?? "s1");
  for (const it of domains) checked("The key's name", domainName, keyRecordName(it, selector));
  // The machine's name is not used: in a container it is random, and differs between the relays
  // that share this file.
  const name = env.SEALPOST_HOSTNAME ?? `relay.${domains[0]}`;
  const hostname = checked("SEALPOST_HOSTNAME", domainName, name);
  const user = env.SEALPOST_USER?.trim() ?? "app";
  checked("SEALPOST_USER", accessSchema, { users: { [user]: { certificate: hostname } } });
  if (env.SEALPOST_QUEUE) checked("SEALPOST_QUEUE", queueLocation, env.SEALPOST_QUEUE);
  return {
    ...folders,
    domains,
    selector,
    hostname,
    user,
    upstream: upstreamOf(env),
    queue: reference("SEALPOST_QUEUE", env) ?? `sqlite:${folders.data}/queue.db`,
    certificate: `tls/${hostname}.pem`,
  };
}

function domainsOf({ SEALPOST_DOMAINS = "" }: Environment): string[] {
  return domainsIn([SEALPOST_DOMAINS.replace(/[\s,]+/g, " ")], "A domain in SEALPOST_DOMAINS");
}

function upstreamOf(env: Environment): ContainerChoices["upstream"] {
  const variables = Object.entries(UPSTREAM_VARIABLES);
  const given = Object.fromEntries(variables.map(([setting, name]) => [setting, env[name]]));
  const [issue] = upstreamSchema.safeParse(given).error?.issues ?? [];
  if (issue) {
    const [, name = "The upstream"] = variables.find(([it]) => it === issue.path.at(-1)) ?? [];
    const message = issue.message.replace(
      /^needs (user|password)(?: or oauth)?/,
      (_, setting: "user" | "password") => `needs ${UPSTREAM_VARIABLES[setting]}`,
    );
    throw new Problem(`${name} ${message}.`);
  }
  const references = variables.map(([setting, name]) => [setting, reference(name, env)] as const);
  return { ...Object.fromEntries(references), tls: given.tls };
}

/** Returns `${NAME}` or a `file:` path, so that the settings never hold the value itself. */
function reference(name: string, env: Environment): string | undefined {
  const value = env[name];
  return value === undefined || value.startsWith("file:") ? value : `\${${name}}`;
}

function passwordIn(env: Environment): string {
  const password = checked("SEALPOST_PASSWORD", secret, env.SEALPOST_PASSWORD);
  if (password.length >= SHORTEST_PASSWORD) return password;
  throw new Problem(
    `SEALPOST_PASSWORD must be at least ${SHORTEST_PASSWORD} characters, since whoever guesses it can sign as you. \`openssl rand -hex 16\` makes one.`,
  );
}

/**
 * Stores the password's hash. An unchanged one is not rewritten, so the folder may be read-only.
 */
async function keepPassword(folder: string, password: string): Promise<void> {
  const file = join(folder, PASSWORD_HASH_FILE);
  const stored = accessSchema.safeParse({ users: { app: { password: `file:${file}` } } });
  const hash = stored.data?.users.get("app")?.password;
  if (hash && (await checkPassword(password, hash))) return;
  await writePrivateFile(file, `${await hashPassword(password)}\n`, { replace: true });
}

async function keepKeys(folder: string, { domains, selector }: ContainerChoices): Promise<Result> {
  const records: TxtRecord[] = [];
  const notes: string[] = [];
  const newKey = async (): Promise<string | Buffer> =>
    (await generateKey()).export({ type: "pkcs8", format: "pem" });
  for (const domain of domains) {
    if (await hasRotated(folder, domain, selector)) {
      notes.push(`The keys of ${domain} have been rotated. \`sealpost dns\` prints their records.`);
      continue;
    }
    const file = keyPath(folder, domain, selector);
    if (await writeUnlessPresent(file, newKey)) {
      notes.push(`Made a new key for ${domain}. Its signatures fail until its record is in DNS.`);
    }
    records.push(recordOf({ domain, selector, key: dkimKey(await readPrivateKey(file)) }));
  }
  return { records, notes };
}

/**
 * Whether rotation manages this key. If so it may have been retired, and must not be made again.
 */
async function hasRotated(folder: string, domain: string, selector: string): Promise<boolean> {
  const copies = await readRotationState({ folder }, domain);
  return (
    copies?.rotationState?.keys.some((key) => key.selector === selector) ?? copies !== undefined
  );
}
