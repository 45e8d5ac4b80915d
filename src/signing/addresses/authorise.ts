// Decides, from the header alone, whose mail this is and whether this client may send it.
import type { Stream } from "../../config/streams.js";
import { signsForAny, type SigningDomain, type Snapshot } from "../../directory/directory.js";
import type { Mailbox } from "../../message/address.js";
import { canonicalDomain, domainOf, isWithin } from "../../message/domain.js";
import type { Envelope } from "../../message/envelope.js";
import type { Header } from "../../message/header.js";
import { Refusal } from "../../message/smtp-reply.js";
import { chooseStream } from "../streams.js";
import type { Submitter } from "../submitter.js";
import { completeAddressees } from "./addressees.js";
import { domainsMentioned, readAuthors, type Addressed } from "./authors.js";
import { completeEnvelope, isBare, refuseBare } from "./bare-names.js";
import { refuseOthersDomains, refuseUnverified } from "./ownership.js";
import { forward, rewrite } from "./rewrite.js";
import { refuseForbiddenSender } from "./senders.js";

export interface Authorised {
  readonly header: Header;
  readonly envelope: Envelope;
  /** The first address in From. */
  readonly from: string;
  readonly stream?: Stream;
  /** The domain that is to sign the message. Absent if the message is not from a domain of ours. */
  readonly domain?: SigningDomain;
}

export async function authorise(
  header: Header,
  envelope: Envelope,
  submitter: Submitter,
  snapshot: Snapshot,
  now = Date.now(),
): Promise<Authorised> {
  const { settings } = snapshot;
  refuseLoop(header, settings.limits.receivedHeaders);

  const given = await readAddresses(header, envelope, submitter, snapshot);
  const traits = { from: firstAuthor(given), sender: given.envelope.sender, submitter, header };
  const stream = chooseStream(settings.streams, traits);
  let mail = stream?.rewrite ? rewrite(given, stream.rewrite) : given;
  if (mail.unreadable !== undefined) await refuseUnreadable(mail.unreadable, submitter, snapshot);
  refuseIncomplete(mail);
  // Rights are checked after the rewrite, because a client can often choose its stream, and so
  // choose a new From.
  refuseForbidden(mail.authors, submitter);
  refuseForbiddenSender(mail.envelope.sender, submitter);

  const { tenant } = submitter;
  if (tenant !== undefined) {
    // The sender is checked as the tenant gave it. A stream that replaces it is the operator's choice.
    const authors = mail.authors.map(({ address }) => address);
    await refuseOthersDomains(
      tenant,
      { authors, sender: given.envelope.sender },
      snapshot.directory,
    );
  }

  let domain = await signingDomain(mail.authors, snapshot, tenant);
  refuseUnverified(domain);
  if (tenant !== undefined && domain === undefined) {
    throw new Refusal("from-domain", 550, "5.7.1", "The From domain has just been deleted");
  }
  const forwarding = stream?.forwarding ?? settings.forwarding;
  if (domain === undefined && forwarding) {
    mail = await forward(mail, forwarding, snapshot.directory, now);
    domain = await snapshot.directory.domain(forwarding.domain);
  } else if (domain === undefined && settings.unknownDomain === "reject") {
    throw new Refusal(
      "unknown-domain",
      550,
      "5.7.1",
      `This relay does not send mail from ${authorDomain(mail.authors[0])}`,
    );
  }
  return { header: mail.header, envelope: mail.envelope, from: firstAuthor(mail), stream, domain };
}

/** The message with its authors read, and its bare names completed. */
async function readAddresses(
  header: Header,
  written: Envelope,
  submitter: Submitter,
  { settings, directory }: Snapshot,
): Promise<Addressed> {
  const home = settings.defaultDomain ?? only(settings.domains.keys()) ?? only(submitter.domains);
  const mail = await readAuthors(header, completeEnvelope(written, home), home, directory);
  if (home === undefined) return mail;
  // Bare names in other fields are completed only in local mail. Foreign mail may carry its
  // author's signature, which covers To.
  const isLocal =
    written.recipients.some(({ address }) => isBare(address)) ||
    (await signsForAny(
      directory,
      mail.authors.map(({ address }) => domainOf(address)),
    ));
  if (!isLocal) return mail;
  return { ...mail, header: completeAddressees(mail.header, mail.envelope, home) };
}

function only<T>(items: Iterable<T> = []): T | undefined {
  const [first, second] = items;
  return second === undefined ? first : undefined;
}

function firstAuthor({ authors }: Addressed): string {
  return authors[0]?.address ?? "";
}

function authorDomain(author: Mailbox | undefined): string {
  return domainOf(author?.address ?? "") ?? "an address with no valid domain";
}

/** RFC 5321 §6.3: too many Received fields mean that the message is in a loop. */
export function refuseLoop(header: Header, most: number): void {
  const hops = header.filter((field) => field.name === "received").length;
  if (hops <= most) return;
  throw new Refusal(
    "loop",
    554,
    "5.4.6",
    `Mail loop: the message has ${hops} Received fields, and the limit is ${most}`,
  );
}

/**
 * Refuses an unreadable From, unless the client may use any domain and the field mentions none of
 * ours. Signing it could vouch for an address that we never checked.
 */
async function refuseUnreadable(
  from: string,
  submitter: Submitter,
  { directory }: Snapshot,
): Promise<void> {
  const mentioned = domainsMentioned(from).map(canonicalDomain);
  const isLimited = submitter.domains !== undefined || submitter.tenant !== undefined;
  if (!isLimited && !(await signsForAny(directory, mentioned))) return;
  const text = 'The From field is malformed. Write it as "Name" <address>';
  throw new Refusal("bad-from", 550, isLimited ? "5.7.1" : "5.6.0", text);
}

function refuseIncomplete({ authors, envelope, unreadable }: Addressed): void {
  if (authors.length === 0 && unreadable === undefined) {
    throw new Refusal(
      "no-from",
      550,
      "5.6.0",
      "The message has no From address, and no envelope sender to take one from",
    );
  }
  refuseBare([envelope.sender, ...authors.map(({ address }) => address)], "5.1.7");
  refuseBare(
    envelope.recipients.map(({ address }) => address),
    "5.1.3",
  );
}

function refuseForbidden(authors: readonly Mailbox[], { domains, user, address }: Submitter): void {
  if (!domains) return;
  const allowed = (domain: string): boolean => domains.some((own) => isWithin(domain, own));
  const forbidden = authors.find((author) => !allowed(domainOf(author.address) ?? ""));
  if (!forbidden) return;
  const who = user === undefined ? `Client ${address}` : `User ${user}`;
  throw new Refusal(
    "from-domain",
    550,
    "5.7.1",
    `${who} may not send as ${authorDomain(forbidden)}`,
  );
}

/** One signature vouches for the whole From field, so its authors must share a domain of ours. */
async function signingDomain(
  authors: readonly Mailbox[],
  { directory }: Snapshot,
  tenant: string | undefined,
): Promise<SigningDomain | undefined> {
  const owners = new Map<string | undefined, SigningDomain | undefined>();
  for (const name of new Set(authors.map(({ address }) => domainOf(address) ?? ""))) {
    const owner = await directory.domain(name, tenant);
    if (owners.set(owner?.name, owner).size > 1) break;
  }
  if (owners.size <= 1) return [...owners.values()][0];
  const names = [...new Set(authors.map(authorDomain))].slice(0, 3).join(" and ");
  throw new Refusal(
    "mixed-authors",
    550,
    "5.7.1",
    `From has authors at ${names}. One domain cannot sign for them all`,
  );
}
