// Signs an internal client's message by the same steps as the relay, and gives the result as changes
// to the MTA's copy. Mail that gets no signature gets no repair, no guard and no From check either.
import { signsForAny } from "../../directory/directory.js";
import type { Signer } from "../../dkim/sign.js";
import { canonicalDomain, domainOf } from "../../message/domain.js";
import type { Envelope } from "../../message/envelope.js";
import { fieldValue, type Header } from "../../message/header.js";
import { enforce, type MessageLimits } from "../../message/limits.js";
import type { Repairs } from "../../message/repair.js";
import { Refusal } from "../../message/smtp-reply.js";
import type { Change, MilterMessage } from "../../milter/contract.js";
import { authorise, type Authorised } from "../../signing/addresses/authorise.js";
import { domainsMentioned } from "../../signing/addresses/authors.js";
import { complete } from "../../signing/addresses/bare-names.js";
import { draftFor } from "../../signing/draft-for.js";
import { verdictOf } from "../../signing/screening.js";
import { signDraft } from "../../signing/sign-draft.js";
import { planSigning, signAsPlanned } from "../../signing/signatures.js";
import { repairReceived } from "../../signing/spool/receive-header.js";
import { submitterOf } from "./clients.js";
import { headerChanges, prepended } from "./header-changes.js";
import { UNCHANGED, type FilterContext, type Outcome } from "./outcome.js";
import type { ReadHeader } from "./read-header.js";
import { forgedResults } from "./results.js";
import { inSendmailForm, isSendmail } from "./sendmail-form.js";

/** Throws a `Refusal` or `OverLimit` if the message must not leave. */
export async function signMessage(
  message: MilterMessage,
  { fields, size, excess }: ReadHeader,
  context: FilterContext,
): Promise<Outcome> {
  if (excess) throw excess;
  const { snapshot, settings, spools, clock } = context;
  const { limits } = snapshot.settings;
  const forged = forgedResults(fields, message, settings);
  const genuine = forged.size === 0 ? fields : fields.filter((field) => !forged.has(field));
  const repairs: Repairs = new Set();
  const header = repairReceived(genuine, repairs);
  const envelope = envelopeOf(message, snapshot.settings.hostname);

  const mail = await authoriseIfOurs(header, envelope, message, context);
  if (!mail) return { decision: UNCHANGED, unsigned: { reason: "unknown-domain" } };
  const [from, stream] = [mail.from, mail.stream?.name];
  const { unsigned } = planSigning(mail);
  if (unsigned) return { decision: UNCHANGED, from, stream, unsigned };

  const rest = withinLimit(message.readBody(), size, limits);
  const asReceived = { header: genuine, repairs: [] };
  const received = { header, rest, repairs: [...repairs], asReceived };
  const options = { snapshot, spools, limits, now: clock.now(), repairSignedBinary: true };
  const ready = await draftFor(received, mail, options);
  const { plan, screened, dispose } = ready;
  try {
    const chosen = ready.untouched ?? ready.draft;
    const respells = isSendmail(message);
    const draft = respells ? { ...chosen, header: inSendmailForm(chosen.header) } : chosen;
    const keepsSpacing = message.exactHeader && !respells;
    const { signed, unsigned: failure } = await signAsPlanned(plan, mail, (signers) =>
      signDraft(draft, keepsSpacing ? signers : signers.map(withRelaxedHeader), {
        now: clock.now(),
        alone: context.isAlone(),
      }),
    );
    const guard = screened && verdictOf(screened);
    const facts = { from, stream, guard, unsigned: failure, dispose };
    // If the key fails only now, the guard has already spoken, and what it asked for still holds.
    if (failure && screened?.outcome !== "redacted" && !screened?.hold) {
      return { decision: UNCHANGED, ...facts };
    }
    const edits = signed.edits(fields);
    const changes: Change[] = [
      ...envelopeChanges(envelope, mail.envelope, message),
      ...headerChanges(fields, draft.header, edits),
      ...prepended(signed.fields),
    ];
    if (edits.body) changes.push({ kind: "replaceBody", body: edits.body });
    if (screened?.hold) changes.push({ kind: "quarantine", reason: screened.hold });
    return {
      decision: { kind: "accept", changes },
      signers: failure ? undefined : plan.signers,
      repairs: draft.repairs,
      forged: forged.size,
      ...facts,
    };
  } catch (error) {
    dispose();
    throw error;
  }
}

/** Resolves to undefined if the From check refuses mail that we would never have signed. */
async function authoriseIfOurs(
  header: Header,
  envelope: Envelope,
  message: MilterMessage,
  { snapshot, clock }: FilterContext,
): Promise<Authorised | undefined> {
  try {
    const submitter = await submitterOf(message, snapshot);
    return await authorise(header, envelope, submitter, snapshot, clock.now());
  } catch (error) {
    if (!(error instanceof Refusal) || error.reply.code < 500) throw error;
    const named = domainsInFrom(header);
    // If From names no domain, the envelope sender would have become the author.
    const domains = named.length > 0 ? named : [domainOf(envelope.sender)];
    if (await signsForAny(snapshot.directory, domains)) throw error;
    return undefined;
  }
}

/** The domain of ours that From names, if any. It is only for the log, so it never rejects. */
export async function claimedDomain(
  header: Header,
  { snapshot }: FilterContext,
): Promise<string | undefined> {
  const [name] = domainsInFrom(header);
  const domain = name && (await snapshot.directory.domain(name).catch(() => undefined));
  return domain ? name : undefined;
}

function domainsInFrom(header: Header): (string | undefined)[] {
  const authors = header.filter(({ name }) => name === "from").map(fieldValue);
  return authors.flatMap(domainsMentioned).map(canonicalDomain);
}

/** The MTA completes bare names itself. They get its name here only so that they are not refused. */
function envelopeOf(message: MilterMessage, hostname: string): Envelope {
  const home = message.macro("j") ?? hostname;
  const recipients = message.recipients.map((address) => ({ address: complete(address, home) }));
  return { sender: complete(message.sender, home), recipients };
}

/** The changes that a stream's `rewrite` or `forwarding` made to the envelope. */
function envelopeChanges(before: Envelope, after: Envelope, message: MilterMessage): Change[] {
  const changes: Change[] = [];
  if (after.sender !== before.sender) changes.push({ kind: "changeSender", address: after.sender });
  if (after.recipients === before.recipients) return changes;
  const old = before.recipients.map(({ address }) => address);
  const [had, wanted] = [new Set(old), new Set(after.recipients.map(({ address }) => address))];
  for (const [at, address] of message.recipients.entries()) {
    if (!wanted.has(old[at] ?? address)) changes.push({ kind: "deleteRecipient", address });
  }
  for (const address of wanted) {
    if (!had.has(address)) changes.push({ kind: "addRecipient", address });
  }
  return changes;
}

async function* withinLimit(
  body: AsyncIterable<Buffer>,
  headerSize: number,
  limits: MessageLimits,
): AsyncGenerator<Buffer> {
  let size = headerSize;
  for await (const chunk of body) {
    enforce("messageSize", (size += chunk.length), limits);
    yield chunk;
  }
}

/** `simple` signs every space, so it cannot be used if the MTA hides some or changes them. */
function withRelaxedHeader(signer: Signer): Signer {
  return { ...signer, canonicalization: { header: "relaxed", body: signer.canonicalization.body } };
}
