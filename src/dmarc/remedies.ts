// Says why one of our sources fails, or passes by SPF alone, and what to do about it.
import type { PeriodRow } from "../store/dmarc/records.js";
import type { Identifier, Sender } from "./identify.js";
import { KNOWN_SERVICES } from "./services.js";

export interface Diagnosis {
  /** Each is a whole sentence. */
  readonly cause: string;
  readonly remedy: string;
}

/** For a shared service that fails some mail although it signs other mail as the domain. */
export function alsoSigns({ cause, remedy }: Diagnosis, name: string): Diagnosis {
  const otherwise = `If that is done, this clears within a week. Failures that go on may be forwarded mail, or come from another customer of ${name}. Once you are sure of that, mark ${name} as not yours.`;
  return { cause, remedy: `${remedy} ${otherwise}` };
}

/** Explains the commonest of the source's latest faulty rows. */
export function diagnose(
  { name, kind }: Sender,
  faulty: readonly PeriodRow[],
  domain: string,
  identifier: Identifier,
): Diagnosis {
  const [commonest] = faulty.toSorted(
    (a, b) => b.recent.messages - a.recent.messages || b.messages - a.messages,
  );
  const facts = commonest?.facts;
  if (!facts) {
    return {
      cause: "These senders are too many and too small to be told apart.",
      remedy: "Mark them as not yours, unless you know of mail that is missing from the list.",
    };
  }
  const from = facts.from || domain;
  const own = facts.signatures.find((it) => identifier.isOwn(it.domain));
  const foreign = facts.signatures.find((it) => it.result === "pass");
  const alone = facts.spf ? " It passes by SPF alone, which fails when mail is forwarded." : "";

  if (own?.result === "pass") {
    return {
      cause: `${name} signs as ${own.domain}, which receivers do not accept for ${from}.${alone}`,
      remedy: `Have it sign as ${from}, or remove adkim=s from the DMARC record.`,
    };
  }
  if (own) {
    const key = own.selector ? `the record at ${own.selector}._domainkey.${own.domain}` : "its key";
    return {
      cause: `${name} signs as ${own.domain}, but the signature does not verify.${alone}`,
      remedy:
        kind === "relay"
          ? "Run `sealpost dns --check` to test the key's record, and `sealpost check` to see whether a later server changes the mail."
          : `Check that ${key} is published as ${name} gives it, and that no server changes the mail after it is signed.`,
    };
  }
  if (kind === "relay") {
    return {
      cause: `Mail from ${from} leaves this relay's address without a signature.${alone}`,
      remedy: `Check that \`domains\` covers ${from} and is not pending, and that no other server sends from the same address.`,
    };
  }
  const where = KNOWN_SERVICES.find((service) => service.name === name)?.where;
  const turnOn = `Turn on DKIM for ${from} there`;
  const otherwise = kind === "service" ? "" : ", or have it send through this relay";
  return {
    cause: foreign
      ? `${name} signs as its own domain, ${foreign.domain}.${alone}`
      : `${name} does not sign its mail.${alone}`,
    remedy: `${turnOn}${where ? `, ${where}` : otherwise}.`,
  };
}
