// Converts the signing options, which are global in OpenDKIM and set for each domain in Sealpost.
import { signingOverrides } from "../config/domains.js";
import { namesToSign } from "../dkim/header-policy.js";
import { matchesWildcard } from "../message/wildcard.js";
import type { Conf, Entry } from "./conf.js";
import { readDataSet } from "./data-set.js";
import { problemAt, type Findings } from "./finding.js";
import { plainPatterns } from "./refile-pattern.js";

/** The options in the form in which they are written to the settings file. */
export interface SigningOptions {
  readonly canonicalization: string;
  readonly headers?: readonly string[];
  readonly oversign?: readonly string[];
  readonly expires?: string;
  readonly hash?: "sha1";
  readonly onSignError?: "pass";
}

/** What OpenDKIM signs unless told otherwise, after RFC 6376 §5.4.1. */
const USUALLY_SIGNED = `from reply-to subject date to cc resent-date resent-from resent-sender
  resent-to resent-cc in-reply-to references list-id list-help list-unsubscribe list-subscribe
  list-post list-owner list-archive`.split(/\s+/);

const USUALLY_OMITTED =
  "return-path received comments keywords bcc resent-bcc dkim-signature".split(" ");

export function readSigningOptions(conf: Conf, findings: Findings): SigningOptions {
  const oversign = conf.get("OversignHeaders");
  const onError = conf.get("On-SignatureError") ?? conf.get("On-Default");
  return {
    canonicalization: canonicalizationOf(conf.get("Canonicalization")),
    headers: signedHeaders(conf, findings),
    oversign: oversign && signable(namesIn(conf, oversign, [], findings), oversign, findings),
    expires: lifetimeOf(conf.get("SignatureTTL")),
    hash: hashOf(conf.get("SignatureAlgorithm")),
    onSignError: /^a/i.test(onError?.value ?? "") ? "pass" : undefined,
  };
}

function canonicalizationOf(setting: Entry | undefined): string {
  if (!setting) return "simple/simple";
  // In OpenDKIM, as in c=, a single word leaves the body simple. In our settings it sets both.
  const pair = setting.value.includes("/") ? setting.value : `${setting.value}/simple`;
  const { data } = signingOverrides.canonicalization.safeParse(pair);
  if (data) return `${data.header}/${data.body}`;
  throw problemAt(
    setting,
    "Canonicalization must be simple, relaxed or a pair, such as relaxed/simple.",
  );
}

function lifetimeOf(setting: Entry | undefined): string | undefined {
  if (!setting) return undefined;
  if (!/^\d{1,10}$/.test(setting.value)) {
    throw problemAt(setting, "SignatureTTL must be a number of seconds, such as 604800.");
  }
  const seconds = Number(setting.value);
  if (seconds === 0) return undefined;
  return seconds % 86_400 === 0 ? `${seconds / 86_400}d` : `${seconds}s`;
}

/** Reads only the hash from the algorithm setting. Each key decides between RSA and Ed25519. */
function hashOf(setting: Entry | undefined): "sha1" | undefined {
  if (!setting || /^(rsa|ed25519)-sha256$/i.test(setting.value)) return undefined;
  if (/^rsa-sha1$/i.test(setting.value)) return "sha1";
  throw problemAt(setting, "SignatureAlgorithm must be rsa-sha256, ed25519-sha256 or rsa-sha1.");
}

/** Reads a list of field names. A list with a `*` edits the default one, by `+name` and `-name`. */
function namesIn(
  conf: Conf,
  setting: Entry,
  usual: readonly string[],
  findings: Findings,
): string[] {
  const { entries, wildcards } = readDataSet(conf, setting, findings);
  const names = entries.flatMap((entry) =>
    wildcards ? plainPatterns(entry, findings) : entry.name.toLowerCase(),
  );
  if (!names.includes("*")) return names;
  const added = names.filter((name) => name !== "*" && !name.startsWith("-"));
  const all = new Set([...usual, ...added.map((name) => name.replace(/^\+/, ""))]);
  return [...all].filter((name) => !names.includes(`-${name}`));
}

function signedHeaders(conf: Conf, findings: Findings): string[] | undefined {
  const sign = conf.get("SignHeaders");
  const omit = conf.get("OmitHeaders");
  const listed = sign
    ? signable(namesIn(conf, sign, USUALLY_SIGNED, findings), sign, findings)
    : undefined;
  if (!omit) return listed;

  const omitted = namesIn(conf, omit, USUALLY_OMITTED, findings);
  const headers = (listed ?? USUALLY_SIGNED).filter(
    (name) => name === "from" || !omitted.some((pattern) => matchesWildcard(pattern, name)),
  );
  for (const name of omitted.filter((it) => it !== "from" && wouldSign(it, headers))) {
    findings.differs(
      omit,
      `Sealpost signs ${name}: a pattern under headers covers it, or receivers ignore it unless it is signed. Check that no later server changes it.`,
    );
  }
  return headers;
}

function signable(names: readonly string[], setting: Entry, findings: Findings): string[] {
  return names.filter((name) => {
    const valid = signingOverrides.headers.safeParse(name).success && !/\*./.test(name);
    if (valid && wouldSign(name, [name])) return true;
    const cause = valid
      ? "later servers add or remove it. You need not do anything"
      : "it is not one name, with a * at its end at most. List the names under headers";
    findings.differs(setting, `Sealpost does not sign ${name}, since ${cause}.`);
    return false;
  });
}

function wouldSign(name: string, headers: readonly string[]): boolean {
  const field = { name, raw: Buffer.alloc(0) };
  return namesToSign([field], { headers, oversign: [] }).includes(name);
}
