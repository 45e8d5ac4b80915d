// Mail with a `sendAt` is checked, repaired and screened when it is submitted, so that its client
// hears of any refusal. It is then stored unsigned, and sign-due.ts signs it when it is due. So its signature
// has that day's key and time, and it goes only to addresses that are not suppressed by then.
import type { Snapshot } from "../directory/directory.js";
import { headerValue, serializeHeader } from "../message/header.js";
import type { Authorised } from "../signing/addresses/authorise.js";
import type { ReadyToSign } from "../signing/draft-for.js";
import type { Submitter } from "../signing/submitter.js";
import { newQueueId } from "../store/queue/queue-id.js";
import { SCHEDULED, type NewMessage } from "../store/queue/records.js";
import { sharedFacts, subjectOf, type Submitted } from "./sign-copy.js";

/** What signing needs beside the message itself. It is stored as JSON. */
export interface SigningTerms {
  readonly submitter: Submitter;
  /** The domain that is to sign. Absent if the message is not from a domain of ours. */
  readonly domain?: string;
  readonly recipients: number;
}

type Scheduling = Submitted & { readonly sendAt: number };

/** Makes the one unsigned message that waits in the queue. */
export async function unsignedMessage(
  ready: ReadyToSign,
  mail: Authorised,
  source: Scheduling,
  { settings, directory }: Snapshot,
  now: number,
): Promise<NewMessage> {
  const draft = ready.untouched ?? ready.draft;
  const { address, protocol, helo, listener, user, tenant, pools } = source.submitter;
  const suspended = tenant === undefined ? undefined : await directory.tenants?.whyHeld(tenant);
  const reason = ready.screened?.hold ?? suspended;
  const { recipients } = mail.envelope;
  const terms: SigningTerms = {
    submitter: { address, protocol, helo, listener, user, tenant, pools },
    domain: mail.domain?.name,
    recipients: recipients.length,
  };
  const header = serializeHeader(draft.header);
  const facts = sharedFacts({ mail, source, subject: subjectOf(ready), settings, now });
  return {
    ...facts,
    id: newQueueId(now),
    messageId: headerValue(draft.header, "message-id") ?? "",
    signatures: [],
    size: header.length + draft.body.size,
    eightBit: draft.eightBit,
    utf8Header: draft.utf8Header,
    expiresAt: facts.expiresAt - now + source.sendAt,
    signingTerms: JSON.stringify(terms),
    header,
    body: draft.body,
    recipients: recipients.map((recipient) => {
      const state = reason === undefined ? "queued" : "held";
      return { ...recipient, destination: SCHEDULED, state, reason };
    }),
  };
}
