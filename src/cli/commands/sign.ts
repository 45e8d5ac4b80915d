import { tmpdir } from "node:os";
import type { Command } from "commander";
import { causeOf, errorCode, Problem } from "../../base/problem.js";
import { parseCanonicalization } from "../../dkim/canonicalization.js";
import { isListable } from "../../dkim/header-policy.js";
import { dkimKey } from "../../dkim/key.js";
import { isIdentityOf, type Signer } from "../../dkim/sign.js";
import { readPrivateKey } from "../../keys/key-file.js";
import { judgeStrength } from "../../keys/strength.js";
import { parseAddresses } from "../../message/address.js";
import { canonicalDomain, domainOf, isWithin } from "../../message/domain.js";
import { type Header, headerValue } from "../../message/header.js";
import type { Repair } from "../../message/repair.js";
import { signMessage } from "../../signing/sign-message.js";
import { PASSPHRASE_VARIABLE, readInput, readPassphrase, refusingMissaved } from "../input.js";
import { durationArgument, parsedBy } from "../options/arguments.js";
import { note, written } from "../output.js";

interface Options {
  readonly domain: string;
  readonly selector: string;
  readonly key: string;
  readonly passphraseFile?: string;
  readonly canonicalization?: Signer["canonicalization"];
  readonly hash?: Signer["hash"];
  readonly headers?: string[];
  readonly oversign?: string[];
  readonly expires?: number;
  readonly identity?: string;
  readonly allowWeak?: true;
  readonly keep8bit?: true;
  readonly verbose?: true;
}

const HELP = `
The message is first repaired as the relay would repair it, so that no later hop has a
reason to change it, and is written with CRLF line ends. The passphrase of an encrypted
key may also be given in ${PASSPHRASE_VARIABLE}.

Example:
  sealpost sign --domain example.com --selector s1 --key keys/example.com/s1.pem \\
    message.eml > signed.eml`;

export function define(command: Command): void {
  const domain = parsedBy("a domain name, such as example.com", canonicalDomain);
  const selector = parsedBy("letters, digits and hyphens, such as s1", canonicalDomain);
  const pair = parsedBy(
    "simple or relaxed, or a pair such as relaxed/simple",
    parseCanonicalization,
  );
  const time = durationArgument("12h or 7d");
  const hash = parsedBy("sha256 or sha1", (name) => ["sha256", "sha1"].find((it) => it === name));
  const names = parsedBy("field names with commas between, such as from,to,subject", parseNames);
  command
    .description("Repair a message, sign it with DKIM, and write it to standard output.")
    .argument("[message]", "the message's file (default: standard input)")
    .requiredOption("--domain <domain>", "the signing domain, d=", domain)
    .requiredOption("--selector <selector>", "the name of the key's DNS record, s=", selector)
    .requiredOption("--key <file>", "the private key, RSA or Ed25519")
    .option("--passphrase-file <file>", "holds the passphrase of an encrypted key")
    .option("--canonicalization <header/body>", "simple or relaxed (default: simple/simple)", pair)
    .option("--headers <names>", "the fields to sign, in place of the default list", names)
    .option("--oversign <names>", "the fields that nobody may add, in place of the default", names)
    .option(
      "--expires <time>",
      "how long the signature lasts, such as 7d (default: for ever)",
      time,
    )
    .option("--identity <address>", "on whose behalf it is signed, i=")
    .option("--hash <name>", "sha256, or sha1 with --allow-weak (default: sha256)", hash)
    .option("--allow-weak", "sign with SHA-1 or a key under 1024 bits, which receivers refuse")
    .option("--keep-8bit", "leave 8-bit text as it is; a hop that converts it breaks the signature")
    .option("--verbose", "say what was repaired")
    .addHelpText("after", HELP)
    .action(sign);
}

async function sign(file: string | undefined, options: Options): Promise<void> {
  const signed = signMessage(refusingMissaved(readInput(file)), await signerFrom(options), {
    eightBit: options.keep8bit ? "keep" : "convert",
    onSigned: (header, repairs) => remark(header, repairs, options),
  });
  try {
    for await (const chunk of signed) if (!(await written(chunk))) break;
  } catch (error) {
    if (error instanceof Problem || errorCode(error) === undefined) throw error;
    const advice = "Set TMPDIR to a folder that has room for it.";
    throw new Problem(`Cannot hold the message in ${tmpdir()}: ${causeOf(error)}. ${advice}`);
  }
}

async function signerFrom(options: Options): Promise<Signer> {
  const {
    domain,
    selector,
    hash,
    headers,
    oversign,
    identity,
    allowWeak,
    expires: expiresIn,
  } = options;
  if (identity !== undefined && !isIdentityOf(identity, domain)) {
    throw new Problem(`--identity must be an address at or under ${domain}, or @${domain}.`);
  }
  const passphrase = readPassphrase(options.passphraseFile);
  const key = await readPrivateKey(options.key, { passphrase });
  const strength = judgeStrength(key, {
    source: options.key,
    hash,
    allowWeak,
    optIn: "--allow-weak",
  });
  if (strength.kind === "refused") throw new Problem(strength.message);
  if (strength.kind === "warning") note(`Warning: ${strength.message}`);
  const canonicalization = options.canonicalization ?? { header: "simple", body: "simple" };
  const policy = { headers, oversign };
  return {
    domain,
    selector,
    key: dkimKey(key),
    hash,
    canonicalization,
    policy,
    expiresIn,
    identity,
  };
}

function parseNames(text: string): string[] | undefined {
  const names = text.split(/[\s,:]+/).filter((name) => name !== "");
  return names.every(isListable) ? names : undefined;
}

function remark(header: Header, repairs: readonly Repair[], { domain, verbose }: Options): void {
  if (verbose) note(repairs.length > 0 ? `Repaired: ${repairs.join(", ")}` : "Nothing to repair.");
  const [author] = parseAddresses(headerValue(header, "from") ?? "");
  const from = domainOf(author?.address ?? "");
  if (from !== undefined && (isWithin(from, domain) || isWithin(domain, from))) return;
  note(`Warning: From is not at ${domain}, so DMARC may not count this signature.`);
}
