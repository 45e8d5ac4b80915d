// opendkim/ imports an OpenDKIM installation, and this file runs its stages. conf.ts reads the old
// files. signer.ts models which signatures OpenDKIM gives each sender. plan.ts makes a `Plan` of
// domains and streams that sign the same way, and compare.ts checks it against the model. The
// result is a `Migration`, which write.ts stores.
//
// Nothing in the old configuration is dropped in silence: each difference becomes a `Finding` that
// names its file and line. OpenDKIM's own files are only read.
import { Problem } from "../base/problem.js";
import { reportDifferences } from "./compare.js";
import { readConf, type PathMap } from "./conf.js";
import { Findings, where, type Finding } from "./finding.js";
import { readNetworks } from "./internal-hosts.js";
import { readKeys, type ImportedKey } from "./keys.js";
import { readMilterOptions, type MilterOptions } from "./milter-options.js";
import { reviewOtherSettings } from "./other-settings.js";
import { plannedFor, planSigning, type Plan } from "./plan.js";
import { readSigner } from "./signer.js";
import { readSigningOptions, type SigningOptions } from "./signing-options.js";

export interface Migration {
  readonly plan: Plan;
  readonly options: SigningOptions;
  readonly keys: readonly ImportedKey[];
  /** The clients that may relay. Empty if only a milter is wanted. */
  readonly networks: readonly string[];
  readonly milter?: MilterOptions;
  readonly findings: readonly Finding[];
  /** The names of the settings that have no bearing on signing. */
  readonly ignored: readonly string[];
}

export interface Hints {
  readonly maps?: readonly PathMap[];
  /** Canonical domains that a wildcard signs for, and that no file names. */
  readonly domains?: readonly string[];
  /** Asks for a milter, alone or beside the relay. */
  readonly milter?: { readonly withRelay?: boolean; readonly trialAddress?: string };
}

const MOST_FINDINGS_IN_ERROR = 20;

/** Works out the settings and keys that replace an installation. It writes nothing. */
export async function readMigration(
  file: string,
  { maps = [], domains = [], milter: wanted }: Hints = {},
): Promise<Migration> {
  const findings = new Findings();
  const conf = readConf(file, maps, findings);
  const signer = readSigner(conf, findings);
  const plan = planSigning(signer, domains);
  reportDifferences(signer, plan, findings);
  if (plan.domains.size === 0) {
    const shown = findings.list().slice(0, MOST_FINDINGS_IN_ERROR);
    const causes = shown.map((finding) => `${where(finding)}: ${finding.message}`);
    throw new Problem(
      [`${file} gives no domain that Sealpost can sign for.`, ...causes].join("\n  "),
    );
  }
  const unsigned = domains.find(
    (domain) => plannedFor(plan, { local: "*", host: domain }).length === 0,
  );
  if (unsigned) {
    throw new Problem(
      `OpenDKIM does not sign as ${unsigned}, so it has no key to import. Leave out that --domain, and make its key with \`sealpost keygen\`.`,
    );
  }
  const options = readSigningOptions(conf, findings);
  const networks = !wanted || wanted.withRelay ? readNetworks(conf, findings) : [];
  const milter = wanted && readMilterOptions(conf, findings, wanted.trialAddress);
  const ignored = reviewOtherSettings(conf, findings, milter);
  const keys = await readKeys(conf, plan, options.hash, findings);
  return { plan, options, keys, networks, milter, ignored, findings: findings.list() };
}
