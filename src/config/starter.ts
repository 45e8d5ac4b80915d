// The settings files that `init` writes: short, commented, and meant to be edited.
import { createHash } from "node:crypto";

export interface Choices {
  readonly domains: readonly string[];
  readonly selector: string;
  readonly canonicalization: string;
  readonly upstream: string;
  readonly user?: string;
  readonly hostname: string;
  readonly listen: readonly string[];
  readonly networks: readonly string[];
  /** `keys`, `queue` and `tls` are written as given: absolute, or relative to the settings file. */
  readonly keys: string;
  readonly queue: string;
  readonly tls?: { readonly cert: string; readonly key: string };
}

export const PASSWORD_VARIABLE = "SEALPOST_UPSTREAM_PASSWORD";

/** Writes a string as YAML, in quotes if it could be read as anything but that string. */
function scalar(value: string): string {
  const plain = /^[\w./][\w./@+:-]*$/.test(value) && !/^null$|:$/.test(value);
  return plain ? value : JSON.stringify(value);
}

export function starterSettings(choices: Choices): string {
  const { selector, canonicalization, user, tls } = choices;
  const lines = [
    "# Sealpost's settings. After a change, run `sealpost config check`, then `sealpost reload`.",
    "# Paths are relative to this file. docs/settings.md describes every setting.",
    "",
    "# The name that this relay gives when it talks to other mail servers.",
    `hostname: ${scalar(choices.hostname)}`,
    "",
    "# Where the relay accepts mail. Only this machine can reach 127.0.0.1. To accept mail from",
    "# other machines, use 0.0.0.0 here and add their IP addresses under access.",
    "listen:",
    ...choices.listen.map((address) => `  - address: ${scalar(address)}`),
    ...(tls ? ["tls:", `  cert: ${scalar(tls.cert)}`, `  key: ${scalar(tls.key)}`] : []),
    "",
    "# Who may send, with no password. Their mail is signed as yours, so list only your own hosts.",
    "access:",
    `  networks: [${choices.networks.map(scalar).join(", ")}]`,
    "",
    "# The folder of private signing keys. Keep it secret, and back it up.",
    `keys: ${scalar(choices.keys)}`,
    "",
    "# The domains whose mail is signed. A selector is the name of a key, in that folder and in DNS.",
    "# Set canonicalization to relaxed/relaxed if mail passes through Exchange, Microsoft 365 or a",
    "# gateway after this relay: it survives their small changes to spacing.",
    "domains:",
    ...choices.domains.flatMap((domain) => [
      `  ${scalar(domain)}:`,
      `    selectors: [${scalar(selector)}]`,
      `    canonicalization: ${canonicalization}`,
    ]),
    "",
    "# What to do with mail from any other domain: pass sends it on unsigned, and reject refuses it.",
    "unknownDomain: pass",
    "",
    "# The server that takes the signed mail. With direct, it goes to each recipient's own server.",
    "upstream:",
    `  url: ${scalar(choices.upstream)}`,
    ...(user ? [`  user: ${scalar(user)}`, `  password: \${${PASSWORD_VARIABLE}}`] : []),
    "",
    "# Where accepted mail is kept until it has been delivered.",
    "queue:",
    `  url: ${scalar(`sqlite:${choices.queue}`)}`,
  ];
  return `${lines.join("\n")}\n`;
}

/** `upstream` and `queue` refer to environment variables, since their values may hold passwords. */
export interface ContainerChoices {
  readonly domains: readonly string[];
  readonly selector: string;
  readonly hostname: string;
  readonly user: string;
  readonly upstream: Readonly<Record<string, string | undefined>>;
  readonly keys: string;
  readonly data: string;
  readonly queue: string;
  readonly certificate: string;
}

/** The hash has a file of its own, so that the password can change after the settings are edited. */
export const PASSWORD_HASH_FILE = "password.hash";

export function containerSettings(choices: ContainerChoices): string {
  const upstream = Object.entries(choices.upstream).flatMap(([name, value]) =>
    value === undefined ? [] : `  ${name}: ${scalar(value)}`,
  );
  const lines = [
    "# Sealpost writes this file from the environment at each start, until you edit it.",
    "# From then on it is yours. docs/settings.md leads to every setting.",
    "",
    `hostname: ${scalar(choices.hostname)}`,
    "",
    "listen:",
    "  # For containers on the same network. The password travels in the clear: never publish it.",
    "  - { address: 0.0.0.0:2525, tls: none, authWithoutTls: true }",
    "  # The port to publish.",
    "  - { address: 0.0.0.0:2587, tls: required }",
    "tls:",
    `  cert: ${scalar(choices.certificate)}`,
    "",
    "access:",
    "  # Leave this empty. Through a published port, a stranger can seem to come from the",
    "  # bridge or from loopback, so trusting an address would make an open relay.",
    "  networks: []",
    "  users:",
    `    ${scalar(choices.user)}:`,
    `      password: file:${PASSWORD_HASH_FILE}`,
    "",
    `keys: ${scalar(choices.keys)}`,
    "domains:",
    ...choices.domains.map((it) => `  ${scalar(it)}: { selectors: [${scalar(choices.selector)}] }`),
    "",
    "# What to do with mail from any other domain: pass sends it on unsigned, and reject refuses it.",
    "unknownDomain: reject",
    "",
    "upstream:",
    ...upstream,
    "",
    `data: ${scalar(choices.data)}`,
    "queue:",
    `  url: ${scalar(choices.queue)}`,
  ];
  return withChecksum(`${lines.join("\n")}\n`);
}

function withChecksum(text: string): string {
  return `# Checksum ${createHash("sha256").update(text).digest("hex").slice(0, 16)}\n${text}`;
}

/** Whether a settings file is still as `containerSettings` wrote it, in any version of Sealpost. */
export function isUnedited(text: string): boolean {
  return text === withChecksum(text.slice(text.indexOf("\n") + 1));
}
