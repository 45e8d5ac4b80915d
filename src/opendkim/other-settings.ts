// Reviews the OpenDKIM settings that are not imported. Some affect signatures, and others do not.
import type { Conf, Entry } from "./conf.js";
import type { Findings } from "./finding.js";
import type { MilterOptions } from "./milter-options.js";

const words = (text: string): string[] => text.toLowerCase().trim().split(/\s+/);

const CARRIED = words(`
  BaseDirectory Canonicalization ChangeRootDirectory Domain InternalHosts KeyFile KeyTable
  MultipleSignatures OmitHeaders On-Default On-SignatureError OversignHeaders Selector
  SignatureAlgorithm SignatureTTL SignHeaders SigningTable SubDomains`);

const CARRIED_TO_MILTER = words(`
  AuthservID MacroList Mode MTA On-BadSignature On-DNSError On-InternalError On-KeyNotFound
  On-NoSignature On-Security PeerList`);

/** The settings that change what OpenDKIM makes of incoming mail, and that our milter lacks. */
const AFFECT_VERIFYING = words(`
  AuthservIDWithJobID ClockDrift KeepAuthResults MaximumHeaders MaximumSignaturesToVerify Minimum
  MinimumKeyBits MustBeSigned Nameservers Quarantine RedirectFailuresTo RemoveARAll RemoveARFrom
  RequiredHeaders SendReports TrustSignaturesFrom UnprotectedKey`);

const isOff = (value: string): boolean => /^(no?|f|false|0)$/i.test(value);

/** Settings that concern only verifying or running a milter. A `*` matches a family of names. */
const BESIDE_THE_POINT = new RegExp(
  `^(${words(`
    AddAllSignatureResults ADSP* AllowSHA1Only AlwaysAddARHeader AuthservID* AutoRestart* Background
    Bogus* CaptureUnknownErrors ClockDrift DiagnosticDirectory DisableADSP DisableCryptoInit DNS*
    DomainKeysCompat EnableCoredumps ExternalIgnoreList FixCRLF IgnoreMalformedMail Keep* LDAP*
    LocalADSP Log* MaximumHeaders MaximumSignaturesToVerify MilterDebug Minimum* Mode MTACommand
    MustBeSigned Nameservers NoHeaderB On-* PidFile Quarantine QueryCache RedirectFailuresTo
    RemoveAR* Report* Reputation* RequiredHeaders RequireSafeKeys Resolver* Send*Reports SMTPURI
    Socket SoftStart SoftwareHeader Statistics* Strict* Syslog* TemporaryDirectory Test* Trust* UMask
    Unprotected* UserID VBR-Purge* VBR-Trusted* WeakSyntaxChecks X-Header`)
    .join("|")
    .replaceAll("*", String.raw`[\w-]*`)})$`,
);

const DIFFERENCES: readonly (readonly [names: string, consequence: string])[] = [
  [
    "BodyLengthDB MaximumSignedBytes",
    "Sealpost signs the whole body, since l= lets anyone add to it. Add any footer before Sealpost signs.",
  ],
  [
    "DontSignMailTo ExemptDomains PeerList",
    "Sealpost signs all the mail of a listed domain. Keep what must stay unsigned away from Sealpost, or remove its domain.",
  ],
  [
    "MacroList MTA POPDBFile",
    "Sealpost signs for every client that may relay. List those under access.",
  ],
  [
    "SenderHeaders SenderMacro DefaultSender",
    "The From field alone chooses the domain. For mail whose From is not one of your domains, set forwarding.",
  ],
  [
    "SetupPolicyScript ScreenPolicyScript FinalPolicyScript",
    "Sealpost runs no Lua. Read the script, and write any choice of key that it makes as a stream.",
  ],
  [
    "SelectCanonicalizationHeader",
    "Write a stream that matches the header and sets canonicalization.",
  ],
  ["IdentityHeader IdentityHeaderRemove", "Set identity for the domain."],
  [
    "RemoveOldSignatures",
    "Sealpost keeps the signatures that a message has. Remove them before it signs.",
  ],
  [
    "ReplaceRules ReplaceHeaders",
    "Sealpost signs fields as they leave it. Do any masquerading before it signs.",
  ],
  ["ResignAll ResignMailTo", "To sign mail that is passed on, set forwarding."],
  [
    "Diagnostics RequestReports ATPSDomains ATPSHashAlgorithm VBR-Certifiers VBR-Type",
    "Sealpost writes no z=, r= or atps= tag and no VBR-Info. Signatures verify without them.",
  ],
];

const CONSEQUENCES = new Map(
  DIFFERENCES.flatMap(([names, consequence]) => words(names).map((name) => [name, consequence])),
);

/** Reports what bears on signing, and gives the names of the settings that do not. */
export function reviewOtherSettings(
  conf: Conf,
  findings: Findings,
  milter?: MilterOptions,
): string[] {
  const ignored: string[] = [];
  for (const setting of conf.settings) {
    const name = setting.name.toLowerCase();
    if (CARRIED.includes(name) || (milter && isCarriedTo(milter, name))) continue;
    const verifies = milter?.mode.includes("verify") && AFFECT_VERIFYING.includes(name);
    const difference =
      verifies && !isOff(setting.value)
        ? `${setting.name} is not carried over, so incoming mail may be judged differently. docs/milter.md says how Sealpost verifies.`
        : differenceBy(setting);
    if (difference) findings.differs(setting, difference);
    else ignored.push(setting.name);
  }
  return ignored;
}

function isCarriedTo({ address, trial }: MilterOptions, name: string): boolean {
  if (name === "socket") return !trial;
  if (name === "umask" || name === "userid") return !trial && address.startsWith("unix:");
  return CARRIED_TO_MILTER.includes(name);
}

function differenceBy({ name, value }: Entry): string | undefined {
  const lower = name.toLowerCase();
  if (lower === "mode" && !/s/i.test(value)) {
    return "With this Mode OpenDKIM signed nothing, and Sealpost will sign. Check that the DNS records are published.";
  }
  if (BESIDE_THE_POINT.test(lower)) return undefined;
  if (lower === "senderheaders" && /^(csl:)?from$/i.test(value)) return undefined;
  const consequence = CONSEQUENCES.get(lower);
  if (consequence === undefined) {
    // Show the name only if it looks like a setting: a stray line may be part of a key or password.
    const subject = /^[a-z-]{1,40}$/.test(lower) ? name : "This line";
    return `${subject} is not a setting that the import knows, and is left out. Check its spelling, and whether it affects signing.`;
  }
  return isOff(value) ? undefined : `${name} is not carried over. ${consequence}`;
}
