// Every message enters the queue by this path, the relay's own DSNs included. signing/ reads,
// authorises, repairs and screens it. It is then divided into copies, and each copy is signed.
import type { Clock } from "../base/clock.js";
import { srsSchemes } from "../config/forwarding.js";
import { parseAddresses } from "../message/address.js";
import { memoryBody } from "../message/body.js";
import { domainOf } from "../message/domain.js";
import type { Dsn } from "../message/dsn.js";
import { readdress, type Envelope } from "../message/envelope.js";
import { headerValue } from "../message/header.js";
import { ANY_SIZE } from "../message/limits.js";
import type { Routing } from "../message/routing.js";
import { takeTags } from "../message/tags.js";
import { authorise, type Authorised } from "../signing/addresses/authorise.js";
import { draftFor, type ReadyToSign } from "../signing/draft-for.js";
import type { GuardedSnapshot } from "../signing/guarded-snapshot.js";
import type { Personalise } from "../signing/personalisation.js";
import { verdictOf, type GuardVerdict } from "../signing/screening.js";
import { signAsPlanned, type Unsigned } from "../signing/signatures.js";
import { receiveHeader, type Received } from "../signing/spool/receive-header.js";
import type { Spools } from "../signing/spool/spool.js";
import type { NewMessage } from "../store/queue/records.js";
import { needsFeedback, planCopies } from "./copies.js";
import { subjectOf, signCopies, type Source } from "./sign-copy.js";
import type { Submission } from "./submission.js";

export interface PrepareContext {
  readonly snapshot: GuardedSnapshot;
  readonly spools: Spools;
  readonly routing: Routing;
  readonly clock: Clock;
  /** Called only for a tenant's mail, a return path, a stream with feedback, or mail with a token. */
  readonly personalise?: Personalise;
}

/** The signed copies of one message, ready to be stored in one commit. */
export interface Prepared {
  readonly messages: readonly NewMessage[];
  readonly unsigned?: Unsigned;
  /** Whether the domain that signed is one of those in the store. */
  readonly hasStoredDomain?: boolean;
  readonly repairs: readonly string[];
  /** Absent if no guard looked at the message. */
  readonly guard?: GuardVerdict;
  /** Frees the body. Call it once the commit is over. */
  dispose(): void;
}

export async function prepare(
  { submitter, envelope, content, isSrsReturn, tags: given, sendAt }: Submission,
  context: PrepareContext,
): Promise<Prepared> {
  const { snapshot, spools, clock } = context;
  const { limits } = snapshot.settings;
  const received = await receiveHeader(content, limits);
  if (isSrsReturn) return prepareReturn(received, { submitter, envelope }, context);
  const authorised = await authorise(received.header, envelope, submitter, snapshot, clock.now());
  const { header, tags } = takeTags(authorised.header, given);
  const mail = { ...authorised, header };
  const ready = await draftFor(received, mail, { snapshot, spools, limits, now: clock.now() });
  if (sendAt === undefined || sendAt <= clock.now()) {
    return copyAndSign(ready, mail, { submitter, tags }, context);
  }
  const { draft, untouched = draft, screened, dispose } = ready;
  try {
    const { unsignedMessage } = await import("./schedule.js");
    const source = { submitter, tags, sendAt };
    const messages = [await unsignedMessage(ready, mail, source, snapshot, clock.now())];
    return {
      messages,
      repairs: untouched.repairs,
      guard: screened && verdictOf(screened),
      dispose,
    };
  } catch (error) {
    dispose();
    throw error;
  }
}

/** A stranger wrote an SRS return, so it skips streams and the guard, and is never signed. */
async function prepareReturn(
  received: Received,
  { submitter, envelope }: Pick<Submission, "submitter" | "envelope">,
  context: PrepareContext,
): Promise<Prepared> {
  const { spools, clock } = context;
  const snapshot = { ...context.snapshot, guard: undefined };
  const { limits } = snapshot.settings;
  const { authoriseReturn } = await import("../signing/addresses/srs-return.js");
  const mail = await authoriseReturn(received.header, envelope, snapshot);
  const ready = await draftFor(received, mail, { snapshot, spools, limits, now: clock.now() });
  const plan = { signers: [], unsigned: { reason: "srs-return" } } as const;
  return copyAndSign({ ...ready, plan }, mail, { submitter }, context);
}

/** The relay's own DSNs skip access, the size limit, streams, the guard and `unknownDomain`. */
export async function prepareDsn(
  { reportOn, envelope, content }: Dsn,
  context: PrepareContext,
): Promise<Prepared> {
  const { spools, clock } = context;
  const snapshot = { ...context.snapshot, guard: undefined };
  const limits = ANY_SIZE;
  const received = await receiveHeader(memoryBody(content).read(), limits);
  const { header } = received;
  const from = parseAddresses(headerValue(header, "from") ?? "")[0]?.address ?? "";
  const domain = await snapshot.directory.domain(domainOf(from) ?? "");
  const mail = { header, envelope: await withoutSrs(envelope, context), from, domain };
  const ready = await draftFor(received, mail, { snapshot, spools, limits, now: clock.now() });
  return copyAndSign(ready, mail, { reportOn }, context);
}

/** Our own report on forwarded mail goes straight to the original sender, and not by way of our MX. */
async function withoutSrs(
  envelope: Envelope,
  { snapshot, clock }: PrepareContext,
): Promise<Envelope> {
  const schemes = srsSchemes(snapshot.settings);
  if (schemes.length === 0) return envelope;
  const { srsReverse } = await import("../message/srs.js");
  const recipients = envelope.recipients.map((recipient) => {
    const reversal = srsReverse(recipient.address, schemes, clock.now());
    return reversal?.kind === "valid" ? readdress(recipient, reversal.address) : recipient;
  });
  return { ...envelope, recipients };
}

export async function copyAndSign(
  ready: ReadyToSign,
  mail: Authorised,
  source: Source,
  { snapshot: { settings, directory }, routing, clock, personalise }: PrepareContext,
): Promise<Prepared> {
  const { plan, draft, untouched, screened, dispose } = ready;
  try {
    const { stream, envelope } = mail;
    const tenant = "submitter" in source ? source.submitter.tenant : undefined;
    // A sender other than From was chosen by the client or by a stream, to get the bounces itself.
    const returnPath = envelope.sender === mail.from ? mail.domain?.returnPath : undefined;
    const personal =
      tenant || returnPath || needsFeedback(stream, draft.header)
        ? await personalise?.({
            stream,
            tenant,
            returnPath,
            envelope,
            header: draft.header,
            settings,
          })
        : undefined;
    const suspended = tenant === undefined ? undefined : await directory.tenants?.whyHeld(tenant);
    const hold = screened?.hold ?? suspended;
    const now = clock.now();
    const report = "reportOn" in source;
    const weSign = plan.signers.length > 0;
    const scheduled = report ? undefined : source.scheduled;
    const firstId = scheduled?.isWhole ? scheduled.id : undefined;
    const copies = planCopies(
      { mail, draft, untouched, weSign, personal, report, hold, now, firstId },
      routing,
    );
    const subject = subjectOf(ready);
    const { signed: messages, unsigned } = await signAsPlanned(plan, mail, (signers) =>
      signCopies(copies, signers, { mail, source, subject, settings, now }),
    );
    const sent = untouched && copies.every((copy) => copy.draft === untouched) ? untouched : draft;
    const guard = screened && verdictOf(screened);
    return {
      messages,
      unsigned,
      repairs: sent.repairs,
      guard,
      dispose,
      hasStoredDomain: mail.domain?.isStored,
    };
  } catch (error) {
    dispose();
    throw error;
  }
}
