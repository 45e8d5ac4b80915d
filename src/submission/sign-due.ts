// Signs scheduled mail, which schedule.ts stored unsigned.
import { formatDate, makeField } from "../message/field.js";
import { parseHeader } from "../message/header.js";
import { ANY_SIZE } from "../message/limits.js";
import { Refusal } from "../message/smtp-reply.js";
import { refuseOthersDomains } from "../signing/addresses/ownership.js";
import { draftFor } from "../signing/draft-for.js";
import { isSignature } from "../signing/earlier-signatures.js";
import { repairReceived } from "../signing/spool/receive-header.js";
import type { Claim } from "../store/queue/records.js";
import { copyAndSign, type PrepareContext, type Prepared } from "./prepare.js";
import type { SigningTerms } from "./schedule.js";

/** Makes the signed copies of scheduled mail that is due. Rejects if it cannot be signed now. */
export async function prepareDue(claim: Claim, context: PrepareContext): Promise<Prepared> {
  const { message, body } = claim;
  const { spools, clock } = context;
  const snapshot = { ...context.snapshot, guard: undefined };
  const {
    submitter,
    domain: name,
    recipients,
  } = JSON.parse(claim.signingTerms ?? "") as SigningTerms;
  const { from, sender, ret, envid, tenant, tags, sendAt } = message;

  // The domain may have been deleted since, or have passed to another tenant.
  if (tenant !== undefined) {
    await refuseOthersDomains(tenant, { authors: [from], sender: "" }, snapshot.directory);
  }
  const domain = name === undefined ? undefined : await snapshot.directory.domain(name, tenant);
  if (name !== undefined && (!domain || domain.isUnverified)) {
    throw new Refusal("from-domain", 451, "4.3.5", `${name} is no longer a domain that signs here`);
  }

  const now = clock.now();
  const stored = parseHeader(claim.header);
  // Mail programs sort by Date, so it must be the time of sending. An author's signature covers it.
  const dated = stored.some(isSignature)
    ? stored
    : stored.map((field) => (field.name === "date" ? makeField("Date", formatDate(now)) : field));
  const header = repairReceived(dated, new Set());
  const to = claim.recipients.map(({ address, notify, orcpt }) => ({ address, notify, orcpt }));
  const stream = snapshot.settings.streams.find((it) => it.name === message.stream);
  const mail = { header, envelope: { sender, ret, envid, recipients: to }, from, stream, domain };
  const asReceived = { header: dated, repairs: [] };
  const received = { header, rest: body.read(), repairs: [], asReceived };
  const ready = await draftFor(received, mail, { snapshot, spools, limits: ANY_SIZE, now });

  // If some recipients were held or deleted, the unsigned message stays for them, and keeps its id.
  const isWhole = to.length === recipients;
  const scheduled = { id: message.id, subject: message.subject, isWhole };
  return copyAndSign(ready, mail, { submitter, tags, sendAt, scheduled }, context);
}
