// explain/ works out what a message would get, by running the relay's or the milter's own steps and
// throwing the result away. So the answer cannot drift from what they do.
import { causeOf } from "../../base/problem.js";
import { parseTagList } from "../../dkim/tag-list.js";
import { parseAddresses } from "../../message/address.js";
import type { Envelope } from "../../message/envelope.js";
import { fieldValue, type Header } from "../../message/header.js";
import { OverLimit } from "../../message/limits.js";
import { formatReply, Refusal } from "../../message/smtp-reply.js";
import { isSignature } from "../../signing/earlier-signatures.js";
import { GuardRefusal, type GuardVerdict } from "../../signing/screening.js";
import type { Unsigned } from "../../signing/signatures.js";
import { refusalFor } from "../refusals.js";

/** A message, and the client that is supposed to send it. */
export interface Question {
  readonly message: Buffer;
  /** The client's IP address. */
  readonly client: string;
  readonly user?: string;
  readonly listener?: string;
  /** The MTA's macros, for the milter. */
  readonly macros?: ReadonlyMap<string, string>;
  /** By default, the envelope is taken from the header, as `sendmail -t` takes it. */
  readonly sender?: string;
  readonly recipients?: readonly string[];
}

export interface ExplainedSignature {
  readonly domain: string;
  readonly selector: string;
  readonly algorithm: string;
  readonly canonicalization: string;
  readonly headers: readonly string[];
}

export interface ExplainedRecipient {
  readonly address: string;
  /** The rest is absent for the milter, whose MTA routes the mail. */
  readonly destination?: string;
  readonly state?: string;
  readonly reason?: string;
}

/** Recipients that get the same bytes. */
export interface ExplainedCopy {
  readonly signatures: readonly ExplainedSignature[];
  readonly recipients: readonly ExplainedRecipient[];
}

export interface Explanation {
  /** `verified` and `passed` are for mail that the milter would not sign. */
  readonly outcome: "accepted" | "held" | "refused" | "verified" | "passed";
  readonly refusal?: { readonly reason: string; readonly reply: string; readonly cause?: string };
  /** Why it would be held, verified or passed. */
  readonly reason?: string;
  readonly from?: string;
  /** The envelope sender, after any rewrite. */
  readonly sender?: string;
  readonly stream?: string;
  readonly repairs: readonly string[];
  readonly guard?: GuardVerdict;
  readonly unsigned?: Unsigned;
  readonly copies: readonly ExplainedCopy[];
}

/** Any other error is a fault of this command, such as a full disk, and not the relay's answer. */
export function explainRefusal(error: unknown): Explanation {
  if (!(error instanceof Refusal || error instanceof OverLimit)) throw error;
  const { reason, reply, cause } = refusalFor(error);
  return {
    outcome: "refused",
    refusal: { reason, reply: formatReply(reply), cause: cause ? causeOf(cause) : undefined },
    repairs: [],
    guard: error instanceof GuardRefusal ? error.verdict : undefined,
    copies: [],
  };
}

export function envelopeFor(question: Question, header: Header): Envelope {
  const addressesIn = (...names: string[]): string[] =>
    header
      .filter(({ name }) => names.includes(name))
      .flatMap((field) => parseAddresses(fieldValue(field)).map(({ address }) => address));
  const recipients = new Set(question.recipients ?? addressesIn("to", "cc", "bcc"));
  return {
    sender: question.sender ?? addressesIn("from")[0] ?? "",
    recipients: [...recipients].map((address) => ({ address })),
  };
}

/** Describes the DKIM-Signature fields among these, from their own tags. */
export function signaturesIn(fields: Header): ExplainedSignature[] {
  return fields.filter(isSignature).map((field) => {
    const { tags } = parseTagList(fieldValue(field));
    const tag = (name: string): string => tags.get(name)?.replace(/\s/g, "") ?? "";
    return {
      domain: tag("d"),
      selector: tag("s"),
      algorithm: tag("a"),
      canonicalization: tag("c"),
      headers: [...new Set(tag("h").toLowerCase().split(":"))],
    };
  });
}
