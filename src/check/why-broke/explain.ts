// Verifies a message and says why each failed signature failed. It reads no file and no network:
// keys come from `lookup`.
import { MessageReader } from "../../dkim/message-reader.js";
import { examineMessage } from "../../dkim/verify.js";
import type { Evidence, Examination, Verdict, VerifyOptions } from "../../dkim/verify.js";
import { Budget } from "./budget.js";
import type { Message } from "./compare-bodies.js";
import { diagnose, signaturesOf, unexplained } from "./diagnose.js";
import { SEND_SMALLER, type Finding } from "./finding.js";
import { findingFor, keyMismatch, madeByKey } from "./key-findings.js";

interface ExplainOptions extends VerifyOptions {
  /** The message as it was sent, signed or not yet signed. */
  readonly original?: Buffer;
}

/** A signature's result with its main finding. If it passes, `cause` is null and there is none. */
export type SignatureReport = Verdict & (Explained | { readonly cause: null });

export interface Explained extends Finding {
  /** Any other findings. The report's `relaxedSurvives` covers these as well as the main one. */
  readonly further: readonly Finding[];
}

export interface Report {
  readonly signatures: readonly SignatureReport[];
  /** Signatures that the original has and the received message lacks. */
  readonly removedSignatures: readonly { readonly domain: string; readonly selector: string }[];
}

/** A larger message is still verified, as a stream, but is not searched for what changed. */
export const EXPLAIN_LIMIT = 64 * 1024 * 1024;
/** The bytes that may be hashed in the search, shared among a message's failed signatures. */
const SEARCH_LIMIT = 512 * 1024 * 1024;
const FURTHER_LIMIT = 10;

export async function explainMessage(
  source: AsyncIterable<Buffer> | Iterable<Buffer>,
  options: ExplainOptions,
): Promise<Report> {
  const kept: Buffer[] = [];
  let size = 0;
  async function* keeping(): AsyncGenerator<Buffer> {
    for await (const chunk of source) {
      size += chunk.length;
      if (size <= EXPLAIN_LIMIT) kept.push(chunk);
      else kept.length = 0;
      yield chunk;
    }
  }
  const examinations = await examineMessage(keeping(), options);

  const all = examinations.flatMap(({ evidence }) => evidence ?? []);
  const failed = examinations.filter(({ verdict }) => verdict.result === "fail").length;
  const received = failed > 0 && size <= EXPLAIN_LIMIT ? messageOf(kept) : undefined;
  const sent = options.original && messageOf([options.original]);
  const findingsOn = ({ verdict, evidence }: Examination): Finding[] | Promise<Finding[]> => {
    if (!evidence) return [findingFor(verdict) ?? []].flat();
    if (verdict.result === "pass") return [];
    if (!received) return [tooLarge(evidence)];
    return diagnose({ evidence, all, received, sent, budget: new Budget(SEARCH_LIMIT / failed) });
  };

  const signatures = [];
  for (const examination of examinations) {
    signatures.push(reportOn(examination.verdict, await findingsOn(examination)));
  }
  return { signatures, removedSignatures: sent ? removed(sent, signatures) : [] };
}

function messageOf(chunks: readonly Buffer[]): Message {
  const reader = new MessageReader();
  const body = Buffer.concat(chunks.map((chunk) => reader.push(chunk)));
  return { header: reader.end(), body };
}

function tooLarge(evidence: Evidence): Finding {
  if (madeByKey(evidence) === false) return keyMismatch(evidence, true);
  return unexplained(evidence, evidence.bodyIntact ? "header" : "body", SEND_SMALLER);
}

function reportOn(verdict: Verdict, findings: readonly Finding[]): SignatureReport {
  const [main, ...further] = findings;
  if (!main) return { ...verdict, cause: null };
  const answers = findings.map((finding) => finding.relaxedSurvives);
  const relaxedSurvives = answers.includes(false) ? false : answers.includes(null) ? null : true;
  return { ...verdict, ...main, relaxedSurvives, further: further.slice(0, FURTHER_LIMIT) };
}

function removed(sent: Message, arrived: readonly Verdict[]): Report["removedSignatures"] {
  return signaturesOf(sent.header)
    .map(({ domain, selector }) => ({ domain, selector }))
    .filter((one) => !arrived.some((v) => v.domain === one.domain && v.selector === one.selector));
}
