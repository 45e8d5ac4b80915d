// A return is a bounce that came to one of our SRS addresses, and is passed on to the original
// sender. A stranger wrote it, so it belongs to no stream and no domain of ours, and is not signed.
import { signsForAny, type Snapshot } from "../../directory/directory.js";
import { parseAddressList } from "../../message/address.js";
import { canonicalDomain } from "../../message/domain.js";
import type { Envelope } from "../../message/envelope.js";
import { makeField } from "../../message/field.js";
import { fieldValue, type Header } from "../../message/header.js";
import { refuseLoop, type Authorised } from "./authorise.js";
import { domainsMentioned } from "./authors.js";

/**
 * Takes the place of `authorise` for a return. A From that names one of our domains is replaced:
 * even unsigned, it could pass DMARC by SPF, and a stranger could then write as any of our users.
 */
export async function authoriseReturn(
  header: Header,
  envelope: Envelope,
  { settings, directory }: Snapshot,
): Promise<Authorised> {
  refuseLoop(header, settings.limits.receivedHeaders);
  const values = header.filter(({ name }) => name === "from").map(fieldValue);
  const written = values.join(", ");
  const { mailboxes, malformed } = parseAddressList(written);
  const [author, second] = mailboxes;
  const mentioned = [written, author?.address ?? ""].flatMap(domainsMentioned);
  // A later server would complete a bare name, perhaps with our domain.
  const isPlain = values.length === 1 && !malformed && !second && author?.address.includes("@");
  if (author && isPlain && !(await signsForAny(directory, mentioned.map(canonicalDomain)))) {
    return { header, envelope, from: author.address };
  }
  const from = `MAILER-DAEMON@${settings.hostname}`;
  const replaced = [
    ...header.filter(({ name }) => name !== "from"),
    makeField("From", `Mail Delivery System <${from}>`),
    ...(written === "" ? [] : [makeField("X-Original-From", written)]),
  ];
  return { header: replaced, envelope, from };
}
