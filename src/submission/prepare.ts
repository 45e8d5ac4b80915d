// The one way in, up to the commit: authorise, normalise, guard, sign.
import { setImmediate } from "node:timers/promises";
import type { Clock } from "../base/clock.js";
import { causeOf } from "../base/problem.js";
import type { Policy } from "../directory/policy.js";
import { bodyHashKind } from "../dkim/sign.js";
import { parseAddresses } from "../message/address.js";
import { memoryBody } from "../message/body.js";
import { domainOf } from "../message/domain.js";
import type { Dsn } from "../message/dsn.js";
import { decodeWords } from "../message/encoded-words.js";
import { repairHeader } from "../message/header-repair.js";
import { headerValue } from "../message/header.js";
import { DEFAULT_LIMITS, type MessageLimits } from "../message/limits.js";
import type { Repairs } from "../message/repair.js";
import { withRequiredFields } from "../message/required-fields.js";
import type { Routing } from "../message/routing.js";
import { authorise, type Authorised } from "../signing/addresses/authorise.js";
import { asSigned, bearsAuthorsSignature } from "../signing/foreign-mail.js";
import type { Personalise } from "../signing/personalisation.js";
import {
  planAfterFailure,
  planSigning,
  type SigningPlan,
  type Unsigned,
} from "../signing/signatures.js";
import { normalise } from "../signing/spool/normalise.js";
import { receiveHeader, type Received } from "../signing/spool/receive-header.js";
import type { Spools } from "../signing/spool/spool.js";
import type { NewMessage } from "../store/queue/records.js";
import { needsFeedback, planCopies, type Copy } from "./copies.js";
import { screen, type Screened, type GuardVerdict } from "./screening.js";
import { signCopy, type CopyContext, type Source } from "./sign-copy.js";
import type { Submission } from "./submission.js";

export interface Preparation {
  readonly policy: Policy;
  readonly spools: Spools;
  readonly routing: Routing;
  readonly clock: Clock;
  /** Asked only where the stream has opted in to feedback, or the mail came with a token. */
  readonly personalise?: Personalise;
}

const COPIES_AT_ONCE = 16;

/** Signed, and ready for one commit. */
export interface Prepared {
  readonly messages: readonly NewMessage[];
  readonly unsigned?: Unsigned;
  readonly repairs: readonly string[];
  /** Absent where no guard looked at it. */
  readonly guard?: GuardVerdict;
  /** Frees the body, once the commit is over. */
  dispose(): void;
}

/** A message whose header has been read and authorised, and whose body is yet to come. */
interface Admitted {
  readonly mail: Authorised;
  readonly source: Source;
  readonly body: AsyncIterable<Buffer>;
  readonly limits: MessageLimits;
  readonly repairs: readonly string[];
  /** For foreign mail that bears its author's signature, the header before any repair. */
  readonly foreign?: Received["asReceived"];
}

export async function prepare(
  { submitter, envelope, content }: Submission,
  preparation: Preparation,
): Promise<Prepared> {
  const { limits } = preparation.policy.settings;
  const { header, rest, repairs, asReceived } = await receiveHeader(content, limits);
  const mail = authorise(header, envelope, submitter, preparation.policy);
  const isForeign = bearsAuthorsSignature(asReceived.header, mail, preparation.policy);
  const foreign = isForeign ? asReceived : undefined;
  return complete(
    { mail, source: { submitter }, body: rest, limits, repairs, foreign },
    preparation,
  );
}

/** Our own reports skip access, limits, streams, the guard and `unknownDomain`. */
export async function prepareReport(
  { reportOn, envelope, content }: Dsn,
  preparation: Preparation,
): Promise<Prepared> {
  const limits = { ...DEFAULT_LIMITS, messageSize: Number.POSITIVE_INFINITY };
  const { header, rest, repairs } = await receiveHeader(memoryBody(content).read(), limits);
  const policy = { ...preparation.policy, guard: undefined };
  const from = parseAddresses(headerValue(header, "from") ?? "")[0]?.address ?? "";
  const mail = { header, envelope, from, domain: policy.keyring.domainFor(domainOf(from) ?? "") };
  return complete(
    { mail, source: { reportOn }, body: rest, limits, repairs },
    { ...preparation, policy },
  );
}

async function complete(
  admitted: Admitted,
  { policy, spools, routing, clock, personalise }: Preparation,
): Promise<Prepared> {
  const { mail, source, limits, foreign } = admitted;
  const { settings, guard } = policy;
  // Before the body is read: a bad key is refused early, and the body is hashed as it passes.
  const plan = planSigning(mail, policy);
  const options = {
    spools,
    limits,
    hashes: plan.signers.map(bodyHashKind),
    eightBit: settings.eightBit,
  };
  const headerRepairs: Repairs = new Set();
  const header = withRequiredFields(repairHeader(mail.header, headerRepairs), {
    now: clock.now(),
    domain: mail.domain ?? settings.hostname,
  });
  const received = await normalise(header, admitted.body, {
    ...options,
    keepUnrepaired: foreign !== undefined,
  });
  let screened: Screened | undefined;
  const dispose = (): void => {
    received.dispose();
    received.unrepaired?.dispose();
    screened?.draft.dispose();
  };
  try {
    screened = guard && (await screen(guard, received, mail.stream, options));
    const draft = screened?.draft ?? received;
    // A redacted message is no longer the one that its author signed.
    const untouched = foreign && draft === received ? asSigned(foreign, mail, draft) : undefined;
    const { stream, envelope } = mail;
    const personal = needsFeedback(stream, draft.header)
      ? await personalise?.({ stream, envelope, header: draft.header, settings })
      : undefined;
    const [report, hold, now] = ["reportOn" in source, screened?.hold, clock.now()];
    const weSign = plan.signers.length > 0;
    const copies = planCopies(
      { mail, draft, untouched, weSign, personal, report, hold, now },
      routing,
    );
    // Read from the repaired header, where raw 8-bit text has been given its character set.
    const subject = screened?.subject ?? decodeWords(headerValue(draft.header, "subject") ?? "");
    const sealing = { mail, source, subject, settings, now };
    const repairs =
      untouched && copies.every((copy) => copy.draft === untouched)
        ? untouched.repairs
        : [...new Set([...admitted.repairs, ...headerRepairs, ...draft.repairs])];
    const { messages, unsigned } = await signCopies(copies, plan, sealing);
    return { messages, unsigned, repairs, guard: screened && verdictOf(screened), dispose };
  } catch (error) {
    dispose();
    throw error;
  }
}

async function signCopies(
  copies: readonly Copy[],
  { signers, unsigned }: SigningPlan,
  sealing: CopyContext,
): Promise<Pick<Prepared, "messages" | "unsigned">> {
  try {
    const messages: NewMessage[] = [];
    // A few at a time, so that other mail is not kept waiting behind a thousand copies.
    for (let at = 0; at < copies.length; at += COPIES_AT_ONCE) {
      if (at > 0) await setImmediate();
      const some = copies.slice(at, at + COPIES_AT_ONCE);
      messages.push(...(await Promise.all(some.map((copy) => signCopy(copy, signers, sealing)))));
    }
    return { messages, unsigned };
  } catch (error) {
    const { mail, settings } = sealing;
    if (mail.domain === undefined || unsigned) throw error;
    return signCopies(copies, planAfterFailure(mail.domain, causeOf(error), settings), sealing);
  }
}

function verdictOf({ outcome, findings, unreadable }: Screened): GuardVerdict {
  return { outcome, findings, unreadable };
}
